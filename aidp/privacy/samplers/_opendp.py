"""OpenDP's discrete Gaussian and Laplace noise, in batches on every core."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp._cores import usable_cores
from aidp._locks import PROCESS_SETTINGS
from aidp._validation import Floats
from aidp.privacy._laws import GAUSSIAN, NoiseLaw

# About a tenth of a second of OpenDP's time: often enough for a progress bar and for Ctrl-C.
_BATCH = 4096
# The scale that weighted values share, and the largest that whole weights match to 2⁻²⁴.
_SHARED_SCALE = 2.0**56
MAX_WEIGHTED_SCALE = 2.0**32


def opendp_measurement(law: NoiseLaw, scale: float, size: int, grid: int | None) -> Any:
    """OpenDP's mechanism on `size` doubles; `scale` is σ, or the Laplace law's b.

    It rounds each to a multiple of 2^grid, adds the discrete law on those multiples in exact
    arithmetic, and rounds the sum to a double. Without a grid it works on 64-bit integers.
    """
    from opendp import domains

    atoms = (
        domains.atom_domain(T="i64") if grid is None else domains.atom_domain(T=float, nan=False)
    )
    space = domains.vector_domain(atoms, size=size)
    with _contributed_code():
        return law.opendp(space, scale, grid)


def measure_with_opendp(
    values: NDArray[Any],
    scales: Floats,
    law: NoiseLaw,
    grid: int | None,
    advance: Callable[[int], None],
) -> NDArray[Any]:
    """A mechanism has one scale, so this is quickest when equal scales are consecutive."""
    runs = np.split(np.arange(values.size), np.flatnonzero(np.diff(scales)) + 1)
    batches = [run[i : i + _BATCH] for run in runs for i in range(0, run.size, _BATCH)]
    build = cache(opendp_measurement)
    mechanisms = [build(law, float(scales[batch[0]]), batch.size, grid) for batch in batches]
    values = values.astype(np.int64 if grid is None else np.float64, copy=False)
    noisy = np.empty_like(values)
    pool = ThreadPoolExecutor(usable_cores())  # OpenDP releases the interpreter's lock
    try:
        results = pool.map(lambda mechanism, batch: mechanism(values[batch]), mechanisms, batches)
        for batch, result in zip(batches, results, strict=True):
            noisy[batch] = result
            advance(batch.size)
    finally:
        pool.shutdown(cancel_futures=True)
    return noisy


def measure_by_weighting(values: Floats, scales: Floats, advance: Callable[[int], None]) -> Floats:
    """Gaussian noise of many scales from one mechanism, for whole values.

    Each x becomes (c·x + N)/c. N is a discrete Gaussian on the integers, of one scale s for all,
    and the weight is c = ⌊s/σ⌋. Python's integers are exact, and their quotient is rounded once.
    """
    shared = np.full(values.size, _SHARED_SCALE)
    draws = measure_with_opendp(np.zeros(values.size), shared, GAUSSIAN, None, advance)
    weights = map(int, (shared / scales).tolist())
    terms = zip(weights, values.tolist(), draws.tolist(), strict=True)
    return np.array([(weight * int(value) + draw) / weight for weight, value, draw in terms])


@contextmanager
def _contributed_code() -> Iterator[None]:
    """OpenDP gates these mechanisms behind a global flag; leave that as the caller had it."""
    from opendp import mod

    with PROCESS_SETTINGS:
        was_enabled = "contrib" in mod.GLOBAL_FEATURES
        mod.enable_features("contrib")
        try:
            yield
        finally:
            if not was_enabled:
                mod.disable_features("contrib")
