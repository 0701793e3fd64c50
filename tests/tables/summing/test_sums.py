"""`Release.sum` and `Release.sample_errors`, against dense least squares and the totals."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import linalg, stats

import aidp
from aidp import InputError
from aidp.tables import Release
from tests.tables.releases import KINDS, LEVELS, columns_of, covariance, released, true_counts


@pytest.fixture(scope="module")
def crossed():
    return released("attributes")


@pytest.mark.parametrize("kind", KINDS)
def test_overlapping_weighted_groups_match_dense_least_squares(kind):
    release, rng = released(kind, real=True), np.random.default_rng(1)
    facts, cells = release.certificate, release.table.with_row_index()
    by = facts.get("by", [])
    choices = [LEVELS + by, LEVELS, LEVELS[:2] + by[-1:], ["state", *by[:1]], by[:1]]
    for keys in filter(None, [*choices, facts.get("overlay", []) + by[-1:]]):
        distinct = cells.select(keys).unique(maintain_order=True)
        join = distinct[rng.integers(distinct.height, size=20)].with_columns(
            group=rng.integers(4, size=20), w=rng.choice([1, 1, -1, 0.3, 2], 20)
        )
        pairs = join.join(cells, on=keys, nulls_equal=True)
        weights = np.zeros((4, cells.height))
        for group, index, w in pairs["group", "index", "w"].rows():
            weights[group, index] += w
        sums = release.sum("group", join=join, weight="w", confidence=0.9)
        variances = np.diag(weights @ covariance(release) @ weights.T)
        assert sums["group"].to_list() == [0, 1, 2, 3]
        np.testing.assert_allclose(sums["pop"], weights @ cells["pop"].to_numpy(), atol=1e-9)
        np.testing.assert_allclose(sums["std_error"] ** 2, variances, rtol=1e-9, atol=1e-9)
        if "noise" not in facts:
            margins = stats.norm.isf(0.05) * sums["std_error"]
            np.testing.assert_allclose(sums["high"] - sums["pop"], margins, atol=1e-9)
            np.testing.assert_allclose(sums["pop"] - sums["low"], margins, atol=1e-9)


@pytest.mark.parametrize("epsilon", [1, 30])
@pytest.mark.parametrize("kind", KINDS)
def test_whole_sums_agree_with_the_totals_and_the_cells(kind, epsilon):
    release = released(kind, epsilon=epsilon)
    facts = release.certificate
    marginals = release.totals.partition_by("summary_level", as_dict=True)
    for (name,), rows in (marginals | {([*facts["error"]][-1],): release.table}).items():
        by = columns_of(name, facts)
        sums = release.sum(by)
        if by[:1] == ["district"]:
            sums = sums.drop_nulls("district")
        assert_frame_equal(sums.drop("low", "high"), rows.select(*by, "pop", "std_error"))
        exact = sums.filter(std_error=0)
        assert exact["low"].equals(exact["pop"]) and exact["high"].equals(exact["pop"])


def test_a_sum_that_the_invariants_give_has_no_error(crossed):
    join = crossed.table.select(*LEVELS, "sex", "age", w=0.1)
    sums = crossed.sum("state", join=join, weight="w")
    assert sums["std_error"].to_list() == [0, 0] and sums["low"].equals(sums["high"])
    assert crossed.sum().rows() == [(total := crossed.table["pop"].sum(), 0, total, total)]


def test_groups_may_mix_the_users_columns_with_the_releases(crossed):
    join = pl.DataFrame({"age": ["05", "15", "15"], "band": ["child", "child", "teen"]})
    sums = crossed.sum(["sex", "band", "state"], join=join)
    expected = (
        crossed.table.join(join, on="age").group_by("sex", "band", "state").agg(pl.sum("pop"))
    )
    assert sums[:, :4].equals(expected.sort("sex", "band", "state"))
    teens = crossed.sum(["sex", "age", "state"]).filter(age="15")
    assert_frame_equal(sums.filter(band="teen").drop("band"), teens.drop("age"))


def test_a_join_may_be_any_frame_or_file(crossed, tmp_path):
    join = pl.DataFrame({"state": ["01", "02"], "county": ["Ada", "Bay"], "zone": ["007", None]})
    expected = crossed.sum("zone", join=join)
    assert expected["zone"].to_list() == [None, "007"]
    join.write_parquet(tmp_path / "[zones].parquet")
    (tmp_path / "zones.csv").write_text("\ufeff" + join.write_csv() + "\n", encoding="utf-8")
    in_pandas = pd.DataFrame(join.to_dict(as_series=False)).set_index("state")
    for other in join.lazy(), in_pandas, tmp_path / "[zones].parquet", f"{tmp_path}/zones.csv":
        assert crossed.sum("zone", join=other).equals(expected)


def test_three_attributes_make_a_release_in_any_order_of_rows(crossed):
    shuffled = Release(crossed.table.reverse(), crossed.totals, crossed.certificate)
    assert shuffled.sum(["state", "age"]).equals(crossed.sum(["state", "age"]))
    assert (shuffled.sample_errors(2, rng=0) == crossed.sample_errors(2, rng=0)[:, ::-1]).all()


def test_a_release_can_be_pickled_after_a_sum():
    release = released("attributes", nonnegative=True, measurements=True)
    sums = release.sum("sex")
    assert pickle.loads(pickle.dumps(release)).sum("sex").equals(sums)


def test_a_weight_may_also_name_the_groups(crossed):
    sums = crossed.sum("w", join=pl.DataFrame({"sex": ["F", "M"], "w": [1, 2]}), weight="w")
    assert sums["pop"].to_list() == (crossed.sum("sex")["pop"] * pl.Series([1, 2])).to_list()


def test_areas_of_one_name_are_pointed_out(crossed):
    with pytest.warns(UserWarning, match="several areas have county='Kent'.*also name 'state'"):
        assert crossed.sum("county").height == 4


def test_the_interval_keeps_clear_of_the_releases_names(crossed):
    renamed = dataclasses.replace(
        crossed,
        table=crossed.table.rename({"pop": "low"}),
        certificate=crossed.certificate | {"count": "low"},
    )
    assert renamed.sum().columns == ["low", "std_error", "low_", "high"]


ADA = {"state": "01", "county": "Ada"}


@pytest.mark.parametrize(
    ("by", "rows", "options", "message"),
    [
        ("zone", None, {}, "there is no key 'zone'.*--join"),
        (["sex", "sex"], None, {}, "named twice"),
        ("pop", None, {}, "is the count"),
        (3, None, {}, "by must list"),
        ("sex", None, {"weight": "w"}, "column of your own table"),
        ("sex", None, {"confidence": 95}, "between 0 and 1"),
        ("sex", None, {"where": "age=05"}, "where must map"),
        ("sex", None, {"where": {"age": []}}, "at least one label"),
        ("sex", None, {"where": {"age": 5}}, "no 'age' is '5'"),
        ("sex", None, {"skip_unmatched": True}, "only a join table"),
        ("sex", None, {"join": [1]}, "join must be a Polars or pandas"),
        ("zone", [ADA], {}, "no column 'zone'"),
        ("zone", [{"nation": "01", "zone": "a"}], {}, "none of the release's keys"),
        ((), [{"state": 1}, {"state": 2}], {}, "no cell with state='1'.*1 more row.*state='02'"),
        ((), [ADA, ADA | {"state": "02"}], {}, "no cell with state='02', county='Ada'"),
        ((), [ADA | {"sex": "X"}], {}, "no cell with .*sex='X'"),
        ("zone", [ADA | {"zone": "a"}] * 2, {}, "county='Ada', zone='a' twice"),
        ((), [ADA | {"w": "1,5"}], {"weight": "w"}, "must be a number.*'1,5'"),
        ((), [ADA | {"w": None}], {"weight": "w"}, "must be a number.*a blank"),
        ((), [ADA | {"w": np.inf}], {"weight": "w"}, "must be a number"),
        ((), [ADA], {"weight": "state"}, "join table's own"),
    ],
)
def test_a_bad_question_is_refused(crossed, by, rows, options, message):
    with pytest.raises(InputError, match=message):
        crossed.sum(by, **({"join": pl.DataFrame(rows)} if rows else {}), **options)


@pytest.mark.parametrize("kind", KINDS)
def test_sampled_errors_have_the_dense_covariance(kind):
    """Six and a half standard errors, at kurtosis 6: a false alarm in under 1e-4 of seeds."""
    release, size = released(kind, real=True), 20_000
    draws, expected = release.sample_errors(size, rng=2), covariance(release)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()).clip(0))
    assert (
        np.abs(draws.T @ draws / size - expected) <= 6.5 * (5 / size) ** 0.5 * scale + 1e-9
    ).all()
    noisy = draws[:, expected.diagonal() > 1e-6]
    assert (stats.kurtosis(noisy).mean() > 0.3) == ("laplace" in kind)


@pytest.mark.parametrize("kind", ["nested", "one root", "crossed invariants", "listed, overlay"])
def test_sampled_whole_errors_include_the_rounding(kind):
    """Without it, the variances here would be half as large."""
    release = released(kind, epsilon=40)
    draws = release.sample_errors(4000, rng=3)
    assert (draws % 1 == 0).all() and not draws.sum(axis=1).any()
    stated = release.table["std_error"].to_numpy() ** 2
    assert (draws**2).mean() == pytest.approx(stated.mean(), rel=0.05)


@pytest.mark.parametrize("overlay", [[], ["district"]])
def test_a_nonnegative_release_gives_no_error_bars(overlay, monkeypatch):
    release = released("attributes", nonnegative=True, overlay=overlay)
    monkeypatch.delattr(linalg, "cholesky")  # so it needs no dense algebra
    with pytest.warns(UserWarning, match="no interval.*biased.*--measurements"):
        sums, exact = release.sum("sex"), release.sum("state")
    assert sums["pop"].sum() == release.table["pop"].sum()
    assert sums.null_count().row(0) == (0, 0, 2, 2, 2)
    assert exact["std_error"].to_list() == [0, 0]
    with pytest.raises(InputError, match=r"biased.*--measurements"):
        release.sample_errors(1)


@pytest.mark.parametrize("kind", ["attributes", "laplace, crossed", "listed, overlay"])
def test_with_its_measurements_it_has_the_intervals_of_the_unbiased_fit(kind):
    """The same seed gives the same measurements, and in real values their fit is the table."""
    release = released(kind, nonnegative=True, measurements=True)
    by = ["state", "county", "age"]
    sums, unbiased = release.sum(by), released(kind, real=True).sum(by)
    assert_frame_equal(sums.drop("pop"), unbiased.drop("pop"))
    own = release.table.group_by(by).agg(pl.sum("pop")).sort(by)["pop"]
    assert sums["pop"].equals(own) and (own - unbiased["pop"]).abs().max() > 0.1


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("real", [False, True])
def test_exact_totals_come_out_exactly(kind, real, tmp_path):
    """From measurements or real cells, and whether the question names the total or its cells."""
    options = {"invariant": "state", "epsilon": 1, "delta": 1e-6, "seed": 3} | KINDS[kind]
    tenths = true_counts(options.get("by", ())).with_columns(
        pl.col("pop") * (pl.col("state") == "02")
    )
    counts = (
        tenths.with_columns(pl.Series("pop", tenths["pop"].to_numpy() / 10)) if real else tenths
    )
    with pytest.warns(aidp.PrivacyWarning):
        release = aidp.release(
            counts, count="pop", levels=LEVELS, real=real, contribution=1, measurements=True,
            subtotal_check=False, **options,
        )  # fmt: skip
    release.save(tmp_path / "a.csv", measurements=tmp_path / "m.csv")
    total = tenths["pop"].sum() / (10 if real else 1)
    expected = [total] if options["invariant"] == "total" else [0, total]
    by = ["state"] * (len(expected) - 1)
    cells = release.table.drop("pop", "std_error")
    for loaded in aidp.load(tmp_path / "m.csv"), aidp.load(tmp_path / "a.csv"):
        for sums in loaded.sum(by), loaded.sum(by, join=cells):
            assert sums["pop", "std_error", "low", "high"].rows() == [
                (n, 0, n, n) for n in expected
            ]
        name = by[0] if by else "total"
        assert loaded.totals.filter(summary_level=name)["pop"].to_list() == expected


@pytest.mark.parametrize("kind", ["listed", "overlay", "listed, overlay"])
def test_only_a_noisy_sum_pays_for_dense_algebra(kind, tmp_path, monkeypatch):
    release = released(kind, measurements=True)
    release.save(tmp_path / "a.csv", measurements=tmp_path / "m.csv")
    factored, cholesky = [], linalg.cholesky
    monkeypatch.setattr(linalg, "cholesky", lambda *a, **k: factored.append(1) or cholesky(*a, **k))
    blocks = release.table.select(LEVELS).unique()
    for name in "a.csv", "m.csv":
        loaded = aidp.load(tmp_path / name)
        assert loaded.sum()["std_error"].item() == 0
        assert loaded.sum("state", join=blocks).equals(loaded.sum("state"))
        assert not factored
    assert loaded.sum(LEVELS)["std_error"].max() > 0 and factored
