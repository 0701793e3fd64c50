"""Theorem 1's a_M: the largest vᵀR⁺v over the differences v between neighbours."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    Indices,
    Matrix,
    MatrixLike,
    input_rounding,
    one_of,
    row_matrix,
    symmetric_matrix,
)
from aidp.privacy._costs import exchange_cost, move_costs, swap_cost, trade_cost
from aidp.privacy._neighbours import (
    MAX_SEARCHED_GROUPS,
    SUPPORT_TOLERANCE,
    Exchange,
    Neighbours,
    changes_invariants,
    find_trades,
    move_groups,
    rows_scaled_to_one,
    spanning_exchanges,
    spanning_moves,
)

# a_M, and differences that span the neighbours, or as many of them as were listed.
_WorstCase: TypeAlias = tuple[float, sparse.csr_array]

MAX_COVARIANCE_CELLS = 5_000


@dataclass(frozen=True)
class Precision:
    """The cost vᵀR⁺v as a matrix or a diagonal, valid where `covers(v / scale)` is true."""

    form: Floats
    scale: Floats
    rank: int
    covers: Callable[[Floats], bool]


def sensitivity(
    covariance: ArrayLike, constraints: MatrixLike, *, neighbours: Neighbours = "move"
) -> float:
    """Return √a_M of Lafferty and Roy's Theorem 1 for any covariance matrix R.

    The noise N(0, σ²R) is μ-Gaussian private with μ = √a_M/σ; `aidp.calibrate` finds σ.

    Parameters
    ----------
    covariance : (n, n) array_like
        R: positive semidefinite, with n ≤ 5,000. It need not keep the invariants. The result
        is raised by as much as the rounding error of R's type can hide.
    constraints : (n,) or (k, n) array_like or sparse array
        The invariants A, which neighbours share.
    neighbours : {"move", "swap"}, aidp.Exchange or (m, n) array_like or sparse array
        As for `aidp.gaussian_mechanism`. If R correlates different groups, "swap" takes at most
        20,000 distinct moves. Beyond 20 million comparisons of trades, it gives an upper bound.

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
    return math.sqrt(worst_case(_invert(matrix, input_rounding(covariance)), rows, neighbours)[0])


def worst_case(precision: Precision, constraints: Matrix, neighbours: Neighbours) -> _WorstCase:
    """Return the worst case, or refuse noise whose support misses a neighbour."""
    cells, form = constraints.shape[1], precision.form
    if isinstance(neighbours, str):
        one_of("neighbours", neighbours, ("move", "swap"))
        cost, steps = (_worst_move if neighbours == "move" else _worst_swap)(precision, constraints)
    elif isinstance(neighbours, Exchange):
        if math.prod(neighbours.shape) != cells:
            raise InputError(f"neighbours={neighbours} does not fit the {cells} cells")
        steps = spanning_exchanges(neighbours.shape)
        _require_cover(precision, constraints, steps, dimension=steps.shape[0])
        cost = exchange_cost(form, neighbours.shape)
    else:
        steps = sparse.csr_array(row_matrix("neighbours", neighbours))
        if steps.shape[1] != cells or steps.nnz == 0:
            raise InputError(
                f"neighbours must hold non-zero differences of {cells} cells, one in each row; "
                f"got shape {steps.shape} with {steps.nnz} non-zero entries"
            )
        _require_cover(precision, constraints, steps, dimension=1)
        with np.errstate(over="ignore"):
            cost = (steps * (steps * form if form.ndim == 1 else steps @ form)).sum(axis=1).max()
    # Underflow would pass for a neighbour that needs no noise at all.
    if not 1e-280 < cost < math.inf:
        raise InputError(
            "the neighbours and the standard deviations differ too much in scale for "
            f"floating-point arithmetic (a_M came out as {cost:.3g}); rescale them. "
            "gaussian_mechanism takes the size of the differences apart, as contribution="
        )
    return float(cost), steps


def _worst_move(precision: Precision, constraints: Matrix) -> _WorstCase:
    groups = move_groups(constraints)
    moves = spanning_moves(groups, precision.scale)
    if (cell := _unprotected_cell(constraints, moves.indices)) is not None:
        raise InputError(
            f"no record can move into or out of cell {cell} without changing an invariant, so "
            "neighbours 'move' would not protect it; pass 'swap' if two records can trade totals, "
            "aidp.Exchange(shape) for a two-way table, or a matrix of differences"
        )
    _require_cover(precision, constraints, moves, dimension=moves.shape[0])
    return move_costs(precision.form, groups).max(), moves


