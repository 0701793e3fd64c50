"""The measurements that a release publishes, and the table that they give."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import aidp
from tests.tables.releases import KINDS, LEVELS, columns_of, released, true_counts


@pytest.fixture
def reloaded(tmp_path):
    def reload(release, change=lambda rows: rows):
        change(release.measurements).write_csv(tmp_path / "measured.csv")
        (tmp_path / "measured.json").write_text(json.dumps(release.certificate))
        return aidp.load(tmp_path / "measured.csv")

    return reload


@pytest.mark.parametrize("kind", KINDS)
def test_a_real_release_is_rebuilt_from_its_measurements_alone(kind, reloaded):
    release = released(kind, real=True, measurements=True)
    assert release.table.equals(released(kind, real=True).table)
    for rebuilt in reloaded(release), reloaded(release, pl.DataFrame.reverse):
        assert_frame_equal(rebuilt.table, release.table, rel_tol=0, abs_tol=1e-9)
        assert_frame_equal(rebuilt.totals, release.totals, rel_tol=0, abs_tol=1e-9)
    assert reloaded(release).measurements.equals(release.measurements)


@pytest.mark.parametrize("kind", ["attributes", "paper"])
def test_they_are_the_exact_totals_and_independent_noise(kind):
    """A false alarm in 1e-4 of seeds."""
    release = released(kind, copies=200, measurements=True)
    facts, scores = release.certificate, []
    truth = true_counts(facts.get("by", ()), 200)
    for (name,), rows in release.measurements.group_by("summary_level", maintain_order=True):
        keys = columns_of(name, facts)
        true = truth.group_by(keys).agg(pl.sum("pop")).sort(keys) if keys else truth.sum()
        errors = rows["pop"] - true["pop"]
        if name in facts["sigma"]:
            scores.append(errors / rows["std_error"])
        else:
            assert errors.abs().max() == 0
            assert name in ("total", "state") and rows["std_error"].max() == 0
    assert len(scores) == len(facts["sigma"])
    assert stats.kstest(np.concatenate(scores), "norm").pvalue > 1e-4


def test_they_give_a_sparse_nonnegative_release_honest_intervals(reloaded):
    """2,000 independent sums, held to four standard errors: a false alarm in 1e-4 of seeds."""
    counts = pl.DataFrame({"state": np.arange(80_000) // 40, "block": np.arange(80_000) % 40})
    counts = counts.with_columns(pop=(pl.col("block") == 0) * 200)
    with pytest.warns(aidp.PrivacyWarning, match="seed"):
        release = aidp.release(
            counts, count="pop", levels=["state", "block"], invariant="state", epsilon=1,
            delta=1e-6, nonnegative=True, measurements=True, seed=1, subtotal_check=False,
        )  # fmt: skip
    first = pl.DataFrame({"block": ["0"]})
    biased = release.table.filter(block="0")
    assert ((biased["pop"] - 200).abs() < 1.96 * biased["std_error"]).mean() < 0.85
    sums = reloaded(release).sum("state", join=first)
    assert 0.93 < ((sums["low"] <= 200) & (sums["high"] >= 200)).mean() < 0.97


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.filter(pl.col("summary_level") != "state"), "0 rows for 'state'"),
        (lambda rows: rows.with_columns(pl.col("std_error") * 2), "may be of two releases"),
        (lambda rows: pl.concat([rows[:1], rows[1:2], rows[1:2], rows[3:]]), "keys of its cells"),
        (lambda rows: rows.filter(pl.col("state") != "02"), "Sums need every row"),
    ],
)
def test_damaged_measurements_are_refused(reloaded, change, message):
    with pytest.raises(aidp.InputError, match=message):
        reloaded(released("attributes", measurements=True), change)


@pytest.mark.filterwarnings("ignore::aidp.TotalWarning")
def test_they_are_given_only_on_request_and_with_a_warning_of_the_fast_sampler():
    assert released("nested").measurements is None
    options = {"count": "pop", "levels": LEVELS, "invariant": "state", "rho": 1, "sampler": "fast"}
    with pytest.warns(aidp.PrivacyWarning, match="measurements show the low bits"):
        aidp.release(true_counts(), measurements=True, **options)
    with pytest.raises(aidp.InputError, match="measurements must be True or False"):
        aidp.release(true_counts(), measurements="file.csv", **options)
