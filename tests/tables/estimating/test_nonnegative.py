"""Non-negative tables against the truth, and against the conditions of a nearest table."""

import warnings
from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import aidp
from aidp._tree import Hierarchy
from aidp.tables.estimating import StandardErrors, dependent_invariants, simulate
from aidp.tables.model import Marginal, Settings, TableShape
from tests.effort import examples
from tests.tables.estimating.designs import designs, per_count

pytestmark = pytest.mark.filterwarnings("ignore::aidp.PrivacyWarning")

TREE = Hierarchy([[4], [3, 1, 2, 2], [1, 9, 2, 1, 4, 1, 3, 3]])
NESTED = Settings(levels=("A", "B", "C"), invariant="A", rho=1, real=True).strategy(
    TableShape(TREE), {Marginal(2): 2.0, Marginal(3): 1.0}
)


@pytest.mark.parametrize("chunk", [1, 2**16])
@pytest.mark.parametrize("seed", range(10))
def test_each_level_meets_the_optimality_conditions(seed, chunk, monkeypatch):
    monkeypatch.setattr("aidp.tables.model._shape._CHUNK_CELLS", chunk)
    true = np.zeros(24)
    true[[0, 12, 23]] = 3, 0.1, 0.5
    plain, cells = (simulate(NESTED, true, rng=seed, nonnegative=n) for n in (False, True))
    assert cells.min() == 0
    assert_allclose(TREE.sums(cells)[1], [3, 0.1, 0, 0.5], atol=1e-12)
    assert cells[12] == 0.1  # a lone cell is its total to the last bit
    assert not cells[13:18].any()
    for level in 2, 3:
        values, variance = (
            TREE.sums(cells)[level],
            per_count(StandardErrors(NESTED), Marginal(level)),
        )
        gradient = (values - TREE.sums(plain)[level]) / np.where(variance > 0, variance, 1)
        least = TREE.down(level - 1, TREE.up(level - 1, gradient, np.minimum))
        assert_allclose(gradient[values > 1e-12], least[values > 1e-12], atol=1e-10)


@examples(20)
@given(designs(), st.integers(0, 2**32))
def test_any_design_keeps_its_invariants_and_a_table_without_negative_values(design, seed):
    settings, strategy = design
    table = strategy.table
    assume(not dependent_invariants(settings, table))
    sparse = np.random.default_rng(seed).poisson(0.7, table.shape(table.cells)) * 3.0
    cells = simulate(strategy, sparse, rng=seed, nonnegative=True)
    assert cells.min() >= 0
    for invariant in strategy.invariants:
        assert_allclose(table.total(cells - sparse, table.cells, invariant), 0, atol=1e-11)
    full = (simulate(strategy, sparse + 1000, rng=seed, nonnegative=n) for n in (False, True))
    assert_allclose(*full, rtol=1e-12)


def error_ratios(frame, seeds, **options):
    """Each measured marginal's error against the truth, over the error that is stated for it.

    A marginal with few counts may be unlucky in its noise. So where the unbiased release of the
    same draws has more than the stated error, that takes its place.
    """
    options = {"count": "n", "epsilon": 1, "delta": 1e-6, "subtotal_check": False} | options
    levels, squares = options["levels"], {}
    keys = [*levels, *options.get("by", ())]
    for seed, nonnegative in product(range(seeds), [False, True]):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "removing the negative values")
            result = aidp.release(frame, seed=seed, nonnegative=nonnegative, **options)
        assert not nonnegative or result.table["n"].min() >= 0
        rows = frame.join(result.table.select(*keys, released="n"), on=keys, validate="1:1")
        for name in result.certificate["sigma"]:
            area, *by = name.split(":")
            areas = levels[: levels.index(area) + 1] if area in levels else [area]
            sums = rows.drop_nulls(areas).group_by(areas + by).agg(pl.sum("n", "released"))
            square = ((sums["released"] - sums["n"]) ** 2).mean() / seeds
            squares[name, nonnegative] = squares.get((name, nonnegative), 0) + square
    return {
        name: squares[name, True] ** 0.5 / max(error["rms"], squares[name, False] ** 0.5)
        for name, error in result.certificate["error"].items()
        if name in result.certificate["sigma"]
    }


