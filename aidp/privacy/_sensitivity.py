"""Theorem 1's a_M: the largest vᵀR⁺v over the differences v between neighbours."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    Indices,
    Matrix,
    MatrixLike,
    one_of,
    row_matrix,
    symmetric_matrix,
)
from aidp.privacy._neighbours import (
    SUPPORT_TOLERANCE,
    Exchange,
    Neighbours,
    changes_invariants,
    move_groups,
)

MAX_COVARIANCE_CELLS = 5_000
MAX_SEARCHED_MOVES = 20_000


@dataclass(frozen=True)
class Precision:
    """The cost vᵀR⁺v as a matrix or a diagonal, valid where `covers(v)` is true."""

    form: Floats
    covers: Callable[[Floats], bool]


def sensitivity(
    covariance: ArrayLike, constraints: MatrixLike, *, neighbours: Neighbours = "move"
) -> float:
    """Return √a_M of Lafferty and Roy's Theorem 1 for any covariance matrix R.

    The noise N(0, σ²R) is μ-Gaussian private with μ = √a_M/σ; `aidp.calibrate` finds σ.

    Parameters
    ----------
    covariance : (n, n) array_like
        R: positive semidefinite, with n ≤ 5,000. It need not keep the invariants.
    constraints : (n,) or (k, n) array_like or sparse array
        The invariants A, which neighbours share.
    neighbours : {"move", "swap"}, aidp.Exchange or (m, n) array_like or sparse array
        As for `aidp.gaussian_mechanism`.

    Raises
    ------
    aidp.InputError
        If the noise has no variance along a difference between neighbours.

    Examples
    --------
    >>> intraclass = 1.5 * np.eye(3) - 0.5
    >>> round(sensitivity(intraclass, np.ones(3)) ** 2, 6)
    1.333333
    """
    rows = row_matrix("constraints", constraints)
    cells = rows.shape[1]
    if cells > MAX_COVARIANCE_CELLS:
        raise InputError(f"covariance can have at most {MAX_COVARIANCE_CELLS} cells, got {cells}")
    matrix = symmetric_matrix("covariance", covariance)
    if len(matrix) != cells:
        raise InputError(f"covariance has {len(matrix)} cells but constraints has {cells}")
    return math.sqrt(worst_cost(_invert(matrix), rows, neighbours))


def worst_cost(precision: Precision, constraints: Matrix, neighbours: Neighbours) -> float:
    """Return a_M, refusing noise whose support misses a neighbour."""
    cells, form = constraints.shape[1], precision.form
    # A subspace holds every difference when it holds one generic mixture of them.
    generic = np.random.default_rng(0).uniform

    if isinstance(neighbours, str):
        one_of("neighbours", neighbours, ("move", "swap"))
        groups = move_groups(constraints)
        mixture = generic(-1, 1, cells)
        mixture -= (np.bincount(groups, mixture) / np.bincount(groups))[groups]
        _require_cover(precision, constraints, mixture[None], mixture)
        if neighbours == "move":
            return float(_move_costs(form, groups).max())
        return _swap_cost(form, groups)

    if isinstance(neighbours, Exchange):
        if math.prod(neighbours.shape) != cells:
            raise InputError(f"neighbours={neighbours} does not fit the {cells} cells")
        table = generic(-1, 1, neighbours.shape)
        table -= table.mean(axis=0)
        table -= table.mean(axis=1, keepdims=True)
        _require_cover(precision, constraints, table.reshape(1, -1), table.ravel())
        return _exchange_cost(form, neighbours.shape)

    steps = sparse.csr_array(row_matrix("neighbours", neighbours))
    if steps.shape[1] != cells or steps.nnz == 0:
        raise InputError(
            f"neighbours must hold non-zero differences of {cells} cells, one in each row; "
            f"got shape {steps.shape} with {steps.nnz} non-zero entries"
        )
    sizes = abs(steps).max(axis=1).toarray()
    mixture = (generic(1, 2, len(sizes)) / np.where(sizes > 0, sizes, 1)) @ steps
    _require_cover(precision, constraints, steps, mixture)
    weighted = steps * form if form.ndim == 1 else steps @ form
    return float((steps * weighted).sum(axis=1).max())


def _require_cover(
    precision: Precision, constraints: Matrix, differences: Matrix, mixture: Floats
) -> None:
    changed = changes_invariants(constraints, differences)
    if changed.any():
        which = f" (see row {np.argmax(changed)})" if len(changed) > 1 else ""
        raise InputError(
            f"neighbours must keep the invariants, which are published exactly{which}; "
            "no noise can hide a difference that changes one"
        )
    if not precision.covers(mixture):
        raise InputError(
            "the noise's support does not cover the neighbours: it has no variance along some "
            "difference between them, so there is no finite privacy guarantee"
        )


def _invert(covariance: Floats) -> Precision:
    """Invert on the support. Doubtful variances count as zero, which can only refuse more."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    scale[scale == 0] = scale.max() or 1
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    floor = SUPPORT_TOLERANCE * values[-1]
    if values[0] < -floor:
        raise InputError(
            "covariance must be positive semidefinite; scaled to unit variances, "
            f"it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > floor
    rounding = len(values) * np.finfo(float).eps * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept] - rounding) / scale[:, None]

    def covers(difference: Floats) -> bool:
        scaled = difference / scale
        outside = np.linalg.norm(scaled @ vectors[:, ~kept])
        return bool(outside <= SUPPORT_TOLERANCE * np.linalg.norm(scaled))

    return Precision(root @ root.T, covers)


