"""Corollary 1: a correlation matrix can annihilate a vector just when it is balanced.

A balanced vector folds into a triangle, which gives a solution of rank 2. That is our reading of
section 5.2's construction.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from aidp._errors import InfeasibleError, InputError
from aidp._validation import Floats, Indices, finite_array, input_rounding
from aidp.solver import BALANCE_TOLERANCE, balance_witness, scaled_to_one


def is_balanced(vector: ArrayLike) -> bool | NDArray[np.bool_]:
    """Say whether no entry outweighs all the others together (equation (7)).

    Parameters
    ----------
    vector : (..., n) array_like
        One vector, or a stack of them. An excess below one part in 10¹⁴ counts as rounding,
        or below 5 in 10⁷ for single precision.

    Examples
    --------
    >>> is_balanced([1, -2, 3]), is_balanced([1, 2, 4])
    (True, False)
    """
    sizes = np.abs(finite_array("vector", vector, range(1, 5)))
    if sizes.shape[-1] == 0:
        raise InputError(f"vector must have at least one entry, got shape {sizes.shape}")
    total = scaled_to_one(sizes).sum(axis=-1)
    balanced = (total - 2 >= -max(BALANCE_TOLERANCE, input_rounding(vector))) | (total == 0)
    return balanced if balanced.ndim else bool(balanced)


def rank_two_factor(vector: ArrayLike, *, groups: ArrayLike | None = None) -> Floats:
    """Return unit rows U with ``vector @ U = 0``, so that R = UUᵀ has rank at most 2.

    The magnitudes are split into three groups whose sums are the sides of a triangle, and
    each cell takes the direction of its side, reversed if its entry is negative.

    Parameters
    ----------
    vector : (..., n) array_like
        One balanced vector along the last axis, or many.
    groups : (n,) array_like of 0, 1 and 2, optional
        The side of each cell. By default the cell at which the running sum of magnitudes
        reaches half the total is side 1, between the cells of side 0 and those of side 2.

    Returns
    -------
    (..., n, 2) ndarray

    Raises
    ------
    InfeasibleError
        If a vector is unbalanced. The witness is that of the first such vector, with σ = 1.
    InputError
        If the vectors are balanced but the sums over `groups` form no triangle.

    Examples
    --------
    >>> factor = rank_two_factor([3, 4, 5])
    >>> factor.round(6) + 0
    array([[ 1. ,  0. ],
           [ 0. ,  1. ],
           [-0.6, -0.8]])
    """
    values = finite_array("vector", vector, range(1, 5))
    _require_balance(values, is_balanced(vector))
    lengths = np.abs(scaled_to_one(values))
    side = _split(lengths) if groups is None else _checked_groups(groups, lengths.shape)
    sums = np.stack([np.where(side == each, lengths, 0).sum(-1) for each in range(3)], axis=-1)
    slack = sums.sum(-1) - 2 * sums.max(-1)
    if groups is not None and not np.all(is_balanced(sums) | (slack >= -input_rounding(vector))):
        raise InputError("groups must give three sums of magnitudes that form a triangle")
    angle = np.take_along_axis(_headings(sums), side, axis=-1)
    directions = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    return np.where(values[..., None] < 0, -directions, directions)


def _require_balance(values: Floats, balanced: ArrayLike) -> None:
    unbalanced = np.logical_not(balanced)
    if not unbalanced.any():
        return
    where = np.unravel_index(np.argmax(unbalanced), unbalanced.shape)
    largest = np.argmax(np.abs(values[where]))
    place = ", ".join(map(str, (*where, largest)))
    raise InfeasibleError(
        f"vector is not balanced: vector[{place}] = {values[where][largest]} is larger in "
        "magnitude than all the other entries together",
        balance_witness(values[where]),
    )


def _split(lengths: Floats) -> Indices:
    running = lengths.cumsum(-1)
    middle = np.argmax(running >= running[..., -1:] / 2, axis=-1, keepdims=True)
    return 1 + np.sign(np.arange(lengths.shape[-1]) - middle)


def _checked_groups(groups: ArrayLike, shape: tuple[int, ...]) -> Indices:
    side = finite_array("groups", groups, (1,))
    if side.size != shape[-1] or not np.isin(side, (0, 1, 2)).all():
        raise InputError(f"groups must hold 0, 1 or 2 for each of {shape[-1]} cells, got {side}")
    return np.broadcast_to(side.astype(np.intp), shape)


def _headings(sides: Floats) -> Floats:
    """Return the direction of each side, as an angle, on a walk round the triangle."""
    # The half-angle formula closes even a needle to rounding error; the law of cosines does not.
    half = sides.sum(-1, keepdims=True) / 2
    spare = np.sqrt(np.maximum(half - sides, 0))
    adjacent = np.roll(spare, 1, -1) * np.roll(spare, 2, -1)
    opposite = 2 * np.arctan2(adjacent, np.sqrt(half) * spare)
    # A side of length zero leaves two angles at 0/0; the straight angle faces the longest side.
    longest = np.arange(3) == np.argmax(sides, axis=-1, keepdims=True)
    opposite += longest * (np.pi - opposite.sum(-1, keepdims=True))
    _, second, third = np.moveaxis(opposite, -1, 0)
    return np.stack([np.zeros_like(second), np.pi - third, np.pi + second], -1)
