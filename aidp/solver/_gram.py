"""Solves with the k×k matrix M = B·diag(w)·Bᵀ of the invariants.

Rows with disjoint cells give M a diagonal corner, which is eliminated first. So a table costs
the cube of its short side only. A cell that dominates such a row is eliminated together with it,
as a 2×2 pivot, since its weight w = 1/y may be huge, infinite or negative.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from aidp._errors import ConvergenceError
from aidp._validation import Floats, Indices, Matrix, dense
from aidp.solver._limits import check_overlap

# Rounding errors in the variances grow by this factor at most.
_MAX_AMPLIFICATION = 1e5
_NO_CELLS = np.empty(0, dtype=np.intp)


class Arrow(NamedTuple):
    """The parts [[diag(corner), cross], [crossᵀ, rest]] of a symmetric k×k matrix."""

    corner: Floats
    cross: Floats
    rest: Floats


class PivotedCells(NamedTuple):
    """Cells that each dominate a disjoint row, and their law under that row alone.

    With b the cell's entry and T = Σwᵢbᵢ² over the rest of the row, the pivot is b² + yT.
    """

    cells: Indices
    totals: Floats
    pivots: Floats
    # One row for each cell: its covariances with the totals of the overlapping rows.
    covariances: Floats

    @property
    def variances(self) -> Floats:
        return self.totals / self.pivots


class Rows:
    """The rows of B, the disjoint ones first, with the products that M needs."""

    def __init__(self, matrix: Matrix, disjoint: int) -> None:
        self.matrix, self.disjoint = matrix, disjoint
        self.overlapping = matrix.shape[0] - disjoint
        # The disjoint row that holds each cell, or `disjoint` where none does.
        self.owners = np.full(matrix.shape[1], disjoint)
        self.entries = np.zeros(matrix.shape[1])
        self._squares = sparse.csr_array((0, matrix.shape[1]))
        if not isinstance(matrix, np.ndarray):
            lengths = np.diff(matrix.indptr[: disjoint + 1])
            cells = matrix.indices[: matrix.indptr[disjoint]]
            self.owners[cells] = np.repeat(np.arange(disjoint), lengths)
            self.entries[cells] = matrix.data[: len(cells)]
            self._others = matrix[disjoint:].tocsc()
            self._products = _pairs(matrix.tocsc(), self._others)
            squares = matrix.data[: len(cells)] ** 2, cells, matrix.indptr[: disjoint + 1]
            self._squares = sparse.csr_array(squares, shape=(disjoint, matrix.shape[1]))

    def corner(self, weights: Floats) -> Floats:
        """Return Σwᵢbᵢ² for each disjoint row."""
        return self._squares @ weights

    def overlapping_columns(self, cells: Indices) -> Floats:
        """Return each cell's entries in the overlapping rows; a disjoint row must hold it."""
        return self._others[:, cells].T.toarray() if len(cells) else np.empty((0, self.overlapping))

    def gram(self, weights: Floats) -> Arrow:
        """Return B·diag(weights)·Bᵀ."""
        if isinstance(self.matrix, np.ndarray):
            rest = (self.matrix * weights) @ self.matrix.T
            return Arrow(np.empty(0), np.empty((0, len(rest))), rest)
        columns = (weights @ self._products).reshape(self.matrix.shape[0], self.overlapping)
        return Arrow(self.corner(weights), columns[: self.disjoint], columns[self.disjoint :])

    def quadratic(self, arrow: Arrow) -> Floats:
        """Return bᵢᵀSbᵢ for every column bᵢ, which needs no more of S than its arrow."""
        if isinstance(self.matrix, np.ndarray):
            return np.einsum("ki,ki->i", arrow.rest @ self.matrix, self.matrix)
        values = self._products @ np.append(2 * arrow.cross, arrow.rest)
        values += arrow.corner @ self._squares
        return values


