"""Constraint matrices for the common invariants."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import table_shape


def group_constraints(labels: ArrayLike) -> sparse.csr_array:
    """Return the invariants that fix each group's total, one row per label in sorted order.

    Examples
    --------
    >>> group_constraints(["RI", "DE", "RI", "DE"]).toarray()
    array([[0., 1., 0., 1.],
           [1., 0., 1., 0.]])
    """
    values = np.asarray(labels)
    if values.ndim != 1 or values.size == 0:
        raise InputError(f"labels must give one label for each cell, got shape {values.shape}")
    try:
        missing = np.flatnonzero(values != values)
        names, groups = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise InputError(f"labels must be of one type, with none missing: {error}") from error
    if len(missing):
        raise InputError(f"labels must not be missing, got labels[{missing[0]}] = nan")
    cells = np.arange(len(values))
    return sparse.csr_array((np.ones(len(cells)), (groups, cells)), (len(names), len(cells)))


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
