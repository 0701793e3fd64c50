"""Make the problem smaller before solving it.

`split` finds the independent problems among the invariants, whatever σ is. `find_ties` is the
facial reduction that can be read off single invariants: one on the balance boundary makes all its
cells perfectly correlated, as one on two cells always does. Such cells merge into one, exactly.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from aidp._errors import InfeasibleError
from aidp._validation import Floats, Indices, Matrix, dense
from aidp.solver._block import Cells
from aidp.solver._one_invariant import balance_witness

AnyMatrix = TypeVar("AnyMatrix", Floats, sparse.csr_array)

# Groups are solved in batches of about this many values, to stay in the processor's cache.
BATCH = 2**15
# Rows that come from elimination carry rounding error, so Newton's method gets the close calls.
_UNBALANCED = 1e-11
_TIGHT = 1e-13


@dataclass(frozen=True)
class Layout:
    """Free cells; lone invariants, stacked by size; and components of overlapping ones.

    `rows` is a private copy of the invariants, with the same null space as the caller's.
    """

    rows: Matrix
    free: Indices
    stacks: list[tuple[Cells, Floats]]
    coupled: list[tuple[Cells, Matrix]]

    @property
    def size(self) -> int:
        return self.rows.shape[1]

    def groups(self) -> Indices:
        """Number the independent problems from 0 and give each cell's number."""
        labels = np.empty(self.size, dtype=np.intp)
        labels[self.free] = np.arange(count := len(self.free))
        for cells, weights in self.stacks:
            labels[cells] = count + np.repeat(np.arange(len(weights)), weights.shape[1])
            count += len(weights)
        for number, (cells, _) in enumerate(self.coupled, count):
            labels[cells] = number
        return labels


def split(constraints: Matrix) -> Layout:
    """Reduce nested totals to disjoint ones and find the connected components."""
    size, nothing = constraints.shape[1], np.empty(0, dtype=np.intp)
    if isinstance(constraints, np.ndarray) and len(constraints) and constraints.all():
        scaled = unit_rows(constraints)
        if all(_is_multiple(row, scaled[0]) for row in scaled[1:]):
            return Layout(scaled[:1], nothing, [(slice(None), scaled[:1])], [])
        return Layout(scaled, nothing, [], [(slice(None), scaled)])

    rows = sparse.csr_array(constraints)
    rows = unit_rows(rows[np.diff(rows.indptr) > 0])
    depth = np.bincount(rows.indices, minlength=size)
    if depth.max() > 1:
        rows = _unnest(rows)
        depth = np.bincount(rows.indices, minlength=size)
    lone = np.maximum.reduceat(depth[rows.indices], rows.indptr[:-1]) == 1
    return Layout(rows, np.flatnonzero(depth == 0), _stacks(rows, lone), _components(rows[~lone]))


def unit_rows(rows: AnyMatrix) -> AnyMatrix:
    """Scale non-zero rows by powers of two, which is exact, to a largest entry in [1, 2)."""
    if isinstance(rows, np.ndarray):
        highest, lowest = rows.max(axis=1, keepdims=True), rows.min(axis=1, keepdims=True)
        unit = _power_of_two(np.maximum(highest, -lowest))
        # A plain total takes no memory, which is the costliest part of solving a long one.
        plain = len(rows) == 1 and (highest == lowest).all()
        return np.broadcast_to(highest / unit, rows.shape) if plain else rows / unit
    largest = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1])
    data = rows.data / np.repeat(_power_of_two(largest), np.diff(rows.indptr))
    return sparse.csr_array((data, rows.indices, rows.indptr), shape=rows.shape)


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(0.5, np.frexp(values)[1])


def _are_equal(ratios: Floats, others: Floats) -> np.ndarray:
    return np.isfinite(ratios) & np.isclose(ratios, others, rtol=4 * np.finfo(float).eps, atol=0)


def _is_multiple(row: Floats, other: Floats) -> bool:
    with np.errstate(all="ignore"):
        ratios = row / other
    return bool(_are_equal(ratios, ratios[:1]).all())


def _unnest(rows: sparse.csr_array) -> sparse.csr_array:
    """Where a row is a multiple of part of a longer one, delete that part of the longer."""
    rows = rows[np.argsort(np.diff(rows.indptr), kind="stable")]
    # Down each column the rows now get longer, so an entry's parent is the next entry.
    columns = rows.tocsc()
    owners = columns.indices
    parents = np.append(owners[1:], -1)
    parents[columns.indptr[1:] - 1] = -1
    # Compare every entry with one arbitrary entry of the same row.
    sample = np.empty(rows.shape[0], dtype=np.intp)
    sample[owners] = np.arange(len(owners))
    reference = sample[owners]
    agrees = (parents >= 0) & (parents == parents[reference])
    if np.bincount(owners[~agrees], minlength=rows.shape[0]).all():
        return rows  # none even lies within another
    with np.errstate(over="ignore"):
        ratios = np.roll(columns.data, -1) / columns.data
    agrees &= _are_equal(ratios, ratios[reference])
    nested = np.bincount(owners[~agrees], minlength=rows.shape[0]) == 0
    columns.data[np.flatnonzero(nested[owners]) + 1] = 0
    columns.eliminate_zeros()
    rows = columns.tocsr()
    return unit_rows(rows[np.diff(rows.indptr) > 0])


