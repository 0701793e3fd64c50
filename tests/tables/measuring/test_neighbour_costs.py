"""Each stated guarantee, against a list of all the neighbours of a small table."""

import warnings
from collections import defaultdict
from itertools import combinations, combinations_with_replacement, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aidp
from tests.effort import examples
from tests.tables.crossed import Table, schemas, tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def neighbours(table, kind):
    """Differences between databases of one or two records that have the same invariants."""
    unit, totals = np.eye(len(table.cells)), table.constraints.T
    found = []
    for records in (1, 2) if kind == "swap" else (1,):
        databases = defaultdict(list)
        for places in map(list, combinations_with_replacement(range(len(unit)), records)):
            two_under_one_total = records == 2 and (totals[places[0]] == totals[places[1]]).all()
            if not two_under_one_total:
                databases[totals[places].sum(axis=0).tobytes()].append(unit[places].sum(axis=0))
        found += [x - y for alike in databases.values() for x, y in product(alike, repeat=2)]
    if kind == "swap":
        found += [change for change in exchanges(table) if not (change @ totals).any()]
    return np.array(found)


def exchanges(table):
    unit = dict(zip(table.cells, np.eye(len(table.cells)), strict=True))
    for x, y in combinations(table.cells, 2):
        for traded in product([False, True], repeat=len(table.by)):
            traded = [True] * len(table.levels) + list(traded)
            new = [
                tuple(b if t else a for a, b, t in zip(p, q, traded, strict=True))
                for p, q in [(x, y), (y, x)]
            ]
            if new[0] in unit and new[1] in unit:
                yield unit[new[0]] + unit[new[1]] - unit[x] - unit[y]


def losses(table, facts, differences):
    """μ or ε of each difference, from the noise of each measurement that the facts state."""
    laplace, total = facts.get("noise") == "laplace", 0
    for name, sigma in facts["sigma"].items():
        if facts["mechanism"] == "paper":
            totals = table.matrix(facts["invariant"])
            n = totals.sum(axis=1) @ totals
            sigma = sigma * np.sqrt(n / np.maximum(n - 1, 1))
        shifts = np.abs(differences @ table.matrix(name).T) / sigma
        total = total + (np.sqrt(2) * shifts if laplace else shifts**2).sum(axis=1)
    return total if laplace else np.sqrt(total)


def plans(table, seeds, **options):
    options = (
        table.options | {"epsilon": 1, "delta": 1e-6, "real": True, "contribution": 1} | options
    )
    names = list(aidp.plan(table.frame(), **options).laws["gaussian"]["shares"])
    facts = [each for seed in seeds for each in random_plans(table, seed, names, options)]
    if isinstance(facts[0]["invariant"], str) and not (table.listed or table.overlays):
        facts.append(aidp.plan(table.frame(), **options, mechanism="paper").laws["gaussian"])
    return facts


def random_plans(table, seed, names, options):
    rng = np.random.default_rng(seed)
    shares = rng.choice([0, 0.01, 1, 3], len(names)) + np.eye(len(names))[-1] * 0.01
    if seed < len(names):  # the first seeds weigh one marginal each
        shares = np.eye(len(names))[seed] + np.eye(len(names))[-1] * 0.01
    if table.listed or table.overlays:
        parts = [name.partition(":")[::2] for name in names]
        factors = {part: rng.choice([0.02, 1]) for pair in parts for part in pair}
        shares = [factors[place] * factors[attributes] for place, attributes in parts]
    return aidp.plan(table.frame(), **options, shares=shares).laws.values()


def regular(*invariants):
    cells = list(product("01", "01", "xy", "xy"))
    return Table(["A", "B"], ["p", "q"], cells, list(invariants))


def is_regular(table):
    matrices = [table.matrix(level) for level in table.levels]
    return all(len(set(matrix.sum(axis=1))) == 1 for matrix in matrices)


@examples(40)
@given(tables(most_cells=18), st.sampled_from(["move", "swap"]), st.integers(0, 2**32))
def test_no_neighbour_costs_more_than_is_stated(table, kind, seed):
    # Two moves are priced as the worst two, even if they lie in different roots.
    tight = len(table.invariants) < 3 and (is_regular(table) or not table.by)
    check_costs(table, kind, [seed], tight=tight)


@examples(40)
@given(schemas(most_cells=18), st.sampled_from(["move", "swap"]), st.integers(0, 2**32))
def test_nor_does_one_with_listed_combinations_or_overlays(table, kind, seed):
    check_costs(table, kind, [seed], tight=False)


@pytest.mark.parametrize(
    ("invariants", "kind"), [(["A"], "move"), (["A"], "swap"), (["B", "A:p"], "swap")]
)
def test_an_overlay_across_the_tree_costs_exactly_what_is_stated(invariants, kind):
    table = listed("000 001 010 011 100 101 110 111", "xy", *invariants)
    table.overlays = {"X": {cell[:3]: cell[0] + cell[2] for cell in table.cells}}
    check_costs(table, kind, range(12), tight=True)


@pytest.mark.parametrize("invariant", ["A", "A:q"])
@pytest.mark.parametrize("kind", ["move", "swap"])
def test_bands_cost_exactly_what_is_stated(invariant, kind):
    cells = [(a, b, p, "xy"[p > "1"]) for a, b, p in product("01", "01", "0123")]
    check_costs(Table(["A", "B"], ["p", "q"], cells, [invariant], True), kind, range(6), tight=True)


