"""How far a sum can lie from the truth. docs/reconciling.md derives these intervals."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from aidp._validation import Floats, Indices
from aidp.privacy import GAUSSIAN, NoiseLaw
from aidp.tables.estimating._sums import add_by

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
        # One piece of rounding is taken exactly. Any others are counted with the noise.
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