def _stacks(rows: sparse.csr_array, lone: np.ndarray) -> list[tuple[Cells, Floats]]:
    sizes, starts = np.diff(rows.indptr)[lone], rows.indptr[:-1][lone]
    stacks: list[tuple[Cells, Floats]] = []
    for members in _partition(sizes):
        size = sizes[members[0]]
        for batch in np.array_split(members, -(-len(members) // max(1, BATCH // size))):
            entries = starts[batch, None] + np.arange(size)
            stacks.append((rows.indices[entries.ravel()], rows.data[entries]))
    return stacks


def _components(rows: sparse.csr_array) -> list[tuple[Cells, Matrix]]:
    if rows.shape[0] == 0:
        return []
    # Link every row to one row of each of its cells.
    count, owner = rows.shape[0], np.full(rows.shape[1], -1)
    owner[rows.indices] = np.repeat(np.arange(count), np.diff(rows.indptr))
    graph = sparse.csr_array((np.ones(rows.nnz), owner[rows.indices], rows.indptr), (count, count))
    labels = connected_components(graph, directed=False)[1]
    covered, local = np.flatnonzero(owner >= 0), np.empty_like(owner)
    groups = zip(_partition(labels[owner[covered]]), _partition(labels), strict=True)
    components: list[tuple[Cells, Matrix]] = []
    for places, members in sorted(groups, key=lambda group: group[0][0]):
        cells, part = covered[places], rows[members]
        local[cells] = np.arange(len(cells))
        entries = part.data, local[part.indices], part.indptr
        components.append((cells, sparse.csr_array(entries, shape=(len(members), len(cells)))))
    return components


def _partition(keys: Indices) -> list[Indices]:
    """Return the positions of each distinct key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if len(keys) else []


@dataclass(frozen=True)
class Ties:
    """Cell i equals sign[i] times merged cell source[i]; `rows` bind the merged cells."""

    source: Indices
    sign: Floats
    rows: sparse.csr_array
    keeps_kernel: bool


def find_ties(rows: Matrix) -> Ties | None:
    """Merge the cells of boundary rows, if there are any; raise for an unbalanced row."""
    sizes = abs(rows)
    largest = dense(sizes.max(axis=1))
    slack = sizes.sum(axis=1) / largest - 2
    if slack.min() < -_UNBALANCED:
        witness = balance_witness(dense(rows[[np.argmin(slack)]])[0])
        raise InfeasibleError("an invariant is not balanced", witness)
    candidates = np.flatnonzero(np.abs(slack) <= _TIGHT)
    if len(candidates) == 0:
        return None
    tight = sparse.csr_array(rows[candidates])
    smallest = np.minimum.reduceat(np.abs(tight.data), tight.indptr[:-1])
    # A weight as small as the slack is not held in place, as in (1, 1, 1e-14).
    doubt = 100 * np.maximum(np.abs(slack[candidates]), np.finfo(float).eps)
    tight = tight[smallest > doubt * largest[candidates]]
    if tight.shape[0] == 0:
        return None
    source, sign = _signed_components(tight)
    merged = _merge_columns(sparse.coo_array(rows), source, sign)
    return Ties(source, sign, merged, keeps_kernel=tight.nnz == 2 * tight.shape[0])


def _signed_components(tight: sparse.csr_array) -> tuple[Indices, Floats]:
    """Follow the ties in a graph with one node for each xᵢ and one for each −xᵢ."""
    size, lengths = tight.shape[1], np.diff(tight.indptr)
    owners = np.repeat(np.arange(len(lengths)), lengths)
    ranked = np.lexsort((np.abs(tight.data), owners))
    leaders = ranked[tight.indptr[1:] - 1][owners]
    follows = leaders != np.arange(tight.nnz)
    # Each term bᵢxᵢ opposes the largest term of its row.
    flipped = (np.sign(tight.data) == np.sign(tight.data[leaders]))[follows]
    start, end = tight.indices[follows], tight.indices[leaders[follows]] + size * flipped
    links = np.append(start, start + size), np.append(end, (end + size) % (2 * size))
    graph = sparse.coo_array((np.ones(len(links[0])), links), shape=(2 * size, 2 * size))
    plus, minus = connected_components(graph, directed=False)[1].reshape(2, size)
    # Where xᵢ meets −xᵢ, some merged row is left fixing that cell, and is refused in turn.
    source = np.unique(np.minimum(plus, minus), return_inverse=True)[1]
    return source, np.where(plus <= minus, 1.0, -1.0)


def _merge_columns(rows: sparse.coo_array, source: Indices, sign: Floats) -> sparse.csr_array:
    places, shape = (rows.row, source[rows.col]), (rows.shape[0], source.max() + 1)
    merged, terms = (
        sparse.coo_array((data, places), shape=shape)
        for data in (rows.data * sign[rows.col], np.abs(rows.data))
    )
    merged.sum_duplicates()
    terms.sum_duplicates()
    merged.data[np.abs(merged.data) <= _TIGHT * terms.data] = 0
    merged.eliminate_zeros()
    return merged.tocsr()
