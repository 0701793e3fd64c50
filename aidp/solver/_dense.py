"""Arguments and linear algebra shared by the routines that hold an n×n matrix."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from aidp._errors import InputError
from aidp._validation import (
    Floats,
    MatrixLike,
    dense,
    positive_per_cell,
    row_matrix,
    symmetric_matrix,
)
from aidp.solver._limits import MAX_CELLS, check_size

EPS = float(np.finfo(np.float64).eps)
# An entry, or a whole row, that has cancelled down to this fraction of its terms is zero.
_CANCELLED_ENTRY = 2e-14
_CANCELLED_ROW = 1e-12


def small_symmetric(name: str, value: ArrayLike, cells: int | None = None) -> Floats:
    """Return a symmetric copy of a matrix within the size limit, of order `cells` if given."""
    check_size(max(getattr(value, "shape", ()), default=0))
    matrix = symmetric_matrix(name, value)
    check_size(len(matrix))
    if cells is not None and len(matrix) != cells:
        raise InputError(f"{name} must have shape {(cells, cells)}, got {matrix.shape}")
    return matrix


def weighted_rows(constraints: MatrixLike, sigma: ArrayLike, limit: int = MAX_CELLS) -> Floats:
    """Return Bᵀ = A·diag(σ) as a dense array."""
    rows = row_matrix("constraints", constraints)
    check_size(rows.shape[1], limit)
    if rows.shape[0] > MAX_CELLS:
        raise InputError(f"constraints can have at most {MAX_CELLS} rows, got {rows.shape[0]}")
    with np.errstate(over="ignore"):
        weighted = dense(rows) * positive_per_cell("sigma", sigma, rows.shape[1])
    if not np.isfinite(weighted).all():
        raise InputError("constraints times sigma overflows; rescale one of them")
    return weighted


def scaled_to_one(rows: Floats) -> Floats:
    """Divide each nonzero row by its largest magnitude."""
    largest = np.abs(rows).max(axis=-1, keepdims=True)
    return rows / np.where(largest > 0, largest, 1)


def null_basis(rows: Floats) -> Floats:
    """Return the paper's K: orthonormal columns that span the null space of the rows."""
    # Without the scaling, an invariant in small units would pass for rounding error.
    return linalg.null_space(scaled_to_one(rows))


def correlation_from_factor(factor: Floats) -> Floats:
    """Return the cosines between the rows, which form a correlation matrix by construction."""
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    directions = factor / np.where(lengths > 0, lengths, 1)
    matrix = np.clip(directions @ directions.T, -1, 1)
    np.fill_diagonal(matrix, 1)
    return matrix


def echelon(rows: Floats) -> Floats:
    """Reduce rows to [I F], up to the order of the columns, dropping the redundant ones.

    Each entry is judged against the terms it was computed from, so the rank does not depend
    on the scale of any row or column. A singular-value threshold would lose an invariant on
    cells with small σ beside one on cells with large σ.
    """
    reduced = np.array(rows, dtype=np.float64)
    terms = _input_terms(reduced)
    independent = np.zeros(len(reduced), dtype=bool)
    # The row that has cancelled least goes next, or a nearly redundant row would spread its error.
    intact = np.where(reduced.any(axis=1), 1.0, 0.0)
    while intact.max(initial=0) > _CANCELLED_ROW:
        index = np.argmax(intact)
        row, intact[index] = reduced[index], 0
        sizes = np.abs(row)
        independent[index] = True
        column = np.argmax(sizes)
        terms[index] /= sizes[column]
        row /= row[column]
        others = np.flatnonzero(reduced[:, column])
        others = others[others != index]
        multipliers = reduced[others, column, None]
        updated = reduced[others] - multipliers * row
        inherited = np.maximum(
            np.abs(multipliers) * terms[index], terms[others, column, None] * np.abs(row)
        )
        np.maximum(inherited, terms[others], out=inherited)
        updated[np.abs(updated) <= _CANCELLED_ENTRY * inherited] = 0
        # An exact zero hands no error on.
        inherited[updated == 0] = 0
        reduced[others], terms[others] = updated, inherited
        surviving = np.abs(updated) / np.where(inherited > 0, inherited, 1)
        intact[others] = surviving.max(axis=1) * ~independent[others]
    return reduced[independent]


def _input_terms(rows: Floats) -> Floats:
    """Rows that were computed carry errors as large as their row and their column allow."""
    sizes = np.abs(rows)
    row_scale = sizes.max(axis=1, keepdims=True)
    column_scale = scaled_to_one(sizes).max(axis=0, initial=0)
    # A column with nothing above rounding error has no scale of its own.
    column_scale[column_scale <= _CANCELLED_ENTRY] = 1
    return row_scale * column_scale * (sizes > 0)
