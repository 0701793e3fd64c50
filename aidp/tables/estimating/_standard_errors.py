"""The standard error of every count that a release publishes, and the interval of any sum.

docs/reconciling.md derives the intervals.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from aidp._validation import Floats, Indices
from aidp.privacy import GAUSSIAN, NoiseLaw
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.estimating._rounding_error import (
    most_rounding,
    roundings_of_marginal,
    roundings_of_sums,
    with_rounding,
)
from aidp.tables.estimating._sums import Sums, add_by, one_draw, run_starts, term_variances
from aidp.tables.estimating._terms import row_squares
from aidp.tables.model import Marginal, Strategy

# The error is bounded as if it were one of these sums of equal Laplace draws, or Gaussian.
_DRAWS = (1, 2, 3, 4, 6, 8, 12, 16, 32, 64)
# Equal draws are the worst in every case tested. That is not proved, so there is this to spare.
_UNEQUAL_DRAWS = 1.004
# Quantiles are tabulated at these ratios of the noise to the step of rounding.
_RATIOS = np.append(0, 2.0 ** np.arange(-30, 6.01, 1 / 8))


class SumErrors(NamedTuple):
    """What is known of the error of each of several sums."""

    variance: Floats  # as published, with rounding
    noise: Floats  # the variance before rounding
    rounding: Floats  # the most variance that rounding adds
    one_draw: Floats  # the most variance that a single Laplace measurement adds
    largest_weight: Floats
    least_weight: Floats  # of those that are not 0

    @classmethod
    def exact(cls, size: int) -> "SumErrors":
        return cls(*np.zeros((6, size)))._replace(least_weight=np.full(size, np.inf))

    def pooled(self, owners: Indices, size: int) -> "SumErrors":
        """The errors of `size` sums, each made of the independent sums that it owns."""
        result = self.exact(size)
        for total, own in zip(result[:3], self[:3], strict=True):
            total += add_by(owners, own, size)
        np.maximum.at(result.one_draw, owners, self.one_draw)
        np.maximum.at(result.largest_weight, owners, self.largest_weight)
        np.minimum.at(result.least_weight, owners, self.least_weight)
        return result

    def margins(self, law: NoiseLaw, confidence: float) -> Floats:
        """The half-width of an interval that holds the truth with at least this probability."""
        # One rounding is taken exactly. Any others are counted with the noise.
        step = np.minimum(self.largest_weight, np.sqrt(6 * self.rounding * (1 + 1e-9)))
        deviation = np.sqrt(self.noise + np.maximum(self.rounding - step**2 / 6, 0))
        quantile = _quantile(deviation, step, GAUSSIAN, 1, confidence)
        if law.has_heavy_tails:
            for draws, following in zip(_DRAWS, (*_DRAWS[1:], math.inf), strict=True):
                # At least noise/one_draw draws make up a sum.
                if (own := np.flatnonzero(self.noise / following < self.one_draw)).size:
                    heavier = _quantile(deviation[own], step[own], law, draws, confidence)
                    quantile[own] = np.maximum(quantile[own], heavier)
            quantile *= _UNEQUAL_DRAWS
        margin = quantile + step / 2
        # With weights of one size, the error is a multiple of that size.
        even = np.flatnonzero((self.largest_weight == self.least_weight) & (step > 0))
        margin[even] = np.floor(margin[even] / self.least_weight[even]) * self.least_weight[even]
        return margin


class StandardErrors:
    """They follow from the keys and the strategy alone. Whole numbers include their rounding."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.table = strategy, strategy.table

    @cached_property
    def _fit(self) -> TableLeastSquares:
        """A large list takes dense algebra, which an exact sum does without."""
        return TableLeastSquares(self.strategy)

    def variance(
        self, marginal: Marginal, *, rounded: bool = True, factor: float = 1
    ) -> tuple[Floats, Indices]:
        """The variances of a marginal, and how many consecutive areas have each column of them.

        There is a row for each group of categories, or a single row if they are all alike.
        Every measurement's variance is taken `factor` times.
        """
        table, root = self.table, self.strategy.root
        if marginal.level < root:
            variance, repeats = self.variance(marginal.at(root), rounded=rounded, factor=factor)
            at_roots = np.repeat(variance, repeats, axis=1)
            summed = table.total(at_roots, Marginal(root), Marginal(marginal.level))
            return summed, np.ones(summed.shape[1], np.intp)
        variance = self._fit.variance(marginal) * (factor * self.strategy.inflation(marginal.level))
        if rounded and self.strategy.whole and variance.any():
            roundings = roundings_of_marginal(table, self.strategy.invariants, marginal)
            variance = with_rounding(variance, roundings)
        return variance, table.siblings(marginal)

    def errors_of_sums(
        self, marginal: Marginal, size: int, sums: Indices, counts: Indices, weights: Floats
    ) -> SumErrors:
        """The errors of `size` weighted sums of a marginal at or below the roots.

        Entry i adds `weights[i]` times the count `counts[i]` of the flattened marginal to the sum
        `sums[i]`. The coarser the marginal, the less time it takes.
        """
        assert marginal.level >= self.strategy.root and not marginal.overlay
        if not weights.any() or any(m.gives(marginal) for m in self.strategy.invariants):
            return SumErrors.exact(size)
        owners, roots, parts = self._by_root(marginal, sums, counts, weights)
        noise = np.sum([term_variances(fit, parts) for fit in self._fit.terms], axis=0)
        inflation = self.strategy.inflation(self.strategy.root)
        noise = noise * (np.asarray(inflation)[roots] if np.ndim(inflation) else inflation)
        # Weights that cancel, such as 0.1 + 0.2 − 0.3, leave this much of an exact sum.
        squares = parts.add(row_squares(parts.weights))
        noise[noise < 1e-20 * squares * min(self.strategy.deviations.values()) ** 2] = 0

        errors, noisy = SumErrors.exact(parts.size), noise > 0
        errors.variance[:] = errors.noise[:] = noise
        if self.strategy.law.has_heavy_tails:
            bound = np.sum([one_draw(fit, parts) for fit in self._fit.terms], axis=0)
            errors.one_draw[:] = np.minimum(noise, bound)
        if self.strategy.whole:
            least, largest = parts.weight_range()
            errors.least_weight[noisy], errors.largest_weight[noisy] = least[noisy], largest[noisy]
            roundings = roundings_of_sums(self.table, self.strategy.invariants, parts) * noisy
            # Twice a count has twice its error, whatever that is.
            unit = np.where(least == largest, largest, 1) ** 2
            errors.variance[:] = with_rounding(noise / unit, roundings / unit) * unit
            errors.rounding[:] = most_rounding(self.table, parts, roundings, roundings == unit)
        return errors.pooled(owners, size)

    def _by_root(
        self, marginal: Marginal, sums: Indices, counts: Indices, weights: Floats
    ) -> tuple[Indices, Indices, Sums]:
        """Roots are independent, so each sum has a part in each root that it touches."""
        tree, root, nodes = self.table.tree, self.strategy.root, self.table.areas(marginal)
        group, node = np.divmod(counts, nodes)
        pairs, row = np.unique(sums.astype(np.int64) * nodes + node, return_inverse=True)
        owner, node = np.divmod(pairs, nodes)
        roots = tree.spread(np.arange(tree.sizes[root]), root, marginal.level)[node]
        starts = run_starts(owner, roots)
        part = np.repeat(np.arange(starts.size), np.diff(starts, append=pairs.size))
        shape = pairs.size, self.table.categories.size(marginal.attributes)
        rows = sparse.csr_array((weights.astype(float), (row, group)), shape)
        return owner[starts], roots[starts], Sums(marginal, starts.size, part, node, rows)