@dataclass(frozen=True)
class Gram:
    """M factorised by its Schur complement; `inverse` is the arrow of M⁻¹.

    `reciprocal` is 1/corner. The pivoted cells have 0 in `weights`, and no log w in `log_det`.
    """

    rows: Rows
    weights: Floats
    pivoted: PivotedCells
    reciprocal: Floats
    coupling: Floats
    inverse: Arrow
    log_det: float
    amplification: float

    def project(self, vectors: Floats) -> Floats:
        """Condition each row of `vectors` on Bx = 0: x − WBᵀM⁻¹Bx."""
        first, others = np.split(self.rows.matrix @ vectors.T, [self.rows.disjoint])
        others = self.inverse.rest @ (others - self.coupling.T @ first)
        multipliers = np.vstack([first * self.reciprocal[:, None] - self.coupling @ others, others])
        removed = (multipliers.T @ self.rows.matrix) * self.weights
        cells, _, pivots, covariances = self.pivoted
        own = first[self.rows.owners[cells]].T * (self.rows.entries[cells] / pivots)
        removed[:, cells] = own + (covariances @ others).T
        return vectors - removed

    def project_twice(self, vectors: Floats) -> Floats:
        """Project to rounding error, removing what the conditioning of M left behind."""
        return self.project(self.project(vectors))

    def leverage(self) -> Floats:
        """Return hᵢ = wᵢbᵢᵀM⁻¹bᵢ: the share of its variance that conditioning takes from cell i."""
        return self.weights * self.rows.quadratic(self.inverse)

    def variances(self) -> Floats:
        """Return the variances that are left after conditioning."""
        variances, pivoted = self.weights * (1 - self.leverage()), self.pivoted
        explained = np.vecdot(pivoted.covariances @ self.inverse.rest, pivoted.covariances)
        variances[pivoted.cells] = pivoted.variances - explained
        return variances

    def sandwich(self, change: Arrow) -> Arrow:
        """Return the arrow of M⁻¹·change·M⁻¹."""
        coupling, inverse = self.coupling, self.inverse
        half = change.corner[:, None] / 2 * coupling
        shifted = change.cross - half
        mixed = coupling.T @ shifted
        rest = inverse.rest @ (change.rest - mixed - mixed.T) @ inverse.rest
        shifted -= half
        shifted *= self.reciprocal[:, None]
        carried = coupling @ rest
        corner = change.corner * self.reciprocal**2 + 2 * np.vecdot(inverse.cross, shifted)
        return Arrow(corner + np.vecdot(carried, coupling), shifted @ inverse.rest - carried, rest)

    def require_accuracy(self) -> None:
        if not self.amplification <= _MAX_AMPLIFICATION:
            raise ConvergenceError("the invariants are too close to dependent")


def factorise(rows: Rows, precisions: Floats, pivoted: Indices = _NO_CELLS) -> Gram:
    """Factorise M for w = 1/y of either sign; raise LinAlgError if it is singular.

    The cells in `pivoted` lie in different disjoint rows, and only they may have y = 0.
    """
    others = precisions.astype(np.float64)
    others[pivoted] = np.inf
    gram = rows.gram(weights := 1 / others)
    owners, entries, own = (
        rows.owners[pivoted],
        rows.entries[pivoted, None],
        precisions[pivoted, None],
    )
    columns, totals = rows.overlapping_columns(pivoted), gram.corner[owners, None]
    # A pivoted cell's row of M is multiplied through by y, which leaves nothing to cancel.
    scale = np.ones((rows.disjoint, 1))
    scale[owners] = own
    pivots = scale * gram.corner[:, None]
    pivots[owners] += entries**2
    if not pivots.all():
        raise np.linalg.LinAlgError("a disjoint row has a zero pivot")
    reciprocal = (scale / pivots)[:, 0]
    coupling = reciprocal[:, None] * gram.cross
    coupling[owners] += entries * columns / pivots[owners]
    covariances = (totals * columns - entries * gram.cross[owners]) / pivots[owners]
    eliminated = PivotedCells(pivoted, totals[:, 0], pivots[owners, 0], covariances)

    schur = gram.rest - gram.cross.T @ coupling + columns.T @ covariances
    rest = np.linalg.inv(schur).astype(np.float64, copy=False)
    cross = coupling @ -rest
    inverse = Arrow(reciprocal - np.vecdot(cross, coupling), cross, rest)
    log_det = np.log(np.abs(pivots)).sum() + np.linalg.slogdet(schur).logabsdet
    terms = gram.rest.diagonal() + eliminated.variances @ columns**2
    amplification = np.abs(rest.diagonal() * terms).max(initial=1)
    return Gram(rows, weights, eliminated, reciprocal, coupling, inverse, log_det, amplification)


