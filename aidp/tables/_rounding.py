"""Unbiased controlled rounding, and the variance that it adds."""

import numpy as np
from numpy.typing import NDArray

from aidp._validation import Floats, Indices


def round_cells(
    cells: Floats, group_sizes: Indices, totals: Floats, uniforms: Floats
) -> NDArray[np.int64]:
    """Differences of floor(running sum + U), with one uniform U for each group of cells.

    Every run of consecutive cells, and so every node of the tree, is rounded up or down without
    bias, and each group keeps its whole total. Only the fractions are accumulated, which keeps
    large counts from costing precision.
    """
    ends = np.cumsum(group_sizes) - 1
    starts = ends - group_sizes + 1
    rounded = np.floor(cells)
    owed = totals - np.add.reduceat(rounded, starts)
    paid = cells - rounded
    np.cumsum(paid, out=paid)
    paid -= np.repeat(np.append(0, paid[ends[:-1]]) - uniforms, group_sizes)
    np.floor(paid, out=paid)
    # Floating-point error must neither overpay a group nor leave it short.
    np.minimum(paid, np.repeat(owed, group_sizes), out=paid)
    paid[ends] = owed
    rounded += paid
    paid[ends] = 0
    rounded[1:] -= paid[:-1]
    return rounded.astype(np.int64)


def rounded_variance(variance: Floats) -> Floats:
    """The variance of a whole number plus Gaussian noise, after unbiased rounding.

    Rounding a value with fraction f adds f(1 − f) = 1/6 − Σ cos(2πkf)/(πk)², whose mean under
    the noise is 1/6 − Σ exp(−2π²k²σ²)/(πk)². Below σ = 0.1 that series is slow, but the noise
    X stays within ±1, where X² + f(1 − f) = |X|.
    """
    result = variance + 1 / 6
    small = np.flatnonzero(variance < 2)  # above this the series is below rounding error
    narrow = variance[small]
    series = sum(np.exp(-2 * (np.pi * k) ** 2 * narrow) / (np.pi * k) ** 2 for k in range(1, 14))
    result[small] = np.where(narrow < 0.01, np.sqrt(2 / np.pi * narrow), result[small] - series)
    return result
