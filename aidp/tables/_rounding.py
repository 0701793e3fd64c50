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
    rounded = np.floor(cells, out=np.empty(cells.size, np.int64), casting="unsafe")
    owed = totals.astype(np.int64) - np.add.reduceat(rounded, starts)
    running = cells - rounded
    # These steps restart the running sum at each group's U.
    running[starts] += uniforms - np.append(0, np.add.reduceat(running, starts) + uniforms)[:-1]
    np.cumsum(running, out=running)
    # Floating-point error must neither overpay a group nor leave it short.
    paid = np.repeat(owed, group_sizes)
    np.minimum(paid, running, out=paid, casting="unsafe")
    paid[ends] = owed
    rounded += paid
    paid[ends] = 0
    rounded[1:] -= paid[:-1]
    return rounded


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