def assert_accurate(ratios, cells_before):
    """`cells_before` is the cells' ratio under aidp 0.2.0, on the same draws of noise.

    The 2% is for rounding, whose coins fall on other cells.
    """
    assert max(ratios.values()) < 1.2, ratios
    assert [*ratios.values()][-1] <= cells_before * 1.02


def made_up():
    """Towns by p by q, mostly empty, in wards that cut across counties and leave some out."""
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(2, 1.5, 160)
    mix = np.einsum("tp,tq->tpq", *(rng.dirichlet([0.4] * m, 160) for m in (4, 5)))
    mix[:, 3] = 0
    rows = [
        (f"s{t // 80}", f"c{t // 16}", f"t{t}", f"w{t // 80}-{t % 7}" if t % 9 else None, p, q)
        for t, p, q in product(range(160), "abcd", "vwxyz")
    ]
    frame = pl.DataFrame(rows, ["state", "county", "town", "ward", "p", "q"], orient="row")
    return frame.with_columns(n=rng.poisson(sizes[:, None, None] * mix).ravel())


MADE_UP = {"levels": ["state", "county", "town"], "by": ["p", "q"], "overlay": ["ward"]}
PAIRS = pl.DataFrame(list(product("abcd", "vwxyz"))[:-3], ["p", "q"], orient="row")


@pytest.mark.parametrize(
    ("options", "cells_before"),
    [
        ({}, 0.161),
        ({"delta": 0, "real": True}, 0.116),
        ({"invariant": ["town", "state:p"]}, 0.123),
        ({"shares": {"ward:q": 1, "town:p:q": 1e-4}}, 0.037),
        ({"shares": {"town:p": 1, "town:q": 1, "county:p:q": 1e-3, "town:p:q": 1e-3}}, 0.025),
        ({"shares": {"state:q": 1e-3, "ward:p:q": 1, "town:p:q": 0.01}, "delta": 0}, 0.058),
        ({"domain": [PAIRS]}, 0.179),
    ],
)
def test_a_sparse_table_keeps_its_stated_errors(options, cells_before):
    frame = made_up().join(PAIRS, on=["p", "q"]) if "domain" in options else made_up()
    assert_accurate(
        error_ratios(frame, 3, **MADE_UP, **{"invariant": "state"} | options), cells_before
    )


@pytest.mark.parametrize(
    ("shares", "cells_before"), [(None, 0.36), ({"district:group": 1, "block:group": 1e-3}, 0.225)]
)
def test_rhode_islands_districts(test_data, shares, cells_before):
    """Each block's people are split at random into eight groups, of which one has no members."""
    blocks, districts = (
        pl.read_csv(test_data / "census" / name, schema_overrides={"GEOID": pl.String})
        for name in ("ri_blocks_2020.csv", "ri_made_up_districts.csv")
    )
    fractions = np.array([70, 16, 6, 4, 3, 0.9, 0.1, 0]) / 100
    counts = np.random.default_rng(0).multinomial(blocks["POP"], fractions)
    widths = {"state": 2, "county": 5, "tract": 11, "block": 15}
    areas = blocks.join(districts, on="GEOID", maintain_order="left").select(
        "district", **{name: pl.col("GEOID").str.head(n) for name, n in widths.items()}
    )
    frame = pl.concat(
        areas.with_columns(group=pl.lit(f"g{i}"), n=own) for i, own in enumerate(counts.T)
    )
    table = {"levels": [*widths], "by": ["group"], "overlay": ["district"], "invariant": "state"}
    assert_accurate(error_ratios(frame, 1, **table, shares=shares), cells_before)


