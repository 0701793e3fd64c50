"""Find the tree of nested keys, without sorting the rows."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp._validation import Indices
from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells._key_numbering import Places, rank

Areas = tuple[Hierarchy, list[Coded], Places]


def find_areas(columns: Sequence[Coded]) -> Areas:
    """The tree, the key of each node of each level, and each row's area."""
    return _in_key_order(columns) or _in_any_order(columns)


def _in_key_order(columns: Sequence[Coded]) -> Areas | None:
    """A node starts wherever a key changes. None if the rows are not in order."""
    rows = columns[0].codes.size
    starts, above = np.zeros(rows, bool), np.zeros(1, np.intp)
    starts[0] = True
    children: list[Indices] = []
    nodes: list[Coded] = []
    for column in columns:
        later, earlier = column.codes[1:], column.codes[:-1]
        if ((later < earlier) > starts[1:]).any():
            return None
        starts[1:] |= later != earlier
        if column is columns[-1] and starts.all():
            children.append(np.diff(above, append=rows))
            return Hierarchy(children), [*nodes, column], np.arange(rows, dtype=np.int32)
        first = np.flatnonzero(starts)
        children.append(np.diff(np.searchsorted(first, above), append=first.size))
        nodes.append(Coded(column.names, column.codes[first]))
        above = first
    area = np.repeat(np.arange(above.size, dtype=np.int32), np.diff(above, append=rows))
    return Hierarchy(children), nodes, area


def _in_any_order(columns: Sequence[Coded]) -> Areas:
    """As many levels as fit become the digits of one number, whose rank is the area so far."""
    children: list[Indices] = []
    nodes: list[Coded] = []
    area, areas = np.zeros(columns[0].codes.size, np.int32), 1
    while (above := len(nodes)) < len(columns):
        digits = list(columns[above:])
        while (bound := areas * math.prod(len(digit.names) for digit in digits)) >= 2**63:
            digits.pop()
        number: NDArray[Any] = area if bound < 2**31 else area.astype(np.int64)
        for digit in digits:
            number *= len(digit.names)
            np.add(number, digit.codes, out=number, dtype=number.dtype, casting="unsafe")
        distinct, area = rank(number, bound)
        areas = distinct.size
        for digit in reversed(digits):
            parent = distinct // len(digit.names)
            distinct -= parent * len(digit.names)
            nodes.insert(above, Coded(digit.names, distinct.astype(digit.codes.dtype)))
            first = np.append(0, np.flatnonzero(parent[1:] != parent[:-1]) + 1)
            children.insert(above, np.diff(first, append=parent.size))
            distinct = parent[first]
    return Hierarchy(children), nodes, area
