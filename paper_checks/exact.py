"""Linear algebra over the rationals, for counterexamples that owe nothing to rounding."""

from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Rationals: TypeAlias = NDArray[np.object_]


def rational(values: ArrayLike) -> Rationals:
    """Convert integers, fractions or floats without error."""
    return np.vectorize(Fraction, otypes=[object])(np.asarray(values).astype(object))


def identity(n: int) -> Rationals:
    return rational(np.eye(n))


def intraclass(n: int) -> Rationals:
    """Return the intraclass matrix as section 5.1 prints it."""
    return (1 + Fraction(1, n - 1)) * identity(n) - Fraction(1, n - 1)


def rank(matrix: ArrayLike) -> int:
    return len(_reduce(matrix)[1])


def inverse(matrix: Rationals) -> Rationals:
    n = len(matrix)
    reduced, pivots = _reduce(np.hstack([matrix, identity(n)]))
    if pivots != list(range(n)):
        raise ZeroDivisionError("the matrix is singular")
    return reduced[:, n:]


def null_space(matrix: ArrayLike) -> Rationals:
    """Return a basis of the null space, one vector per row."""
    reduced, pivots = _reduce(matrix)
    free = [column for column in range(reduced.shape[1]) if column not in pivots]
    basis = identity(reduced.shape[1])[free]
    basis[:, pivots] = -reduced[: len(pivots), free].T
    return basis


def is_psd(matrix: Rationals) -> bool:
    """Decide by Schur complements whether a symmetric matrix is positive semidefinite."""
    while len(matrix):
        corner, edge, matrix = matrix[0, 0], matrix[0, 1:], matrix[1:, 1:]
        if corner < 0 or (corner == 0 and edge.any()):
            return False
        if corner > 0:
            matrix = matrix - np.outer(edge, edge) / corner
    return True


def is_solution(matrix: Rationals, rows: ArrayLike) -> bool:
    """Decide whether R is a correlation matrix with RB = 0, where `rows` is Bᵀ."""
    return bool(
        (matrix == matrix.T).all()
        and (matrix.diagonal() == 1).all()
        and not np.any(rational(rows) @ matrix)
        and is_psd(matrix)
    )


def _reduce(matrix: ArrayLike) -> tuple[Rationals, list[int]]:
    """Return the reduced row echelon form and its pivot columns."""
    rows = np.atleast_2d(rational(matrix))
    pivots: list[int] = []
    for column in range(rows.shape[1]):
        top = len(pivots)
        if (candidates := np.flatnonzero(rows[top:, column])).size:
            rows[[top, top + candidates[0]]] = rows[[top + candidates[0], top]]
            leading = rows[top] / rows[top, column]
            rows -= np.outer(rows[:, column], leading)
            rows[top] = leading
            pivots.append(column)
    return rows, pivots
