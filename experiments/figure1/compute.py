"""Figure 1: Laplace noise that sums to zero, by Algorithm 2, at rank 2 and by the exact method."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import stats

from aidp import ConvergenceError, laplace
from aidp._validation import Floats
from aidp.elliptope import algorithm2
from experiments.job import Record, save_numbers, stream
from paper_checks.rank_two_laplace import rank_two_laplace

_QUANTILES = 199


def compare_quantiles(
    noise: Floats, simulate: Callable[[], Floats], scale: float, replicates: int
) -> Record:
    """The pooled quantiles of `noise`, and a simultaneous 95% band for them.

    The cells of a draw are dependent, so the band comes from repeating the whole experiment.
    The repeats are mapped to exact Laplace marginals through their pooled ranks: they lend the
    band their dependence alone, and a sampler with wrong marginals would leave it.
    """
    law = stats.laplace(scale=scale)
    # Even steps along the axis, out to where about five values remain.
    reach = law.isf(min(5 / noise.size, 0.05))
    expected = np.linspace(-reach, reach, _QUANTILES)
    levels = law.cdf(expected)
    repeats = np.array([simulate().ravel() for _ in range(replicates)])
    ranks = np.searchsorted(np.sort(repeats, axis=None), np.quantile(repeats, levels, axis=1).T)
    null = law.ppf((ranks + 0.5) / (repeats.size + 1))

    # Widen the pointwise band until it holds 95% of the repeats whole.
    low, middle, high = np.quantile(null, [0.025, 0.5, 0.975], axis=0)

    def distance(curves: Floats) -> Floats:
        above, below = (curves - middle) / (high - middle), (middle - curves) / (middle - low)
        return np.maximum(above, below).max(axis=-1)

    observed = np.quantile(noise, levels)
    critical = np.quantile(distance(null), 0.95)
    return {
        "expected": expected,
        "observed": observed,
        "low": middle - critical * (middle - low),
        "high": middle + critical * (high - middle),
        "p_value": (1 + np.sum(distance(null) >= distance(observed))) / (1 + replicates),
    }


def algorithm2_root(sigma: Floats, tau: float) -> Floats:
    """Return F with FFᵀ = D·R·D, for the R that Algorithm 2 finds under a plain sum."""
    result = algorithm2(np.ones(len(sigma)), sigma, tau=tau)
    if not result.converged:
        raise ConvergenceError(f"Algorithm 2 did not converge at tau = {tau}")
    values, vectors = np.linalg.eigh(result.matrix)
    # R is singular. Leaving out its zero eigenvalue keeps the root of a rounding error out of the
    # total, so what remains is the algorithm's own miss. The symmetric root is unique, so the
    # draw does not depend on which eigenvectors a processor finds.
    return sigma[:, None] * (vectors[:, 1:] * np.sqrt(values[1:])) @ vectors[:, 1:].T


def algorithm2_laplace(settings: Record, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return the draws, each with scales of its own, and the standard deviation of each total."""
    noise, spread = [], []
    for sigma in rng.rayleigh(size=(settings["draws"], settings["cells"])):
        root = settings["scale"] * algorithm2_root(sigma, settings["tau"])
        noise.append(root @ rng.standard_normal(len(sigma)))
        spread.append(np.linalg.norm(root.sum(axis=0)))
    return np.array(noise), np.array(spread)


def compute(settings: Record) -> Record:
    total, scale, draws = np.ones(settings["cells"]), settings["scale"], settings["draws"]
    rank2 = partial(rank_two_laplace, total, scale, draws)
    samplers: dict[str, Callable[..., Floats]] = {
        "rank2": rank2,
        "dense": partial(rank2, via_covariance=True),
        "exact": partial(laplace(total, scale).sample, draws),
    }
    simulate: dict[str, Callable[[], Floats]] = {
        name: partial(sampler, rng=stream(settings, f"figure1/{name}"))
        for name, sampler in samplers.items()
    }
    noise = {name: simulate[name]() for name in samplers}
    noise["algorithm2"], spread = algorithm2_laplace(
        settings, stream(settings, "figure1/algorithm2")
    )
    # Algorithm 2 is too slow to repeat, so its band comes from its limit as τ → 0.
    # "dense" has the same law as "rank2", and needs no panel.
    bands = {"rank2": "rank2", "exact": "exact", "algorithm2": "exact"}
    misses = {name: np.abs(values.sum(axis=1)) for name, values in noise.items()}
    return {
        "quantiles": {
            name: compare_quantiles(noise[name], simulate[band], scale, settings["replicates"])
            for name, band in bands.items()
        },
        "algorithm2_misses": misses.pop("algorithm2"),
        # The others miss by rounding error, of which only the size repeats on another processor.
        "rounding": {name: np.quantile(each, [0.25, 0.5, 0.75]) for name, each in misses.items()},
        "algorithm2_total_sd": [spread.min(), np.median(spread), spread.max()],
    }


if __name__ == "__main__":
    save_numbers(compute)