def _move_costs(form: Floats, groups: Indices) -> Floats:
    """Return the cost of the worst move in each group that has two cells or more."""
    sizes = np.bincount(groups)
    if form.ndim == 1:
        ranked = form[np.lexsort((form, groups))]
        last = np.cumsum(sizes)[sizes > 1] - 1
        return ranked[last] + ranked[last - 1]
    costs = np.zeros(len(sizes))
    np.maximum.at(costs, groups, (_pair_costs(form) * (groups == groups[:, None])).max(axis=1))
    return costs[sizes > 1]


def _pair_costs(form: Floats) -> Floats:
    diagonal = np.diag(form)
    return diagonal + diagonal[:, None] - 2 * form


def _swap_cost(form: Floats, groups: Indices) -> float:
    """Return the worst cost of one move in each of two groups, or of one move alone."""
    separate = float(np.sort(_move_costs(form, groups))[-2:].sum())
    if form.ndim == 1:
        return separate
    # Two moves interact through the form's entries between groups, less their group means.
    same = groups == groups[:, None]
    centre = np.eye(len(groups)) - same / same.sum(axis=0)
    interaction = 8 * float(np.abs(centre @ form @ centre)[~same].max(initial=0))
    if interaction <= SUPPORT_TOLERANCE * separate:
        return separate + interaction
    first, second = np.nonzero(np.triu(same, 1))
    if len(first) > MAX_SEARCHED_MOVES:
        raise InputError(
            "covariance correlates different groups, so 'swap' must search all pairs of moves; "
            f"the limit is {MAX_SEARCHED_MOVES} moves and there are {len(first)}"
        )
    costs, owners = _pair_costs(form)[first, second], groups[first]
    worst = 0.0
    for i, j, cost in zip(first, second, costs, strict=True):
        image = form[i] - form[j]
        added = costs + 2 * np.abs(image[first] - image[second])
        worst = max(worst, cost + added.max(where=owners != groups[i], initial=0))
    return float(worst)


def _exchange_cost(form: Floats, shape: tuple[int, int]) -> float:
    """Search the pairs along the short side: each leaves a move along the long side."""
    lines = np.arange(math.prod(shape)).reshape(shape)
    lines = lines if shape[0] <= shape[1] else lines.T
    if form.ndim == 1:
        table = form[lines]
        pairs = (table[i] + table[i + 1 :] for i in range(len(table) - 1))
        return float(max(np.partition(pair, -2)[:, -2:].sum(axis=1).max() for pair in pairs))
    worst = 0.0
    for one, other in itertools.combinations(lines, 2):
        image = form[one] - form[other]
        worst = max(worst, _pair_costs(image[:, one] - image[:, other]).max())
    return float(worst)