def _worst_swap(precision: Precision, constraints: Matrix) -> _WorstCase:
    groups = move_groups(constraints)
    moves, trades = spanning_moves(groups, precision.scale), find_trades(constraints, groups)
    steps = sparse.vstack([moves, trades.steps(groups, precision.scale)], format="csr")
    partial = f" (not every swap is listed beyond {MAX_SEARCHED_GROUPS} overlapping groups)"
    if (cell := _unprotected_cell(constraints, steps.indices)) is not None:
        raise InputError(
            f"found no swap that takes a record into or out of cell {cell} and keeps the "
            f"invariants{'' if trades.complete else partial}, so neighbours 'swap' would not "
            "protect it; pass a matrix of differences"
        )
    _require_cover(precision, constraints, steps, dimension=moves.shape[0])
    if not (trades.complete or _covers_kernel(precision, constraints)):
        raise InputError(
            "the noise's support could not be shown to hold every difference that keeps the "
            f"invariants{partial}, so no finite privacy guarantee is certain"
        )
    return max(swap_cost(precision.form, groups), trade_cost(precision.form, groups, trades)), steps


def _unprotected_cell(constraints: Matrix, reached: Indices) -> int | None:
    """Return a cell under an invariant that no neighbour changes, or cell 0 if none changes."""
    unprotected = (constraints != 0).sum(axis=0) > 0
    unprotected[reached] = False
    return int(np.argmax(unprotected)) if unprotected.any() or len(reached) == 0 else None


def _covers_kernel(precision: Precision, constraints: Matrix) -> bool:
    """Say whether the support holds a generic vector of ker A, and so all of it."""
    # Importing this would slow every `import aidp`.
    from scipy.sparse.linalg import lsqr

    scale = precision.scale / precision.scale.max()
    rows = rows_scaled_to_one((rows_scaled_to_one(constraints) * scale).tocsr())
    rows = (rows / np.sqrt(np.maximum(rows.power(2).sum(axis=1), 1))[:, None]).tocsr()
    vector = np.random.default_rng(0).standard_normal(rows.shape[1])
    for _ in range(2):
        vector -= rows.T @ lsqr(rows.T, vector, atol=1e-14, btol=0, iter_lim=2_000)[0]
    return np.abs(rows @ vector).max() < SUPPORT_TOLERANCE / 100 and precision.covers(vector)


def _require_cover(
    precision: Precision, constraints: Matrix, steps: sparse.csr_array, *, dimension: int
) -> None:
    """Refuse unless the support holds the steps, which span at least `dimension` directions."""
    changed = changes_invariants(constraints, steps)
    if changed.any():
        cells = steps[[np.argmax(changed)]].indices
        raise InputError(
            "neighbours must keep the invariants, which are published exactly, but the "
            f"difference on cells {', '.join(map(str, cells[:8]))} changes one"
        )
    # A subspace holds every step when it holds one generic mixture of them. Each step gets the
    # same size in standard deviations, so that none hides another's miss.
    scaled = rows_scaled_to_one((rows_scaled_to_one(steps) / precision.scale).tocsr())
    mixture = np.random.default_rng(0).uniform(1, 2, steps.shape[0]) @ scaled
    if precision.rank < dimension or not precision.covers(mixture):
        raise InputError(
            "the noise's support does not cover the neighbours: it has no variance along some "
            "difference between them, so there is no finite privacy guarantee"
        )


def _invert(covariance: Floats, entry_error: float) -> Precision:
    """Invert on the support. Doubtful variances count as zero, which can only refuse more."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    silent = scale == 0
    scale[silent] = 1
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    # The rounding of the entries can move an eigenvalue this far.
    doubt = entry_error * float(np.linalg.norm(values))
    floor = max(SUPPORT_TOLERANCE * values[-1], 2 * doubt)
    if values[0] < -floor:
        raise InputError(
            "covariance must be positive semidefinite; scaled to unit variances, "
            f"it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > floor
    root = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    # Any cost can lose this fraction to rounding, in the eigenvalues or in its own sum.
    error = max(4 * len(values) * np.finfo(float).eps * values[-1], 2 * doubt)
    rounding = error / values[kept].min(initial=np.inf)
    tolerance = max(SUPPORT_TOLERANCE, entry_error)

    def covers(scaled: Floats) -> bool:
        outside = np.linalg.norm(scaled @ vectors[:, ~kept])
        return bool(outside <= tolerance * np.linalg.norm(scaled)) and not any(scaled[silent])

    return Precision(root @ root.T * (1 + rounding), scale, root.shape[1], covers)
