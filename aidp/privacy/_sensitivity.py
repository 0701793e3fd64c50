"""Theorem 1's a_M: the largest vᵀR⁺v over the differences v between neighbours."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    Matrix,
    MatrixLike,
    one_of,
    row_matrix,
    symmetric_matrix,
)
from aidp.privacy._costs import exchange_cost, move_costs, swap_cost
from aidp.privacy._neighbours import (
    SUPPORT_TOLERANCE,
    Exchange,
    Neighbours,
    changes_invariants,
    move_groups,
    rows_scaled_to_one,
    spanning_exchanges,
    spanning_moves,
)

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
    if isinstance(neighbours, str):
        one_of("neighbours", neighbours, ("move", "swap"))
        groups = move_groups(constraints)
        steps = spanning_moves(groups, precision.scale)
        _require_cover(precision, constraints, steps, dimension=steps.shape[0])
        cost = move_costs(form, groups).max() if neighbours == "move" else swap_cost(form, groups)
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
            f"floating-point arithmetic (a_M came out as {cost:.3g}); rescale them"
        )
    return float(cost)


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


def _invert(covariance: Floats) -> Precision:
    """Invert on the support. Doubtful variances count as zero, which can only refuse more."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    silent = scale == 0
    scale[silent] = 1
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    floor = SUPPORT_TOLERANCE * values[-1]
    if values[0] < -floor:
        raise InputError(
            "covariance must be positive semidefinite; scaled to unit variances, "
            f"it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > floor
    root = vectors[:, kept] / np.sqrt(values[kept]) / scale[:, None]
    # Any cost can lose this fraction to rounding, in the eigenvalues or in its own sum.
    rounding = 4 * len(values) * np.finfo(float).eps * (values[-1] / values[kept]).max(initial=0)

    def covers(scaled: Floats) -> bool:
        outside = np.linalg.norm(scaled @ vectors[:, ~kept])
        return bool(outside <= SUPPORT_TOLERANCE * np.linalg.norm(scaled)) and not any(
            scaled[silent]
        )

    return Precision(root @ root.T * (1 + rounding), scale, root.shape[1], covers)
