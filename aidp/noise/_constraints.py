"""Constraint matrices for the common invariants, and how a table's entries become their cells."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import Floats, Indices, Matrix, finite_array, positive_per_cell, table_shape


def group_constraints(labels: ArrayLike) -> sparse.csr_array:
    """Return the invariants that fix each group's total, one row per label in sorted order.

    Labels of mixed types are sorted by their text, and 1 and "1" are two labels. A missing one
    (None or NaN) is refused.

    Examples
    --------
    >>> group_constraints(["RI", "DE", "RI", "DE"]).toarray()
    array([[0., 1., 0., 1.],
           [1., 0., 1., 0.]])
    """
    # Left to itself, NumPy would turn a list's 1 and NaN into the labels "1" and "nan".
    values = np.asarray(labels, dtype=None if hasattr(labels, "__array__") else object)
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"labels must give one label for each cell, got shape {values.shape}")
    try:
        missing = (values != values) | (values.dtype == object and np.equal(values, np.array(None)))
        groups = _number_labels(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"labels must be single values, with none missing: {error}") from error
    if missing.any():
        cell = np.argmax(missing)
        raise InputError(f"labels must not be missing, got labels[{cell}] = {values[cell]}")
    cells = np.arange(len(values))
    return sparse.csr_array((np.ones(len(cells)), (groups, cells)), (groups.max() + 1, len(cells)))


def _number_labels(values: np.ndarray) -> Indices:
    if values.dtype != object:
        return np.unique(values, return_inverse=True)[1]
    distinct = set(values)
    try:
        names = sorted(distinct)
    except TypeError:
        names = sorted(distinct, key=lambda name: (str(name), type(name).__name__))
    numbers = {name: number for number, name in enumerate(names)}
    return np.array([numbers[value] for value in values], dtype=np.intp)


def margin_constraints(shape: tuple[int, int]) -> sparse.csr_array:
    """Return the invariants that fix a table's row totals, then its column totals.

    Cells are numbered row by row, as in ``table.ravel()``.

    Examples
    --------
    >>> margin_constraints((2, 3)) @ np.array([[1, 2, 3], [4, 5, 6]]).ravel()
    array([ 6., 15.,  5.,  7.,  9.])
    """
    rows, columns = np.indices(table_shape(shape)).reshape(2, -1)
    return sparse.vstack([group_constraints(rows), group_constraints(columns)], format="csr")


@dataclass(frozen=True)
class CellShape:
    """Takes one value for each cell, as a vector or as a two-way table that is read row by row.

    `table` is the shape that a table must have, if that is known. A transposed table has the right
    number of entries, and would be published with the wrong totals. `output` is a draw's shape.
    """

    table: tuple[int, ...] | None
    output: tuple[int, ...]

    def checked(self, name: str, value: ArrayLike) -> Floats:
        """Return the values in their own shape."""
        array, count = finite_array(name, value, (1, 2)), math.prod(self.output)
        if array.size != count:
            raise InputError(f"{name} must have {count} entries, got {array.size}")
        _require_shape(name, array, self.table)
        return array

    def shaped(self, draws: Floats, size: int | None) -> Floats:
        """Give each row the shape of a draw. A `size` of None asks for one draw, not a stack."""
        return draws.reshape(self.output if size is None else (size, *self.output))


def scales_of_cells(
    name: str, value: ArrayLike, rows: Matrix, table: tuple[int, int] | None = None
) -> tuple[Floats, CellShape]:
    """Return a vector of positive scales. If they were given as a table, each draw is one too."""
    scales = positive_per_cell(name, value, rows.shape[1], ndims=(0, 1, 2))
    _require_shape(name, scales, table := _table_with_margins(rows) or table)
    return scales.ravel(), CellShape(scales.shape if scales.ndim == 2 else table, scales.shape)


def _require_shape(name: str, array: Floats, table: tuple[int, ...] | None) -> None:
    if array.ndim == 2 and table not in (None, array.shape):
        raise InputError(f"{name} must have the table's shape {table}, got shape {array.shape}")


def _table_with_margins(rows: Matrix) -> tuple[int, int] | None:
    """Return the shape of the table, if these invariants are what `margin_constraints` gives."""
    count, cells = rows.shape
    width = int((rows[:1] != 0).sum()) if count > 2 else 0
    if width * (count - width) != cells:
        return None
    table = np.arange(cells).reshape(-1, width)
    is_margins = np.array_equal(sparse.csr_array(rows).indices, np.append(table, table.T))
    return (len(table), width) if is_margins else None
