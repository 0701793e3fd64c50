"""Errors and the coverage of their bars, on two published tables with attributes."""

import numpy as np
import polars as pl
import pytest

import aidp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def delaware(test_data):
    wide = pl.read_csv(
        test_data / "census/de_tract_by_race_2010.csv", schema_overrides={"tract": pl.String}
    )
    tract = pl.col("tract").str
    long = wide.unpivot(index="tract", variable_name="race", value_name="n")
    frame = long.with_columns(state=tract.slice(0, 2), county=tract.slice(2, 3))
    return frame, ["state", "county", "tract"], ["race"]


@pytest.fixture(scope="module")
def uk(test_data):
    frame = pl.read_csv(
        test_data / "uk/districts_by_sex_and_age_2019.csv", schema_overrides={"age": pl.String}
    )
    return frame.rename({"population": "n"}), ["region", "district"], ["sex", "age"]


def errors_of(data, runs, **options):
    """For each noisy marginal, its errors and its stated errors over several releases."""
    frame, levels, by = data
    options = {"count": "n", "levels": levels, "by": by, "epsilon": 1, "delta": 1e-6} | options
    results = [aidp.release(frame, seed=seed, **options) for seed in range(runs)]
    found = {}
    for name in results[0].certificate["error"]:
        level, *attributes = name.split(":")
        keys = levels[: levels.index(level) + 1] + attributes
        true = frame.group_by(keys).agg(pl.col("n").sum()).sort(keys)["n"].to_numpy()
        rows = pl.concat(
            r.table if keys == levels + by else r.totals.filter(summary_level=name) for r in results
        )
        found[name] = rows["n"].to_numpy() - np.tile(true, runs), rows["std_error"].to_numpy()
    return found


@pytest.mark.parametrize(
    ("invariant", "expected"),
    [
        ("state", [10.80, 10.19, 10.81, 12.51, 12.51]),
        (["tract", "state:race"], [9.04, 11.10]),
    ],
)
def test_delawares_errors_before_rounding(delaware, invariant, expected):
    frame, levels, by = delaware
    plan = aidp.plan(
        frame, levels=levels, by=by, invariant=invariant, epsilon=1, delta=1e-6, real=True
    )
    assert [round(e["rms"], 2) for e in plan.laws["gaussian"]["error"].values()] == expected


@pytest.mark.parametrize(
    ("data", "runs", "options"),
    [
        ("delaware", 40, {"invariant": "state"}),
        ("delaware", 40, {"invariant": "state", "delta": 0}),
        ("delaware", 40, {"invariant": ["tract", "state:race"]}),
        ("uk", 2, {"invariant": "region"}),
        ("uk", 2, {"invariant": ["district", "region:sex"]}),
    ],
)
def test_the_error_bars_cover(data, runs, options, request):
    """Five standard errors, counting half of a marginal's errors as independent: 1e-4 in all."""
    for errors, stated in errors_of(request.getfixturevalue(data), runs, **options).values():
        scores, independent = errors / stated, errors.size / 2
        # A Laplace score squared has variance 5 at most, and a normal one 2.
        spread = 5 if "delta" in options else 2
        assert abs(np.mean(scores**2) - 1) < 5 * np.sqrt(spread / independent)
        assert abs(scores.mean()) < 5 / np.sqrt(independent)
        if "delta" not in options:
            # Whole errors step over the edge of the interval, so they are spread out again.
            smooth = scores + np.random.default_rng(0).uniform(-0.5, 0.5, scores.size) / stated
            covered = np.mean(np.abs(smooth) < 1.96)
            assert abs(covered - 0.95) < 5 * np.sqrt(0.95 * 0.05 / independent)
