"""A black-box audit: run a mechanism on two neighbours and bound its ε from below.

An (ε, δ) guarantee says p ≤ e^ε·q + δ, where p and q are the probabilities of one event on two
neighbours. Clopper-Pearson bounds, a lower one on p and an upper one on q, can therefore refute it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    Indices,
    Seed,
    finite_array,
    generator,
    positive,
    probability,
    whole_number,
)
from aidp.privacy._audit_statistics import MAX_ENTRIES, Statistic, learn_statistics, thresholds_for

__all__ = ["Audit", "audit"]

Mechanism: TypeAlias = Callable[[Floats, int, np.random.Generator], ArrayLike]

_BATCH_VALUES = 2**17
_LEARNING_VALUES = 2**21


@dataclass(frozen=True)
class Exceedances:
    """For each event, how often it came in `runs` runs on each of two neighbours."""

    hits: Indices
    other_hits: Indices
    runs: int
    confidence: float

    def epsilon_bounds(self, delta: float) -> Floats:
        """Return each event's lower bound on ε at `delta`; −∞ where it proves nothing."""
        p, q = self._limits()
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(p - delta, 0) / q)

    def largest_possible_bound(self, delta: float) -> float:
        """Return the bound on ε from an event that always comes on one neighbour and only there."""
        certain = replace(self, hits=np.array([self.runs]), other_hits=np.array([0]))
        return float(certain.epsilon_bounds(delta)[0])

    def delta_bounds(self, epsilons: Floats) -> Floats:
        """Return the lower bounds on δ, with one row per ε and one column per event."""
        return _excess(*self._limits(), epsilons)

    def delta_estimates(self, epsilons: Floats) -> Floats:
        return _excess(self.hits / self.runs, self.other_hits / self.runs, epsilons)

    def _limits(self) -> tuple[Floats, Floats]:
        """Return a floor for p and a ceiling for q, which share the chance of error."""
        error = (1 - self.confidence) / 2
        hits, others, runs = self.hits, self.other_hits, self.runs
        floor = special.betaincinv(np.maximum(hits, 1), runs - hits + 1, error)
        ceiling = special.betainccinv(others + 1, np.maximum(runs - others, 1), error)
        return np.where(hits == 0, 0.0, floor), np.where(others == runs, 1.0, ceiling)


def _excess(p: Floats, q: Floats, epsilons: Floats) -> Floats:
    # Beyond the cap e^ε overflows, and any q that a count can give already outweighs p.
    return p - np.exp(np.minimum(epsilons, 700))[:, None] * q


@dataclass(frozen=True)
class Audit:
    """What an audit found. It can refute a guarantee, and never establish one.

    Attributes
    ----------
    epsilon, delta : float
        The guarantee that was tested.
    epsilon_bound : float
        A lower confidence bound on the mechanism's true ε at `delta`.
    confidence : float
        The probability that such a bound is right.
    statistic : str
        The name of the statistic that told the neighbours apart best.
    """

    epsilon: float
    delta: float
    epsilon_bound: float
    confidence: float
    statistic: str
    _choosing: Exceedances = field(repr=False, compare=False)
    _counting: Exceedances = field(repr=False, compare=False)

    @property
    def violation_found(self) -> bool:
        """Whether the lower bound exceeds the ε that was claimed."""
        return self.epsilon_bound > self.epsilon

    @property
    def verdict(self) -> str:
        """One of ``"violation found"``, ``"none found"`` and ``"inconclusive"``.

        It is inconclusive if so few samples could not have shown a violation of so large an ε,
        even by a mechanism with no noise at all. At 99% that takes over 5·e^ε samples.
        """
        if self.violation_found:
            return "violation found"
        reach = self._counting.largest_possible_bound(self.delta)
        return "none found" if reach > self.epsilon else "inconclusive"

    def delta_curve(self, epsilons: ArrayLike) -> tuple[Floats, Floats]:
        """Return the empirical δ(ε), as the chosen statistic shows it.

        Parameters
        ----------
        epsilons : array_like
            A vector of non-negative values of ε.

        Returns
        -------
        estimate, bound : ndarray
            The estimate of δ at each ε, and a lower confidence bound on it. The confidence
            holds for each ε by itself, not for the whole curve at once.
        """
        grid = finite_array("epsilons", epsilons, (1,))
        if (grid < 0).any():
            raise InputError(f"epsilons must not be negative, got {grid.min()}")
        chosen = np.arange(grid.size), self._choosing.delta_bounds(grid).argmax(axis=1)
        return (
            np.maximum(self._counting.delta_estimates(grid)[chosen], 0),
            np.maximum(self._counting.delta_bounds(grid)[chosen], 0),
        )


