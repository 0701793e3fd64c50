"""Exact noise for whole numbers, by inverting a certified table. See docs/calibration.md.

The noise is h·round(Z/h), for a continuous Z and a step h = 2⁻ᵏ. Its sign is one random bit. Its
size, in steps, is the number of j ≥ 0 with U < Tⱼ, where Tⱼ = P(|Z| > (j + ½)h) and U is uniform
on (0, 1). The bits of U are drawn only as far as those comparisons need.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np

from aidp._locks import PROCESS_SETTINGS
from aidp._validation import Floats
from aidp.privacy._laws import NoiseLaw

# Rounding adds about h²/12 to the variance, which is under a millionth of it at this many steps.
_STEPS_PER_DEVIATION = 289
# A 32-bit word holds the sign, in its lowest bit, and this many leading bits of U.
_BITS = 31
# Most words are settled by their first 16 bits, which leaves this many unread.
_UNREAD = 15


def table_step(law: NoiseLaw, scale: Floats | float) -> Floats:
    """The largest power of two that is fine enough and divides every whole number."""
    exponent = np.frexp(scale * math.sqrt(law.variance) / _STEPS_PER_DEVIATION)[1] - 1
    return np.ldexp(1.0, np.minimum(exponent, 0))


def table_length(law: NoiseLaw, scale: Floats | float) -> Floats:
    return np.ceil(law.reach * scale / table_step(law, scale)) + 1


class CertifiedTable:
    """The noise of one law at one scale, which is σ or the Laplace law's b."""

    def __init__(self, law: NoiseLaw, scale: float) -> None:
        self.law, self.scale, self.step = law, scale, float(table_step(law, scale))
        falling = self.thresholds(range(int(table_length(law, scale))), _BITS)
        # With 0 among the thresholds, every word beyond the table ties with one.
        assert falling[-1] == 0
        self._rising = np.array(falling[::-1], dtype=np.uint32)
        # Words that share their first bits have one size, unless a threshold lies among them.
        firsts = np.arange(0, 2**_BITS, 2**_UNREAD, dtype=np.uint32)
        self._guide = (len(falling) - self._rising.searchsorted(firsts)).astype(np.int32)
        self._guide[self._rising >> _UNREAD] = -1

    def thresholds(self, indices: Sequence[int], bits: int) -> list[int]:
        """⌊2^bits·Tⱼ⌋ for each j, from balls that hold the true value and fix its floor."""
        from flint import arb, ctx

        precision = bits + 33
        while True:
            # A ball holds the true value at any precision, should other code change it meanwhile.
            with PROCESS_SETTINGS, ctx.workprec(precision):
                half_step = arb(self.step) / arb(self.scale) / 2
                tails = self.law.exact_tails(half_step * (2 * j + 1) for j in indices)
                floors = [(tail * 2**bits).floor().unique_fmpz() for tail in tails]
            if all(floor is not None for floor in floors):
                return list(map(int, floors))
            precision *= 2

    def measure(self, values: Floats, random_bytes: Callable[[int], bytes]) -> Floats:
        """Each whole value plus its noise, added exactly and then rounded to a double."""
        words = np.frombuffer(random_bytes(4 * values.size), "<u4")
        signs, prefixes = 1 - 2 * (words & 1).view(np.int32), words >> 1
        sizes = self._guide.take(prefixes >> _UNREAD)

        close = np.flatnonzero(sizes < 0)
        not_above = self._rising.searchsorted(prefixes[close], side="right")
        sizes[close] = len(self._rising) - not_above
        # The product is exact, and never −0.0, which would show the sign of a value of −0.0.
        noisy = values + signs * sizes * self.step

        for tied in close[self._rising[not_above - 1] == prefixes[close]]:
            size = self._settle(int(sizes[tied]), int(prefixes[tied]), random_bytes)
            noise = int(signs[tied]) * size * Fraction(self.step)
            noisy[tied] = float(int(values[tied]) + noise)
        return noisy

    def _settle(self, size: int, prefix: int, random_bytes: Callable[[int], bytes]) -> int:
        """Go on counting from j = `size`, drawing more bits of U whenever they tie with Tⱼ's."""
        bits = _BITS
        while True:
            [threshold] = self.thresholds([size], bits)
            if prefix > threshold:
                return size
            if prefix < threshold:
                size += 1
            else:
                prefix = prefix << 32 | int.from_bytes(random_bytes(4), "little")
                bits += 32


# A table is public and holds no random state, so releases and forked processes can share it.
certified_table = lru_cache(maxsize=32)(CertifiedTable)
