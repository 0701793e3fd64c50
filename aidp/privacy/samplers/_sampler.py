"""The sources of randomness for a release, and the choice among them."""

import ssl
from collections.abc import Callable

import numpy as np

from aidp._cores import usable_cores
from aidp._errors import InputError
from aidp._validation import Floats, one_of, whole_number
from aidp.privacy._laws import GAUSSIAN, NoiseLaw
from aidp.privacy.samplers._certified_table import CertifiedTable, certified_table, table_length
from aidp.privacy.samplers._floats import Words, measure_in_floats
from aidp.privacy.samplers._opendp import (
    MAX_WEIGHTED_SCALE,
    measure_by_weighting,
    measure_with_opendp,
)

SAMPLERS = ("exact", "opendp", "fast")

# Small enough to stay in the processor's cache.
_TABLE_BATCH = 32768
# OpenDP draws one value in the time that this many thresholds take to certify.
_THRESHOLDS_PER_VALUE = 3
# Beyond that, the tables of one call may have this many thresholds between them.
_SPARE_THRESHOLDS = 2**16
# OpenDP needs a mechanism for each scale. Beyond this many, whole values share one by weighting.
_MAX_MECHANISMS = 64


class Sampler:
    """Adds noise in one of four ways, which `name` gives.

    "exact" inverts certified tables for whole values, and leaves to OpenDP's discrete laws what
    no table fits. "opendp" leaves everything to them. "fast" inverts the distribution function in
    floating point. The bits come from OpenSSL's cryptographic generator, which the system seeds
    again in each process. "seeded" is "fast" on bits that anyone with the seed and the `stream`
    can repeat. `used` holds the exact samplers that have run: "table", "opendp" or both.
    """

    def __init__(
        self, sampler: str | None, seed: int | None, *, stream: tuple[int, ...] = ()
    ) -> None:
        self.name = "exact" if sampler is None else one_of("sampler", sampler, SAMPLERS)
        self.used: set[str] = set()
        self._seeded: np.random.Generator | None = None
        if seed is not None:
            if sampler not in (None, "fast"):
                raise InputError(f"the {sampler} sampler cannot be seeded; give a seed alone")
            self.name = "seeded"
            entropy = np.random.SeedSequence(whole_number("seed", seed, 0), spawn_key=stream)
            self._seeded = np.random.default_rng(entropy)

    def uniforms(self, size: int) -> Floats:
        """Values in [0, 1)."""
        return (self._words(size) >> np.uint64(11)) * 2.0**-53

    def measure(
        self,
        values: Floats,
        variances: Floats,
        grid: int,
        advance: Callable[[int], None],
        *,
        law: NoiseLaw = GAUSSIAN,
        whole: bool = False,
    ) -> Floats:
        """`values` plus independent noise, telling `advance` how many more are done.

        OpenDP works on multiples of 2^grid. `whole` promises that the values are whole numbers,
        and must not be found out from them: which sampler runs depends on public things only.
        """
        noisy = np.empty(values.size)
        if not values.size:
            return noisy
        scales = _scales(law, np.asarray(variances))
        if self.name in ("fast", "seeded"):
            noisy = measure_in_floats(values, scales, law, self._words, usable_cores())
            advance(values.size)
            return noisy
        if whole and not all(_are_whole(values[part]) for part in _slices(values.size)):
            raise InputError("the exact sampler was promised whole numbers, and given others")

        distinct, counts = np.unique(scales, return_counts=True)
        counts *= values.size // scales.size
        allowed = _THRESHOLDS_PER_VALUE * counts + _SPARE_THRESHOLDS / len(distinct)
        fits = (table_length(law, distinct) <= allowed) & (whole and self.name == "exact")
        if fits.all() and len(distinct) == 1:
            return self._by_table(certified_table(law, float(distinct[0])), values, advance)

        # In this order each scale's values are consecutive.
        scales = np.broadcast_to(scales, values.shape)
        order, ends = np.argsort(scales, kind="stable"), np.cumsum(counts)
        for run in np.flatnonzero(fits):
            table = certified_table(law, float(distinct[run]))
            cells = order[ends[run] - counts[run] : ends[run]]
            noisy[cells] = self._by_table(table, values[cells], advance)
        if not fits.all():
            self.used.add("opendp")
        weighted = ~fits & (distinct <= MAX_WEIGHTED_SCALE)
        weighted &= whole and law.may_share_a_scale and weighted.sum() > _MAX_MECHANISMS
        if (cells := order[np.repeat(weighted, counts)]).size:
            noisy[cells] = measure_by_weighting(values[cells], scales[cells], advance)
        if (cells := order[np.repeat(~fits & ~weighted, counts)]).size:
            noisy[cells] = measure_with_opendp(values[cells], scales[cells], law, grid, advance)
        return noisy

    def _by_table(
        self, table: CertifiedTable, values: Floats, advance: Callable[[int], None]
    ) -> Floats:
        self.used.add("table")
        noisy = np.empty(values.size)
        for part in _slices(values.size):
            noisy[part] = table.measure(values[part], self._bytes)
        advance(values.size)
        return noisy

    def _words(self, size: int) -> Words:
        return np.frombuffer(self._bytes(8 * size), "<u8")

    def _bytes(self, size: int) -> bytes:
        return ssl.RAND_bytes(size) if self._seeded is None else self._seeded.bytes(size)


def _scales(law: NoiseLaw, variances: Floats) -> Floats:
    """σ, or the Laplace law's b: one for all values if they agree, or one for each."""
    least, most = variances.min(), variances.max()
    # Nearer zero a double loses digits, and the noise could fall short.
    if not 1e-300 < least <= most < np.inf:
        raise InputError(
            f"the noise needs finite variances above 1e-300, got {least:.3g} to {most:.3g}"
        )
    return np.sqrt((np.array([most]) if least == most else variances) / law.variance)


def _slices(size: int) -> list[slice]:
    return [slice(start, start + _TABLE_BATCH) for start in range(0, size, _TABLE_BATCH)]


def _are_whole(values: Floats) -> bool:
    return bool((np.isfinite(values) & (values == np.rint(values))).all())
