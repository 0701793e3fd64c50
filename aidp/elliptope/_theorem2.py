"""Theorem 2: some correlation matrix has RB = 0 exactly when some smaller one has L_F(C) = 1.

Here F = B₂B₁⁻¹, where the statement prints B⁻¹. The image of the elliptope under the linear
L_F is already closed and convex, so the statement's convex hull matters only for cut matrices.
"""

import math
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from aidp._errors import InfeasibleError, InputError
from aidp._validation import Floats, Indices, MatrixLike
from aidp.solver import (
    MAX_DENSE_CELLS,
    correlation_from_factor,
    echelon,
    max_det,
    small_symmetric,
    weighted_rows,
)

_MAX_SEARCHED_ENTRIES = 5_000_000
_MAX_CUT_CELLS = 16
_CUT_TOLERANCE = 1e-10
# Volumes within this ratio count as tied, so that rounding cannot make the search go round.
_TIE = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Feasibility:
    """The decision of `Reduction.decide`, with its evidence.

    Attributes
    ----------
    feasible : bool
    correlation : ndarray or None
        If feasible, a correlation matrix C of order n − k with L_F(C) = 1.
    witness : ndarray or None
        If not, the witness of `aidp.InfeasibleError` for the constraints Bᵀ and σ = 1.
    """

    feasible: bool
    correlation: Floats | None
    witness: Floats | None


@dataclass(frozen=True, eq=False)
class Reduction:
    """The result of `theorem2`.

    Attributes
    ----------
    pivots, others : ndarray
        The k cells of B₁ and the n − k cells of B₂, each in increasing order.
    f : (n − k, k) ndarray
        F = B₂B₁⁻¹. No entry exceeds 1 in size by more than 1e-12.
    exhaustive : bool
        Whether B₁ has the largest volume of all k×k submatrices. Otherwise no exchange of one
        cell enlarges it, which is all that the bound on F needs.
    """

    pivots: Indices
    others: Indices
    f: Floats
    exhaustive: bool
    _rows: Floats = field(repr=False)

    def operator(self, correlation: ArrayLike) -> Floats:
        """Return L_F(C), the diagonal of FᵀCF."""
        matrix = small_symmetric("correlation", correlation, len(self.others))
        return (self.f * (matrix @ self.f)).sum(axis=0)

    def lift(self, correlation: ArrayLike) -> Floats:
        """Return the R with RB = 0 whose block on `others` is C; L_F(C) is its other diagonal."""
        matrix = small_symmetric("correlation", correlation, len(self.others))
        basis = np.empty((self._rows.shape[1], len(self.others)))
        basis[self.pivots] = -self.f.T
        basis[self.others] = np.eye(len(self.others))
        return basis @ matrix @ basis.T

    def decide(self) -> Feasibility:
        """Decide whether any correlation matrix has L_F(C) = 1, a semidefinite problem.

        Raises
        ------
        ConvergenceError
            If the solver reaches neither a solution nor a witness.
        """
        try:
            factor = max_det(echelon(self._rows)).factor
        except InfeasibleError as error:
            return Feasibility(False, None, error.witness)
        return Feasibility(True, correlation_from_factor(factor[self.others]), None)

    def cut_solution(self) -> Floats | None:
        """Return a mixture C of cut matrices ssᵀ, s = ±1, with L_F(C) = 1, or None.

        This is the paper's sufficient condition, so None proves nothing unless k = 1. It tries
        every cut, takes n − k up to 16, and accepts an error of 1e-10 in L_F(C).
        """
        order = len(self.others)
        if order > _MAX_CUT_CELLS:
            raise InputError(
                f"the search over cut matrices takes n − k up to {_MAX_CUT_CELLS}, got {order}"
            )
        if order == 0:
            return None
        # Importing scipy.optimize would slow every `import aidp`.
        from scipy.optimize import nnls

        signs = 1.0 - 2 * (np.arange(2 ** (order - 1))[:, None] >> np.arange(order) & 1)
        images = np.vstack([(signs @ self.f).T ** 2, np.ones(len(signs))])
        weights, miss = nnls(images, np.ones(len(images)))
        if miss > _CUT_TOLERANCE:
            return None
        return correlation_from_factor(signs.T * np.sqrt(weights))


def theorem2(constraints: MatrixLike, sigma: ArrayLike = 1.0) -> Reduction:
    """Reduce RB = 0, for B = diag(σ)Aᵀ, to Theorem 2's condition L_F(C) = 1.

    Parameters
    ----------
    constraints : (n,) or (k, n) array_like or sparse array
        A, one row per invariant, with n at most 1,000. Redundant rows are dropped. Every B₁ is
        tried when C(n, k)·k² is at most 5 million, as it always is for n ≤ 18.
    sigma : float or (n,) array_like
        The standard deviations.

    Examples
    --------
    >>> reduction = theorem2([3, 5, 4])
    >>> reduction.pivots, reduction.f.ravel()
    (array([1]), array([0.6, 0.8]))
    >>> reduction.operator(reduction.decide().correlation).round(9)
    array([1.])
    >>> theorem2([1, 5, 1]).decide().feasible
    False
    """
    rows = weighted_rows(constraints, sigma, MAX_DENSE_CELLS)
    columns = echelon(rows).T
    cells, rank = columns.shape
    exhaustive = math.comb(cells, rank) * rank**2 <= _MAX_SEARCHED_ENTRIES
    pivots = _largest_volume(columns) if exhaustive else _locally_largest_volume(columns)
    others = np.setdiff1d(np.arange(cells), pivots)
    return Reduction(pivots, others, _coordinates(columns, pivots)[others], exhaustive, rows)


def _coordinates(columns: Floats, pivots: Indices) -> Floats:
    """Return BB₁⁻¹. By Cramer's rule, cell i in place of pivot j scales det B₁ by entry (i, j)."""
    return np.asarray(np.linalg.solve(columns[pivots].T, columns.T).T, np.float64)


def _largest_volume(columns: Floats) -> Indices:
    cells, rank = columns.shape
    choices = np.array(list(combinations(range(cells), rank)), dtype=np.intp)
    return choices[np.argmax(np.linalg.slogdet(columns[choices]).logabsdet)]


def _locally_largest_volume(columns: Floats) -> Indices:
    pivots = linalg.qr(columns.T, mode="r", pivoting=True)[1][: columns.shape[1]].astype(np.intp)
    while (gains := np.abs(_coordinates(columns, pivots))).max() > _TIE:
        cell, place = np.unravel_index(np.argmax(gains), gains.shape)
        pivots[place] = cell
    return np.sort(pivots)
