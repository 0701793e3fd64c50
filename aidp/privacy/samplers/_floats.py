"""Noise by inverting a distribution function in floating point, which is not exact."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from aidp._validation import Floats, Indices
from aidp.privacy._laws import NoiseLaw

Words: TypeAlias = NDArray[np.uint64]

# Small enough to stay in the processor's cache.
_BATCH = 32768
# This fraction of the values, the furthest out, is drawn again from further bits. One word alone
# ends at 9.1σ, and an output beyond a neighbour's reach would tell the two apart.
_TAIL = 2.0**-20


def measure_in_floats(
    values: Floats, scales: Floats, law: NoiseLaw, draw: Callable[[int], Words], threads: int
) -> Floats:
    """`values` plus noise of the given `scales`; `draw(n)` gives n random words."""
    noisy, scales = np.empty(values.size), np.broadcast_to(scales, values.shape)

    def fill(start: int, words: Words) -> Indices:
        part, tails = slice(start, start + _BATCH), _signed_tails(words)
        sizes = np.abs(tails)
        noisy[part] = values[part] + scales[part] * np.copysign(law.quantile(sizes), tails)
        return start + np.flatnonzero(sizes < _TAIL / 2)

    # The bits are drawn in order on this thread, so a seed gives one result on any machine.
    starts = range(0, values.size, _BATCH)
    words = (draw(min(_BATCH, values.size - start)) for start in starts)
    with ThreadPoolExecutor(threads) as pool:
        far_out = np.concatenate(list(pool.map(fill, starts, words)))
    for index in far_out:
        noisy[index] = values[index] + scales[index] * _far_value(law, draw)
    return noisy


def _far_value(law: NoiseLaw, draw: Callable[[int], Words]) -> float:
    """Noise of scale 1, given that it is among the fraction `_TAIL` furthest out."""
    log_fraction = math.log(_TAIL)
    while abs(tail := _signed_tails(draw(1))[0]) < _TAIL / 2:
        log_fraction += math.log(_TAIL)
    log_tail = log_fraction + math.log(abs(tail))
    return math.copysign(law.quantile_of_log(log_tail), tail)


def _signed_tails(words: Words) -> Floats:
    """A sign and 63 bits of tail probability in (0, ½], which make the law symmetric."""
    return (words | np.uint64(1)).view(np.int64).astype(np.float64) * 2.0**-64
