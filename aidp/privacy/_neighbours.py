"""Which databases count as neighbours, as differences between their tables.

Cells with equal columns of A form a group, and a *move* takes a record to another cell of its
group. In a *trade*, records in groups g and h go to groups k and l with a_g + a_h = a_k + a_l, as
at the corners of a rectangle in a table with both margins fixed. Unless the two pairs are the same,
which makes two moves, they have no group in common. A pair may hold one group twice: under the
weights (1, 2, 3), two records can leave the middle cell.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aidp._validation import Floats, Indices, Matrix, MatrixLike, table_shape

# A vector is in a subspace when it misses it by no more than this, relative to its size.
SUPPORT_TOLERANCE = 1e-10
MAX_SEARCHED_GROUPS = 1_500
_MAX_NESTING = 100


@dataclass(frozen=True)
class Exchange:
    """Neighbours for a two-way table with both margins fixed.

    Two records in different rows trade columns, which adds ±[[1, −1], [−1, 1]] to a 2×2
    subtable. Cells are numbered row by row.

    Parameters
    ----------
    shape : (int, int)
        The table's numbers of rows and columns, both at least 2.
    """

    shape: tuple[int, int]

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", table_shape(self.shape, minimum=2))


Neighbours: TypeAlias = str | Exchange | MatrixLike


def move_groups(constraints: Matrix) -> Indices:
    """Label the cells so that a record can move between two cells with the same label.

    A move keeps the invariants just when the two columns of A are equal. A hash collision
    could only add moves that change an invariant, and those are refused.
    """
    hashes = _column_hashes(rows_scaled_to_one(constraints))
    return np.unique(hashes @ [1, 1j], return_inverse=True)[1]


def _column_hashes(rows: sparse.csr_array) -> Floats:
    """Return two numbers for each column, which are linear in it and otherwise generic."""
    return rows.T @ np.random.default_rng(0).uniform(1, 2, (rows.shape[0], 2))


def spanning_moves(groups: Indices, scale: Floats) -> sparse.csr_array:
    """Return a basis of the moves, each between cells of the most similar scale."""
    order = np.lexsort((scale, groups))
    return _adjacent_differences(len(order))[np.diff(groups[order]) == 0][:, np.argsort(order)]


def spanning_exchanges(shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.kron(*map(_adjacent_differences, shape), format="csr")


def _adjacent_differences(size: int) -> sparse.csr_array:
    return sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def changes_invariants(constraints: Matrix, differences: Matrix) -> NDArray[np.bool_]:
    """Say for each row v of `differences` whether A·v is more than rounding error."""
    rows, steps = rows_scaled_to_one(constraints), rows_scaled_to_one(differences)
    doubt = abs(steps)
    # An entry of v may carry its own rounding error, and that of v's largest entry.
    doubt.data = np.minimum(doubt.data, 1e-13 * doubt.data + 1e-14)
    excess = (abs(steps @ rows.T) - doubt @ abs(rows).T).tocoo()
    changed = np.zeros(steps.shape[0], dtype=bool)
    changed[excess.row[excess.data > 0]] = True
    return changed


def rows_scaled_to_one(matrix: Matrix) -> sparse.csr_array:
    rows = sparse.csr_array(matrix, copy=True)
    rows.eliminate_zeros()
    rows.data /= np.repeat(abs(rows).max(axis=1).toarray(), np.diff(rows.indptr))
    return rows


@dataclass(frozen=True)
class Trades:
    """Pairs of groups, sorted by `sums`; two records can go between pairs with the same number.

    Unless `complete`, they are only some of the trades. The others lie among the `crossed`
    groups, and take two records from one group only if `may_double`.
    """

    pairs: Indices
    sums: Indices
    crossed: Indices
    complete: bool
    may_double: bool

    def steps(self, groups: Indices, scale: Floats) -> sparse.csr_array:
        """Return differences that, with the moves, span these trades."""
        # A group's cell of largest scale is the least able to hide a miss in the other cells.
        cells = np.lexsort((scale, groups))[np.cumsum(np.bincount(groups)) - 1][self.pairs]
        linked = np.flatnonzero(np.diff(self.sums) == 0)
        corners = np.hstack([cells[linked], cells[linked + 1]]).ravel()
        signs = np.tile([1.0, 1, -1, -1], len(linked))
        places = np.repeat(np.arange(len(linked)), 4), corners
        return sparse.csr_array((signs, places), shape=(len(linked), len(groups)))


def find_trades(constraints: Matrix, groups: Indices) -> Trades:
    """List every trade, or beyond `MAX_SEARCHED_GROUPS` those that are quick to find.

    Sums that agree to rounding error count as equal, so 0.1 + 0.5 meets 0.2 + 0.4.
    """
    columns = rows_scaled_to_one(constraints)[:, np.unique(groups, return_index=True)[1]]
    crossed = _crossed_groups(columns)
    columns = columns[:, crossed]
    hashes = _column_hashes(columns)
    depth = np.bincount(columns.indices).max(initial=0)
    rounding = 4 * (depth + 4) * np.finfo(float).eps * _column_hashes(abs(columns)).max(initial=0)
    if complete := len(crossed) <= MAX_SEARCHED_GROUPS:
        pairs = np.column_stack(np.triu_indices(len(crossed)))
        repeated, sums = _repeats(hashes[pairs[:, 0]] + hashes[pairs[:, 1]], rounding)
        pairs = pairs[repeated]
    else:
        pairs = _nearby_trades(columns, hashes, rounding)
        sums = np.arange(len(pairs)) // 2
    # Where each row holds only 0 and one other value, no column is the mean of two others.
    may_double = (columns.data != columns.data[columns.indptr[columns.tocoo().row]]).any()
    return Trades(crossed[pairs], sums, crossed, complete, bool(may_double))


def _crossed_groups(columns: sparse.csr_array) -> Indices:
    """Drop each group that is alone in some row, and so in no trade. Nested totals all go."""
    pattern, kept = (columns != 0).astype(np.float64), np.ones(columns.shape[1], dtype=bool)
    for _ in range(_MAX_NESTING):
        alone = kept & ((pattern @ kept == 1) @ pattern > 0)
        if not alone.any():
            break
        kept &= ~alone
    return np.flatnonzero(kept)


def _nearby_trades(columns: sparse.csr_array, hashes: Floats, rounding: float) -> Indices:
    """Return trades as consecutive pairs, from groups that follow each other in a row of A.

    In the order of their hashes, the rows of a table all take the same steps, and two equal
    steps a_g − a_k = a_l − a_h make a trade.
    """
    entries = columns.tocoo()
    order = np.lexsort((hashes[entries.col, 0], entries.row))
    ranked, follows = entries.col[order].astype(np.intp), np.diff(entries.row[order]) == 0
    codes = np.unique(ranked[:-1][follows] * len(hashes) + ranked[1:][follows])
    start, end = np.divmod(codes, len(hashes))
    repeated, steps = _repeats(hashes[end] - hashes[start], rounding)
    linked = np.flatnonzero(np.diff(steps) == 0)
    one, other = repeated[linked], repeated[linked + 1]
    return np.column_stack([end[one], start[other], start[one], end[other]]).reshape(-1, 2)


def _repeats(hashes: Floats, rounding: float) -> tuple[Indices, Indices]:
    """Return the rows that equal another row, and a rising number for each set of equal ones."""
    rows, numbers = np.arange(len(hashes)), np.zeros(len(hashes), dtype=np.intp)
    for values in hashes.T:
        order = np.lexsort((values[rows], numbers))
        rows, numbers = rows[order], numbers[order]
        apart = np.diff(values[rows], prepend=-np.inf) > rounding
        numbers = np.cumsum(apart | (np.diff(numbers, prepend=-1) != 0))
        repeated = np.bincount(numbers)[numbers] > 1
        rows, numbers = rows[repeated], numbers[repeated]
    return rows, numbers
