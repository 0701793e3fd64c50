"""Exact sampling by table against OpenDP, and `GaussianNoise.release` against its sampler."""

from dataclasses import asdict, replace

import numpy as np

import aidp
from aidp._validation import Floats
from aidp.privacy import LAWS
from aidp.privacy.samplers import Sampler
from aidp.privacy.samplers._certified_table import certified_table
from experiments.benchmarks.timing import Measurement, best_times
from experiments.job import save_numbers

# That of a block under three measured levels at ε = 1 and δ = 1e-6, with a release's grids.
VARIANCE = 107.0
GRIDS = {"gaussian": -29, "laplace": -50}


def measure(values: int = 1_000_000, cells: int = 100_000) -> list[Measurement]:
    uneven = np.random.default_rng(0).uniform(4, 8, cells)
    return [
        *(_tables(law, values) for law in LAWS),
        _release(uneven, "unequal σ"),
        _release(np.full(cells, 6.0), "equal σ"),
    ]


def _sample(name: str, counts: Floats, variances: Floats, law: str = "gaussian") -> None:
    certified_table.cache_clear()
    sampler = Sampler(name, None)
    sampler.measure(counts, variances, GRIDS[law], lambda _: None, law=LAWS[law], whole=True)


def _counts(size: int) -> Floats:
    return np.random.default_rng(0).geometric(1 / 40, size).astype(np.float64)


def _tables(law: str, size: int) -> Measurement:
    counts, variance = _counts(size), np.array(VARIANCE)
    seconds, baseline = best_times(
        lambda: _sample("exact", counts, variance, law),
        lambda: _sample("opendp", counts, variance, law),
        repeats=2,
    )
    return Measurement(
        case=f"Exact {law.title()} noise for {size:,} counts, making the table included",
        baseline="OpenDP on every core",
        seconds=seconds,
        baseline_seconds=baseline,
        target=0.01,
    )


def _release(sigma: Floats, kind: str) -> Measurement:
    """Each run is a law's first release, checks included. Only equal σ gets a table."""
    noise = aidp.max_entropy(aidp.group_constraints(np.arange(sigma.size) // 100), sigma)
    counts = _counts(sigma.size)

    def release() -> None:
        certified_table.cache_clear()
        replace(noise).release(counts)

    seconds, baseline = best_times(release, lambda: _sample("exact", counts, sigma**2), repeats=5)
    return Measurement(
        case=f"GaussianNoise.release, {sigma.size:,} cells in groups of 100, {kind}",
        baseline="The exact sampler alone",
        seconds=seconds,
        baseline_seconds=baseline,
        target=2,
    )


if __name__ == "__main__":
    save_numbers(lambda settings: {"measurements": list(map(asdict, measure()))})