def independent_gram(matrix: Matrix) -> Gram:
    """Factorise M for w = 1, without the redundant rows; raise if those are not clear-cut."""
    count, size = matrix.shape
    used = np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data)
    is_dense = count * size <= 4 * used
    ordered, disjoint = (
        (dense(matrix), 0) if is_dense else _disjoint_first(sparse.csr_array(matrix))
    )
    check_overlap(ordered, disjoint)
    corner = (ordered[:disjoint] ** 2).sum(axis=1)
    cross, rest = np.split(dense(ordered @ ordered[disjoint:].T), [disjoint])
    norms = np.sqrt(rest.diagonal())
    schur = (rest - cross.T @ (cross / corner[:, None])) / norms / norms[:, None]
    # Pivoting drops the rows that the others imply most accurately.
    _, pivots, rank, _ = lapack.dpstrf(schur, tol=1 / _MAX_AMPLIFICATION)
    rank = rank if schur.max(initial=0) > 1 / _MAX_AMPLIFICATION else 0
    if disjoint + rank == count:
        return factorise(Rows(ordered, disjoint), np.ones(size))
    kept = np.append(np.arange(disjoint), disjoint + np.sort(pivots[:rank] - 1))
    gram = factorise(Rows(ordered[kept], disjoint), np.ones(size))
    probes = gram.project_twice(np.random.default_rng(0).standard_normal((2, size))).T
    if (np.abs(matrix @ probes) > 1e-13 * (abs(matrix) @ np.ones((size, 1)))).any():
        raise ConvergenceError("the invariants are too close to dependent")
    return gram


def _disjoint_first(matrix: sparse.csr_array) -> tuple[sparse.csr_array, int]:
    """Pick disjoint rows greedily, the shortest first, so that many are picked."""
    taken = np.zeros(matrix.shape[1], dtype=bool)
    picked = np.zeros(matrix.shape[0], dtype=bool)
    starts = matrix.indptr.tolist()
    for row in np.argsort(np.diff(starts), kind="stable").tolist():
        cells = matrix.indices[starts[row] : starts[row + 1]]
        if not np.count_nonzero(taken[cells]):
            taken[cells] = picked[row] = True
    return matrix[np.argsort(~picked, kind="stable")], int(picked.sum())


def _pairs(left: sparse.csc_array, right: sparse.csc_array) -> sparse.csr_array:
    """Return the matrix whose row i is the Kronecker product of the two i-th columns."""
    widths = np.diff(right.indptr)
    repeats = np.repeat(widths, np.diff(left.indptr))
    starts = np.repeat(right.indptr[:-1], np.diff(left.indptr))
    partners = np.repeat(starts - np.cumsum(repeats) + repeats, repeats)
    partners += np.arange(len(partners))
    data = np.repeat(left.data, repeats)
    data *= right.data[partners]
    places = np.repeat(left.indices.astype(np.intp) * right.shape[0], repeats)
    places += right.indices[partners]
    pointers = np.append(0, np.cumsum(widths * np.diff(left.indptr)))
    shape = left.shape[1], left.shape[0] * right.shape[0]
    return sparse.csr_array((data, places, pointers), shape=shape)
