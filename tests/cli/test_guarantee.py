"""Recover the noise's law from the command's own files, and hold it against the certificate.

Each table repeats one ragged invariant group many times, so one release is many draws.
"""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from dp_accounting.pld.privacy_loss_mechanism import GaussianPrivacyLoss
from scipy import stats

COUNTIES = ["a", "b", "b", "c", "c", "c"]
COUNTS = np.array([40, 0, 13, 700, 2, 91])


def run(aidp, groups, flags):
    """The errors of the cells (groups × 6), the two tables and the certificate."""
    pl.DataFrame(
        {
            "state": np.repeat(np.arange(groups), 6),
            "county": COUNTIES * groups,
            "block": list("uvwxyz") * groups,
            "pop": np.tile(COUNTS, groups),
        }
    ).write_csv("counts.csv")
    table = "counts.csv --count pop --levels state,county,block --invariant state --delta 1e-6"
    result = aidp(f"release {table} -o out.parquet --totals totals.parquet {flags}")
    assert result.exit_code == 0, result.stderr
    cells = pl.read_parquet("out.parquet")
    errors = cells["pop"].to_numpy().reshape(groups, 6) - COUNTS
    assert np.abs(errors.sum(axis=1)).max() < 1e-9
    return (
        errors,
        cells,
        pl.read_parquet("totals.parquet"),
        json.loads(Path("out.json").read_text()),
    )


@pytest.mark.parametrize(
    ("groups", "flags", "moves"),
    [
        (30_000, "--seed 1 --real", 1),
        (30_000, "--seed 2 --shares 1,4", 1),
        (30_000, "--seed 3 --neighbours swap", 2),
        (30_000, "--seed 4 --real --contribution 2.5", 2.5**2),
        (30_000, "--seed 5 --mechanism paper --neighbours swap --contribution 3", 18),
        (30_000, "--sampler fast", 1),
        (4_000, "--real", 1),
        (4_000, "--mechanism paper", 1),
    ],
)
def test_mu_recomputed_from_the_output(aidp, groups, flags, moves):
    """vᵀΣ⁻¹v over its estimate is χ², so each case has a false-alarm rate below 1e-7."""
    errors, _, _, certificate = run(aidp, groups, f"--epsilon 0.5 {flags}")
    free = errors[:, :-1]
    precision = np.linalg.inv(free.T @ free / groups)
    differences = np.array([a - b for a, b in combinations(np.eye(6)[:, :-1], 2)])
    mu_squared = moves * (differences @ precision * differences).sum(axis=1).max()
    low, high = stats.chi2.ppf([1e-9, 1 - 1e-9], groups - 4) / groups
    assert low < certificate["mu"] ** 2 / mu_squared < high
    delta = GaussianPrivacyLoss(1 / certificate["mu"]).get_delta_for_epsilon(0.5)
    assert (0 if "paper" in flags else 0.999e-6) < delta <= 1e-6
    assert certificate["rho"] == pytest.approx(certificate["mu"] ** 2 / 2)


@pytest.mark.parametrize("flags", ["--real", "", "--mechanism paper"])
@pytest.mark.parametrize("epsilon", [1, 60, 3000])
def test_error_bars_are_right_for_every_row(aidp, epsilon, flags):
    """At the larger ε rounding is most of the error. Five standard errors: 1e-5 per case."""
    groups = 10_000
    errors, cells, totals, _ = run(aidp, groups, f"--epsilon {epsilon} --seed {epsilon} {flags}")
    counties = totals.filter(summary_level="county")
    errors = np.hstack([errors, counties["pop"].to_numpy().reshape(groups, 3) - [40, 13, 793]])
    stated = np.append(cells["std_error"][:6], counties["std_error"][:3])
    for moment, expected in [(errors, 0), (errors**2, stated**2)]:
        assert (np.abs(moment.mean(axis=0) - expected) < 5 * stats.sem(moment)).all()
    if flags == "--real":
        covered = (np.abs(errors) < stats.norm.ppf(0.975) * stated).mean(axis=0)
        assert np.abs(covered - 0.95).max() < 5 * np.sqrt(0.95 * 0.05 / groups)
