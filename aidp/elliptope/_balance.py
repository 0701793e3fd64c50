"""Corollary 1: a correlation matrix can annihilate a vector just when it is balanced."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aidp._errors import InputError
from aidp._validation import Floats, finite_array
from aidp.elliptope._dense import scaled_to_one

# Slack this close to zero is the boundary: (0.1, 0.7, 0.8) misses it by rounding alone.
BALANCE_TOLERANCE = 1e-14


def is_balanced(vector: ArrayLike) -> bool | NDArray[np.bool_]:
    """Say whether no entry outweighs all the others together (equation (7)).

    Parameters
    ----------
    vector : (..., n) array_like
        One vector, or a stack of them. An excess below one part in 10¹⁴ counts as rounding.

    Examples
    --------
    >>> is_balanced([1, -2, 3]), is_balanced([1, 2, 4])
    (True, False)
    """
    sizes = np.abs(finite_array("vector", vector, range(1, 5)))
    if sizes.shape[-1] == 0:
        raise InputError(f"vector must have at least one entry, got shape {sizes.shape}")
    total = scaled_to_one(sizes).sum(axis=-1)
    balanced = (total - 2 >= -BALANCE_TOLERANCE) | (total == 0)
    return balanced if balanced.ndim else bool(balanced)


def balance_witness(vector: Floats) -> Floats:
    """Return y with Σyᵢ < 0 and Σyᵢxᵢ² ≥ 0 whenever b·x = 0, for each unbalanced b.

    With m the largest entry and S the sum of the other |bᵢ|, Cauchy–Schwarz gives
    (b_m x_m)² ≤ S Σ|bᵢ|xᵢ². So yᵢ = S|bᵢ| and y_m = −b_m² will do, and Σyᵢ = S² − b_m².
    """
    witness = np.abs(scaled_to_one(vector))
    largest = witness == 1
    witness[largest] = 0
    others = witness.sum(axis=-1, keepdims=True)
    # Going a little towards Σy = 0 keeps the form semidefinite after rounding.
    witness *= others * (1 + (1 - others) / 4)
    witness[largest] = -1
    return witness
