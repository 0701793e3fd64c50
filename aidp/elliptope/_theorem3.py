"""Theorem 3: the solutions of RB = 0 of maximal rank are the relative interior of a face."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from aidp._errors import InputError
from aidp._validation import Floats, MatrixLike, input_rounding, positive, probability
from aidp.solver import (
    MAX_DENSE_CELLS,
    correlation_from_factor,
    echelon,
    max_det,
    scaled_to_one,
    small_symmetric,
    weighted_rows,
)


@dataclass(frozen=True, eq=False)
class Face:
    """The result of `face`: the correlation matrices Y with ``constraints @ Y = 0``.

    Attributes
    ----------
    constraints : (n − rank, n) ndarray
        Orthonormal rows that span the kernel of the matrix.
    rank : int
        The rank of the matrix, which is the largest in the face.
    dimension : int
        The dimension of the face as a convex set; 0 for an extreme point.
    """

    constraints: Floats
    rank: int
    dimension: int


def face(matrix: ArrayLike, *, tolerance: float | None = None) -> Face:
    """Return the smallest face of the elliptope that holds a correlation matrix (Lemma 2).

    Parameters
    ----------
    matrix : (n, n) array_like
        A correlation matrix, with n at most 5,000.
    tolerance : float, optional
        Eigenvalues, and errors in the diagonal, up to this size count as zero. By default 10⁻⁹,
        or the rounding error of a matrix held in single or half precision.

    Examples
    --------
    >>> edge = face([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    >>> edge.rank, edge.dimension
    (2, 1)
    """
    correlation, tolerance = _correlation(matrix, tolerance)
    values, vectors = np.linalg.eigh(correlation)
    support = vectors[:, values > tolerance]
    rank = support.shape[1]
    # The face is the matrices V S Vᵀ, less one degree of freedom for each independent equation
    # vᵢᵀSvᵢ = 1. Squared cosines between the vᵢ are the Gram matrix of those equations.
    equations = _rank(correlation_from_factor(support) ** 2, tolerance)
    return Face(vectors[:, values <= tolerance].T, rank, rank * (rank + 1) // 2 - equations)


def in_relative_interior(
    matrix: ArrayLike,
    constraints: MatrixLike,
    sigma: ArrayLike = 1.0,
    *,
    tolerance: float | None = None,
) -> bool:
    """Say whether a solution of RB = 0 is in the relative interior of all the solutions.

    The maximal rank, which may be below n − k, is that of the maximum-entropy solution.

    Parameters
    ----------
    matrix : (n, n) array_like
        A correlation matrix with RB = 0 for B = diag(σ)Aᵀ; any other is refused.
    constraints : (n,) or (k, n) array_like or sparse array
        A, one row per invariant, with n at most 1,000.
    sigma : float or (n,) array_like
        The standard deviations.
    tolerance : float, optional
        Eigenvalues, errors in the diagonal and relative errors in RB up to this size count
        as zero. The default is as for `face`.

    Examples
    --------
    >>> signs = np.array([1, 1, -1, -1])
    >>> in_relative_interior(np.outer(signs, signs), [1, 1, 1, 1])
    False
    >>> in_relative_interior(np.outer(signs, signs), [1, 1, -1, 3])  # the only solution
    True
    """
    solution, centre, tolerance = _solution_and_centre(matrix, constraints, sigma, tolerance)
    return _rank(solution, tolerance) >= _rank(centre, tolerance)


def maximal_rank_perturbation(
    matrix: ArrayLike,
    constraints: MatrixLike,
    sigma: ArrayLike = 1.0,
    *,
    radius: float,
    tolerance: float | None = None,
) -> Floats:
    """Return U with ‖U‖ < radius such that R + U is a solution of RB = 0 of maximal rank.

    U = λ(R₀ − R) for the maximum-entropy solution R₀, or zero if R has maximal rank already.
    The paper's proof prints the opposite sign, and omits λ ≤ 1.

    Parameters
    ----------
    matrix, constraints, sigma, tolerance
        As for `in_relative_interior`.
    radius : float
        The bound on the Frobenius norm. The new eigenvalues shrink with it, so a radius near
        `tolerance` gives a rank that only a smaller tolerance can see.

    Examples
    --------
    >>> vertex = np.outer([1, 1, -1, -1], [1, 1, -1, -1])
    >>> nudge = maximal_rank_perturbation(vertex, [1, 1, 1, 1], radius=1e-3)
    >>> face(vertex).rank, face(vertex + nudge).rank
    (1, 3)
    """
    radius = positive("radius", radius)
    solution, centre, tolerance = _solution_and_centre(matrix, constraints, sigma, tolerance)
    if _rank(solution, tolerance) >= _rank(centre, tolerance):
        return np.zeros_like(solution)
    inward = centre - solution
    return min(1.0, radius / (2 * float(np.linalg.norm(inward)))) * inward


def _rank(matrix: Floats, tolerance: float) -> int:
    return int(np.count_nonzero(np.linalg.eigvalsh(matrix) > tolerance))


def _correlation(
    value: ArrayLike, tolerance: float | None, cells: int | None = None
) -> tuple[Floats, float]:
    """Return the checked matrix, and the tolerance to judge it by."""
    matrix = small_symmetric("matrix", value, cells)
    if tolerance is None:
        tolerance = max(1e-9, input_rounding(value) * float(np.linalg.norm(matrix.clip(-1, 1))))
    else:
        tolerance = probability("tolerance", tolerance)
    cell = np.argmax(np.abs(matrix.diagonal() - 1))
    if abs(matrix[cell, cell] - 1) > tolerance:
        raise InputError(
            f"matrix must have a unit diagonal, got matrix[{cell}, {cell}] = {matrix[cell, cell]}"
        )
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -tolerance:
        raise InputError(f"matrix must be positive semidefinite, got an eigenvalue of {lowest:.3g}")
    return matrix, tolerance


def _solution_and_centre(
    matrix: ArrayLike, constraints: MatrixLike, sigma: ArrayLike, tolerance: float | None
) -> tuple[Floats, Floats, float]:
    """Return the checked matrix, the maximum-entropy solution, and the tolerance."""
    rows = weighted_rows(constraints, sigma, MAX_DENSE_CELLS)
    solution, tolerance = _correlation(matrix, tolerance, rows.shape[1])
    scaled = scaled_to_one(rows)
    missed = np.abs(scaled @ solution).max(axis=1) > tolerance * np.abs(scaled).sum(axis=1)
    if missed.any():
        raise InputError(
            f"matrix must satisfy the constraints, but it misses row {np.argmax(missed)}"
        )
    return solution, correlation_from_factor(max_det(echelon(rows)).factor), tolerance