@pytest.mark.parametrize(
    ("fraction", "target", "cells_before"), [(1, 7, 0.866), (0.002, 7, 0.04), (0.002, None, 0.326)]
)
def test_the_uk_by_age_band(test_data, fraction, target, cells_before):
    frame = pl.read_csv(
        test_data / "uk/districts_by_sex_and_age_2019.csv", schema_overrides={"age": pl.String}
    )
    frame = frame.with_columns(
        n=np.random.default_rng(0).binomial(frame["population"], fraction),
        band=(pl.col("age").str.strip_suffix("+").cast(int) // 5).cast(pl.String),
    )
    table = {"levels": ["region", "district"], "by": ["sex", "age", "band"], "invariant": "region"}
    table["domain"] = [frame.select("age", "band").unique()]
    if target:
        plan = aidp.plan(
            frame, **table, delta=1e-6, target={"district:sex:band": target}, nonnegative=True
        )
        table |= plan.options["gaussian"]
    assert_accurate(error_ratios(frame, 1, **table), cells_before)


def test_delawares_races(test_data):
    wide = pl.read_csv(
        test_data / "census/de_tract_by_race_2010.csv", schema_overrides={"tract": pl.String}
    )
    frame = wide.unpivot(index="tract", variable_name="race", value_name="n")
    frame = frame.with_columns(state=pl.lit("10"), county=pl.col("tract").str.head(5))
    table = {"levels": ["state", "county", "tract"], "by": ["race"], "invariant": "state"}
    assert_accurate(error_ratios(frame, 5, **table), 0.837)


@pytest.mark.parametrize("sweeps", [0, 300], ids=["by a linear program", "as usual"])
@pytest.mark.parametrize("seed", range(4))
def test_three_invariants_are_met_where_they_force_cells_to_zero(seed, sweeps, monkeypatch):
    monkeypatch.setattr("aidp.tables.estimating._nonnegative._MOST_EXACT_SWEEPS", sweeps)
    rng, shape = np.random.default_rng(seed), (2, 6, 5, 7)
    counts = (rng.random(shape) < 0.3) * 1.1 * 10.0 ** rng.integers(-4, 3, shape)
    counts[1] *= 1e7  # a huge root must not loosen the other
    frame = pl.DataFrame(list(np.ndindex(shape)), list("ABpq"), orient="row")
    result = aidp.release(
        frame.with_columns(n=counts.ravel()), count="n", levels=["A", "B"], by=["p", "q"],
        invariant=["B:p", "B:q", "A:p:q"], rho=1e-4, real=True, nonnegative=True, seed=seed,
        subtotal_check=False,
    )  # fmt: skip
    for values, true in zip(result.table["n"].to_numpy().reshape(shape), counts, strict=True):
        assert values.min() >= 0
        for axis in range(3):
            assert_allclose(values.sum(axis), true.sum(axis), rtol=0, atol=1e-14 * true.sum())


def test_shift_is_the_distance_from_the_unbiased_release():
    options = MADE_UP | {"count": "n", "invariant": "state", "rho": 0.1, "seed": 0}
    options["shares"] = {"county:q": 1, "ward:p": 1, "town:p:q": 1}
    unbiased = aidp.release(made_up(), **options, real=True)
    assert "shift" not in unbiased.certificate
    result = aidp.release(made_up(), **options, real=True, nonnegative=True)
    assert result.certificate["shift"].keys() == options["shares"].keys()
    moved = result.totals.with_columns(pl.col("n") - unbiased.totals["n"])
    moves = {name: moved.filter(summary_level=name)["n"] for name in ("county:q", "ward:p")}
    for name, move in (moves | {"town:p:q": result.table["n"] - unbiased.table["n"]}).items():
        assert result.certificate["shift"][name] == pytest.approx((move**2).mean() ** 0.5)


def test_a_marginal_that_moved_far_is_named(monkeypatch):
    """The control settles nothing but the cells, so the push of the empty ones adds up."""
    settle = "aidp.tables.estimating._estimate.marginals_to_settle"
    monkeypatch.setattr(settle, lambda strategy: [strategy.table.cells])
    options = MADE_UP | {"count": "n", "invariant": "state", "rho": 0.1, "seed": 0}
    with pytest.warns(UserWarning, match=r"moved 'state:p' by up to \d+\.\d standard errors"):
        aidp.release(made_up(), **options, shares={"state:p": 1, "town:p:q": 1}, nonnegative=True)


def test_a_plan_refuses_what_a_release_would():
    options = MADE_UP | {"invariant": ["state:p", "state:q"], "domain": [PAIRS], "rho": 1}
    frame = made_up().join(PAIRS, on=["p", "q"])
    assert aidp.plan(frame, **options, real=True).laws
    with pytest.raises(aidp.InputError, match="non-negative values cannot keep"):
        aidp.plan(frame, **options, real=True, nonnegative=True)
    with pytest.raises(aidp.InputError, match="nonnegative must be True or False"):
        aidp.plan(frame, **options, nonnegative="no")