def _quantile(
    deviation: Floats, step: Floats, law: NoiseLaw, draws: int, confidence: float
) -> Floats:
    """Of |X + U|, for noise X with this deviation and U uniform on ±step/2."""
    if law == GAUSSIAN and not step.any():
        return deviation * -special.ndtri((1 - confidence) / 2)
    table = _quantiles(law, draws, confidence)
    result = deviation * (table[-1] / _RATIOS[-1])
    # The quantile is convex in the deviation, so the line between two entries lies above it.
    near = np.flatnonzero(deviation < _RATIOS[-1] * step)
    result[near] = step[near] * np.interp(deviation[near] / step[near], _RATIOS, table)
    return result


@lru_cache(maxsize=64)
def _quantiles(law: NoiseLaw, draws: int, confidence: float) -> Floats:
    """For a step of 1, by bisection. P(|X + U| > q) is the mean of P(|X| > x) over q ± ½."""

    def excess(x: Floats) -> Floats:
        return law.mean_excess(np.minimum(np.abs(x), 100), draws) + 2 * np.maximum(-x, 0)

    scale = _RATIOS[1:]
    low, high = np.zeros(scale.size), 0.5 + 40 * scale
    for _ in range(50):
        q = (low + high) / 2
        tail = scale * (excess((q - 0.5) / scale) - excess((q + 0.5) / scale))
        enough = tail <= 1 - confidence
        low, high = np.where(enough, low, q), np.where(enough, q, high)
    return np.append(confidence / 2, high)