def listed(areas, categories, *invariants):
    cells = [(*area, *c) for area in areas.split() for c in product(*categories.split())]
    levels, by = "ABC"[: len(areas.split()[0])], "pqr"[: len(categories.split())]
    return Table(list(levels), list(by), cells, list(invariants))


@pytest.mark.parametrize("kind", ["move", "swap"])
@pytest.mark.parametrize(
    "table",
    [
        regular("B", "A:p"),
        regular("A", "total:p"),
        regular("B", "total:p:q"),
        regular("B:p", "A:q"),
        regular("total:p"),
        regular("total"),
        regular("A", "total:p", "total:q"),
        listed("000 001 010 100 101 102 200", "", "A"),
        listed("000 010 100 110 111 200 201", "", "A"),
        listed("000 001 100", "", "A"),
        listed("000 010 100", "", "A"),
        listed("00 01 02", "", "A"),
        listed("00 10 11", "xy z", "A:q"),
        listed("00 01 10", "xy", "A", "total:p"),
        listed("00 01 10", "xy xy", "A", "total:p"),
        listed("0", "xy xy", "total"),
        listed("0", "xy xyz", "A:p"),
    ],
)
def test_the_worst_neighbour_costs_exactly_what_is_stated(table, kind):
    check_costs(table, kind, range(len(table.marginals) + 2), tight=True)


def check_costs(table, kind, seeds, *, tight):
    default = aidp.plan(table.frame(), **table.options, rho=1, real=True).laws["gaussian"]
    kind = "swap" if default["neighbours"] == "swap" else kind
    differences = neighbours(table, kind)
    for facts in plans(table, seeds, neighbours=kind):
        stated, worst = facts.get("mu", facts["epsilon"]), losses(table, facts, differences).max()
        assert worst <= stated
        assert not tight or worst == pytest.approx(stated, rel=1e-6)


@pytest.mark.parametrize("invariants", [["B", "A:p:q"], ["B:p", "total:q"], ["A:p"]])
def test_tables_that_differ_in_k_records_are_within_k_times_the_loss_per_record(invariants):
    table = regular(*invariants)
    for k in (2, 3):
        databases = np.eye(16)[list(combinations_with_replacement(range(16), k))].sum(axis=1)
        _, totals = np.unique(databases @ table.constraints.T, axis=0, return_inverse=True)
        first, second = np.nonzero(totals[:, None] == totals)
        for facts in plans(table, [k]):
            per_record = facts.get("mu_per_record") or facts["epsilon_per_record"]
            assert (
                0
                < losses(table, facts, databases[first] - databases[second]).max()
                <= k * per_record
            )
            one = losses(table, facts, np.eye(16)[:1] - np.eye(16)[-1:])
            assert one == pytest.approx(per_record, rel=1e-6) or "total:q" in invariants


def test_invariants_that_allow_no_swap_still_get_noise_and_a_warning():
    table = Table(["A"], ["p", "q"], list(product("01", "xy", "xy")), ["A:p", "A:q", "total:p:q"])
    assert not neighbours(table, "swap").any()
    with pytest.warns(UserWarning, match="no swap changes 'A:p:q'"):
        facts = aidp.plan(table.frame(), **table.options, rho=0.5, real=True).laws["gaussian"]
    assert facts["sigma"]["A:p:q"] == pytest.approx(2)
    assert facts["mu_per_record"] == pytest.approx(0.5**0.5)


def test_a_marginal_that_no_swap_changes_is_found_at_any_level():
    table = listed("000 001 010 011", "xy xy xy", "A:r", "B:p:q", "C:p", "C:q")
    with pytest.warns(UserWarning, match="no swap changes 'C:p:q'"):
        aidp.plan(table.frame(), **table.options, rho=0.5, real=True)


def test_a_marginal_that_no_swap_changes_is_not_free_to_measure():
    table = listed("0 1", "xy xy xy", "A:p", "A:q", "total:p:q")
    assert not (neighbours(table, "swap") @ table.matrix("A:p:q").T).any()
    with pytest.warns(UserWarning, match="no swap changes 'A:p:q'"):
        plan = aidp.plan(
            table.frame(), **table.options, rho=0.5, real=True, shares={"A:p:q": 1e6, "A:p:q:r": 1}
        )
    assert plan.laws["gaussian"]["sigma"]["A:p:q"] == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize(
    "table",
    [
        listed("0", "xy z", "A:p"),
        listed("00 10", "xy", "A:p"),
        listed("0", "xy xy", "total:p:q", "A:p"),
        listed("0 1", "x", "A", "total:p"),
    ],
)
def test_invariants_that_give_every_cell_are_refused(table):
    with pytest.raises(aidp.InputError, match="every cell would be published exactly"):
        aidp.plan(table.frame(), **table.options, rho=1)


def test_a_level_of_only_children_raises_no_alarm():
    for table in (listed("000 001 100 101", "xy", "A:p"), listed("00 01", "xy z", "total")):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            aidp.plan(table.frame(), **table.options, rho=1)