def audit(
    mechanism: Mechanism,
    first: ArrayLike,
    second: ArrayLike,
    *,
    epsilon: float,
    delta: float,
    samples: int = 500_000,
    confidence: float = 0.99,
    statistics: Mapping[str, Statistic] | None = None,
    rng: Seed = None,
) -> Audit:
    """Look for a violation of (ε, δ)-privacy by running a mechanism on two neighbours.

    Three separate samples are drawn. The first fits the statistics, the second chooses one
    statistic and a threshold, and the third counts how often the threshold is passed. Only
    the third enters the Clopper-Pearson bound, so a mechanism that keeps its guarantee is
    accused with probability at most ``1 - confidence``. Memory does not grow with `samples`.

    Parameters
    ----------
    mechanism : callable
        ``mechanism(data, size, rng)`` returns `size` independent releases of `data`, as an
        array with one release in each row. A release may be a number, a vector of any length or
        a table, which is read row by row.
    first, second : array_like
        Two neighbouring vectors, or two-way tables, of at most 1000 cells, ideally the worst pair.
    epsilon, delta : float
        The guarantee to test. `delta` may be 0.
    samples : int, optional
        Runs on each neighbour in the final count; the other two stages add at most half
        as many again. No bound can exceed about log(samples / 5), so the audit of a larger
        `epsilon` is inconclusive. A leak rarer than about 100 / samples goes unseen.
    confidence : float, optional
        The confidence of the bounds.
    statistics : mapping of str to callable, optional
        Statistics to try beside the built-in ones. Each maps an array of releases, one
        per row, to one finite number per release, and treats each row by itself.
    rng : int or numpy.random.Generator, optional
        The generator that is handed to `mechanism`, or its seed.

    Returns
    -------
    Audit

    Notes
    -----
    The built-in statistics are ``"linear"`` (the best against Gaussian noise; it also finds
    noiseless directions), ``"quadratic"`` (a change of covariance), ``"absolute"`` (the
    likelihood ratio of independent Laplace noise), ``"radial"`` (the ratio of the distances
    to the neighbours) and ``"signs about first"`` and ``"signs about second"`` (patterns in
    the signs of the noise). A leak that none of them shows goes unseen; none of them
    looks at the low bits of floating-point numbers. If a release is not as long as the data,
    each neighbour's median release stands in for it. If a release has over 1000 entries, the
    built-in statistics use only those that differ most between the neighbours.

    Examples
    --------
    Unit noise is too little for (1, 0.01) when a record moves between two cells:

    >>> from aidp.privacy import audit
    >>> def mechanism(data, size, rng):
    ...     return data + rng.standard_normal((size, 2))
    >>> audit(mechanism, [5, 5], [4, 6], epsilon=1, delta=0.01, samples=20_000, rng=0).verdict
    'violation found'
    """
    epsilon = positive("epsilon", epsilon)
    delta = 0.0 if np.isscalar(delta) and delta == 0 else probability("delta", delta)
    samples = whole_number("samples", samples, minimum=100)
    confidence = probability("confidence", confidence)
    pair = _neighbours(first, second)
    if not callable(mechanism):
        raise InputError(f"mechanism must be callable, got {mechanism!r}")
    source = generator(rng)

    # Two trial runs show how long a release is, and so how many fit in memory at once.
    length = _run(mechanism, pair[0], 2, np.random.default_rng(0)).shape[1]

    def run(runs: int) -> list[Iterator[Floats]]:
        return [_releases(mechanism, data, runs, length, source) for data in pair]

    learning_runs = min(samples // 10, max(_LEARNING_VALUES // length, 10))
    on_first, on_second = (np.vstack(list(batches)) for batches in run(learning_runs))
    built_in = learn_statistics(pair[0].ravel(), pair[1].ravel(), on_first, on_second)
    candidates = _with_extra(built_in, statistics or {})
    both = np.vstack([on_first, on_second])
    tests = {
        name: _Test(name, statistic, thresholds_for(_scores(name, statistic, both)))
        for name, statistic in candidates.items()
    }

    choosing = _tallies(tests.values(), run(samples * 2 // 5), confidence)
    best = max(choosing, key=lambda name: _strength(choosing[name], delta))
    event = choosing[best].epsilon_bounds(delta).argmax()

    counting = _tallies([tests[best]], run(samples), confidence)[best]
    bound = max(float(counting.epsilon_bounds(delta)[event]), 0.0)
    return Audit(epsilon, delta, bound, confidence, best, choosing[best], counting)


@dataclass(frozen=True)
class _Test:
    name: str
    statistic: Statistic
    thresholds: Floats

    def hits(self, releases: Floats) -> Indices:
        """Count the releases at or below each threshold, then those above each."""
        scores = np.sort(_scores(self.name, self.statistic, releases))
        below = np.searchsorted(scores, self.thresholds, side="right")
        return np.concatenate([below, len(scores) - below])


def _tallies(
    tests: Iterable[_Test], streams: list[Iterator[Floats]], confidence: float
) -> dict[str, Exceedances]:
    counts = [(test, np.zeros((2, 2 * test.thresholds.size), np.intp)) for test in tests]
    runs = 0
    for on_first, on_second in zip(*streams, strict=True):
        runs += len(on_first)
        for test, count in counts:
            count += [test.hits(on_first), test.hits(on_second)]
    # The guarantee is symmetric, so each event appears with the neighbours in both orders.
    return {
        test.name: Exceedances(count.ravel(), count[::-1].ravel(), runs, confidence)
        for test, count in counts
    }


def _strength(counts: Exceedances, delta: float) -> tuple[float, float]:
    """Rank by the bound on ε; where none is found, by δ(0), for the sake of the curve."""
    return max(counts.epsilon_bounds(delta).max(), 0), counts.delta_bounds(np.zeros(1)).max()


def _releases(
    mechanism: Mechanism, data: Floats, runs: int, length: int, rng: np.random.Generator
) -> Iterator[Floats]:
    batch = math.ceil(_BATCH_VALUES / max(data.size, length))
    for start in range(0, runs, batch):
        releases = _run(mechanism, data, min(batch, runs - start), rng)
        if releases.shape[1] != length:
            raise InputError(
                "the mechanism's releases must all have one length, on both neighbours, got "
                f"{length} and {releases.shape[1]}"
            )
        yield releases


def _run(mechanism: Mechanism, data: Floats, size: int, rng: np.random.Generator) -> Floats:
    output = finite_array("the mechanism's output", mechanism(data.copy(), size, rng), (1, 2, 3))
    if len(output) != size or output.size == 0:
        raise InputError(
            f"the mechanism's output must have one release in each of {size} rows, "
            f"got shape {output.shape}"
        )
    return output.reshape(size, -1).copy()  # the mechanism may reuse its buffer


def _scores(name: str, statistic: Statistic, releases: Floats) -> Floats:
    scores = finite_array(f"statistic {name!r}", statistic(releases), (1,))
    if len(scores) != len(releases):
        raise InputError(
            f"statistic {name!r} must give {len(releases)} numbers, one per release, "
            f"got {len(scores)}"
        )
    return scores


def _neighbours(first: ArrayLike, second: ArrayLike) -> tuple[Floats, Floats]:
    one, other = finite_array("first", first, (1, 2)), finite_array("second", second, (1, 2))
    if one.size != other.size or not 1 <= one.size <= MAX_ENTRIES:
        raise InputError(
            f"first and second must have the same number of cells, from 1 to {MAX_ENTRIES}, "
            f"got {one.size} and {other.size}"
        )
    if one.shape != other.shape:
        raise InputError(f"first and second must have one shape, got {one.shape} and {other.shape}")
    if np.array_equal(one, other):
        raise InputError("first and second must differ, or there is nothing to tell apart")
    return one, other


def _with_extra(
    built_in: dict[str, Statistic], extra: Mapping[str, Statistic]
) -> dict[str, Statistic]:
    if not isinstance(extra, Mapping) or not all(map(callable, extra.values())):
        raise InputError(f"statistics must map names to functions, got {extra!r}")
    if taken := sorted(built_in.keys() & extra.keys()):
        raise InputError(f"statistics must not reuse the built-in name {taken[0]!r}")
    return {**built_in, **extra}
