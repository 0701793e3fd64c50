"""The statistics with which an audit tries to tell two neighbours apart.

Each maps a batch of releases, one per row, to one number per release. A poor statistic
only weakens an audit: it cannot cause a false alarm, since the final counts are fresh.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import special

from aidp._validation import Floats, Indices

Statistic: TypeAlias = Callable[[Floats], Floats]

MAX_ENTRIES = 1000  # The fitted statistics hold dense covariances.
# A direction with less variance than this, relative to the cells, counts as noiseless.
# It sits above the rounding error of a covariance, so that invariants draw no weight.
_NOISELESS = 1e-13


def learn_statistics(
    first: Floats, second: Floats, on_first: Floats, on_second: Floats
) -> dict[str, Statistic]:
    """Return the built-in statistics, fitted to sample releases of each neighbour."""
    if on_first.shape[1] > MAX_ENTRIES:
        kept = _most_different_entries(on_first, on_second)
        shortened = _learn_about_medians(on_first[:, kept], on_second[:, kept])
        return {name: _on_entries(kept, statistic) for name, statistic in shortened.items()}
    if on_first.shape[1] != len(first):
        return _learn_about_medians(on_first, on_second)

    def absolute(releases: Floats) -> Floats:
        # Σ|y − first| − |y − second|, up to scale and a constant. Subtracting the two would
        # split its ties by rounding error, and the audit would then measure that instead.
        changed = first != second
        ends = np.sort([first[changed], second[changed]], axis=0)
        cells = np.clip(releases[:, changed], *ends)
        return (cells * np.sign(second - first)[changed]).sum(axis=1)

    def radial(releases: Floats) -> Floats:
        return np.arctan2(_squared_norm(releases - first), _squared_norm(releases - second))

    def signs_about(centre: Floats) -> Statistic:
        ratio = _quadratic(np.sign(on_first - centre), np.sign(on_second - centre))
        return lambda releases: ratio(np.sign(releases - centre))

    return {
        "linear": _linear(on_first, on_second),
        "quadratic": _quadratic(on_first, on_second),
        "absolute": absolute,
        "radial": radial,
        "signs about first": signs_about(first),
        "signs about second": signs_about(second),
    }


def _learn_about_medians(on_first: Floats, on_second: Floats) -> dict[str, Statistic]:
    """Where a release is not the data plus noise, the median release stands in for the data."""
    first, second = np.median(on_first, axis=0), np.median(on_second, axis=0)
    return learn_statistics(first, second, on_first, on_second)


def _most_different_entries(on_first: Floats, on_second: Floats) -> Indices:
    """Choose by the change of mean and of spread, and as few as the sample can fit well."""
    one, other = on_first.std(axis=0), on_second.std(axis=0)
    change = np.hypot(on_first.mean(axis=0) - on_second.mean(axis=0), one - other)
    # This ratio of change to noise is an angle, so that an entry with no noise can come first.
    order = np.argsort(np.arctan2(change, one + other))
    return order[-max(1, len(on_first) // 10) :]


def _on_entries(kept: Indices, statistic: Statistic) -> Statistic:
    return lambda releases: statistic(releases[:, kept])


def thresholds_for(scores: Floats) -> Floats:
    """Return thresholds that are dense in the tails of `scores` and reach beyond them."""
    ordered = np.sort(scores)
    reach = np.log(ordered.size)
    ranks = special.expit(np.linspace(-reach, reach, 160)) * ordered.size
    low, high = ordered[0], ordered[-1]
    margin = high / 4 - low / 4
    return np.union1d(ordered[ranks.astype(np.intp)], np.linspace(low - margin, high + margin, 60))


def _linear(on_first: Floats, on_second: Floats) -> Statistic:
    """Fisher's discriminant, which is the best statistic against Gaussian noise."""
    centre, other = on_first.mean(axis=0), on_second.mean(axis=0)
    whiten = _whitener(np.vstack([on_first - centre, on_second - other]), on_first, on_second)
    weights = whiten @ ((other - centre) @ whiten)
    return lambda releases: (releases - centre) @ weights


def _quadratic(on_first: Floats, on_second: Floats) -> Statistic:
    """The log-likelihood ratio of two fitted Gaussians, up to a constant."""

    def distance_from(sample: Floats) -> Statistic:
        centre = sample.mean(axis=0)
        whiten = _whitener(sample - centre, on_first, on_second)
        return lambda releases: _squared_norm((releases - centre) @ whiten)

    from_first, from_second = distance_from(on_first), distance_from(on_second)
    return lambda releases: from_first(releases) - from_second(releases)


def _whitener(centred: Floats, on_first: Floats, on_second: Floats) -> Floats:
    """Return W with WWᵀ the inverse covariance, where noiseless directions weigh most.

    A pseudo-inverse would drop those directions, and they are the worst leaks.
    """
    # A few rows give each cell's unit; without one, large cells would hide small ones.
    unit = np.vstack([on_first[:256], on_second[:256]]).std(axis=0)
    unit[unit == 0] = 1
    scaled = centred / unit
    variances, axes = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    floor = _NOISELESS * max(variances[-1], 1)
    return axes / np.sqrt(np.maximum(variances, floor)) / unit[:, None]


def _squared_norm(rows: Floats) -> Floats:
    return np.einsum("ij,ij->i", rows, rows)
