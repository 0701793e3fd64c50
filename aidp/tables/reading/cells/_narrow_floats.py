"""Recover the decimals that were stored in single or half precision.

Taken at their binary values, 10.1 + 20.2 and 10.4 + 19.9 differ, and an exact total would tell
the two tables apart.

Single precision holds 6 digits and half precision 3, from the largest value to the finest decimal.
A column that needs more, as 1,000,000 beside 0.01 does, is refused.
"""

import numpy as np
from numpy.typing import NDArray

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.model import warn

_MOST_PLACES = 18


def widened(values: NDArray[np.floating], title: str, real: bool) -> NDArray[np.float64]:
    """The doubles of the same decimals. Whole numbers stay as they are."""
    wide, kind = values.astype(np.float64), np.finfo(values.dtype)
    known = np.isfinite(wide)
    if kind.bits >= 64 or not known.any():
        return wide
    largest = float(np.abs(wide[known]).max())
    fault = f"column {title!r} is stored as {kind.dtype}, which"
    if (wide[known] % 1 == 0).all():
        if largest > (limit := 2 ** (kind.nmant + 1)):
            warn(
                f"{fault} rounds whole numbers above {limit:,}. If it has rounded any, the exact "
                "totals are wrong in a way that depends on the counts; store them as integers",
                PrivacyWarning,
            )
        return wide
    if not real:
        return wide  # its fractions will be refused
    # Within the type's digits, one decimal at most is stored as each value.
    for places in range(1, _MOST_PLACES + 1):
        if largest >= 10.0 ** (kind.precision - places):
            break
        decimals = wide.round(places)
        if np.array_equal(decimals[known].astype(values.dtype), values[known]):
            return decimals
    raise InputError(
        f"{fault} holds {kind.precision} digits, and its values need more. Their rounding errors "
        "would show in the exact totals. Take them from their source as doubles or decimals; "
        "converting this column would keep the errors"
    )
