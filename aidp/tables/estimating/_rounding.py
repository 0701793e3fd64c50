"""Unbiased controlled rounding of a table that keeps one or two invariants.

A running sum rounds nested totals at once. With attributes it only rounds to a fine grid, and
the remaining bits are cleared in two orders of the cells together; see `_paired_rounding`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp._cores import usable_cores
from aidp._validation import Floats, Indices
from aidp.tables.estimating._paired_rounding import chains, clear_bits
from aidp.tables.estimating._runs import Runs
from aidp.tables.model import Marginal, TableShape

Whole = NDArray[np.int64]

# The grid on which two invariants are made to agree, which moves a few cells by a few steps.
_AGREEING_BITS = 16
_MOST_BITS = 28


def round_table(
    table: TableShape,
    cells: Floats,
    invariants: Mapping[Marginal, Floats],
    uniforms: Callable[[int], Floats],
    *,
    nonnegative: bool,
    noise: float = np.inf,
) -> Whole:
    """Round `cells`, which meet the whole `invariants` but for floating-point error.

    `noise` is the least standard deviation of a measurement, beside which the grid must be fine.
    """
    roots, finest = next(iter(invariants)), [*invariants][-1]
    starts = uniforms(table.size(finest)).reshape(table.shape(finest))
    pieces = list(table.pieces(roots.level, table.tree.depth))
    coins = np.random.default_rng((uniforms(4) * 2**53).astype(np.uint64)).spawn(len(pieces))
    result = np.empty(cells.shape, np.int64)

    def fill(piece: tuple[TableShape, Sequence[slice]], rng: np.random.Generator) -> None:
        part, places = piece
        sums = {margin: known[..., places[margin.level]] for margin, known in invariants.items()}
        own = starts[..., places[finest.level]].ravel()
        result[..., places[-1]] = _round(
            part, cells[..., places[-1]], sums, own, rng, nonnegative, noise
        )

    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(fill, pieces, coins))
    return result


def _round(
    table: TableShape,
    cells: Floats,
    invariants: Mapping[Marginal, Floats],
    uniforms: Floats,
    rng: np.random.Generator,
    nonnegative: bool,
    noise: float,
) -> Whole:
    *others, finest = invariants
    if table.is_nested:
        sizes = table.tree.descendants(finest.level, table.tree.depth)
        rounded = round_cells(cells.ravel(), sizes, invariants[finest].ravel(), uniforms)
        return rounded.reshape(cells.shape)

    bits = max(_AGREEING_BITS if others else 0, _enough_bits(table, noise))
    whole = np.floor(cells).astype(np.int64)
    owed = {
        margin: (sums.astype(np.int64) - table.total(whole, table.cells, margin)) << bits
        for margin, sums in invariants.items()
    }
    # Within each total the sum runs along the areas, one combination of categories after another.
    totals, steps = table.owners(table.cells, finest), np.empty(cells.shape, np.int64)
    order = np.argsort(totals, kind="stable")
    fractions = ((cells - whole) * 2**bits).ravel()[order]
    steps.reshape(-1)[order] = round_cells(
        fractions, np.bincount(totals), owed[finest].ravel(), uniforms
    )
    if others or (nonnegative and steps.min() < 0):
        spare = np.minimum(whole, 2**16) << bits if nonnegative else np.int64(2**16 << bits)
        steps = _settle(table, np.maximum(steps, -spare), spare, owed)
    return whole + clear_bits(table, steps, bits, chains(table, [*invariants]), rng)


def _enough_bits(table: TableShape, noise: float) -> int:
    """A count has one run for each of its combinations of categories, and each run adds a variance
    of up to 4^−bits/6. These bits keep that below 1/24 and a hundredth of the noise's."""
    runs = table.categories.size(table.cells.attributes)
    needed = math.ceil(4 * runs * max(1, (2 / max(noise, 1e-9)) ** 2))
    return min((needed.bit_length() + 1) // 2, _MOST_BITS)


def round_cells(
    cells: Floats, group_sizes: Indices, totals: NDArray[Any], uniforms: Floats
) -> Whole:
    """Differences of floor(running sum + U), with one uniform U for each group of cells.

    Every run of consecutive cells, and so every node of the tree, is rounded up or down without
    bias, and each group keeps its whole total. Only the fractions are accumulated, which keeps
    large counts from costing precision.
    """
    ends = np.cumsum(group_sizes) - 1
    starts = ends - group_sizes + 1
    rounded = np.floor(cells, out=np.empty(cells.size, np.int64), casting="unsafe")
    owed = totals.astype(np.int64) - np.add.reduceat(rounded, starts)
    running = cells - rounded
    # These steps restart the running sum at each group's U.
    running[starts] += uniforms - np.append(0, np.add.reduceat(running, starts) + uniforms)[:-1]
    np.cumsum(running, out=running)
    # Floating-point error must neither overpay a group nor leave it short.
    paid = np.repeat(owed, group_sizes)
    np.minimum(paid, running, out=paid, casting="unsafe")
    paid[ends] = owed
    rounded += paid
    paid[ends] = 0
    rounded[1:] -= paid[:-1]
    return rounded


def _settle(table: TableShape, steps: Whole, spare: Any, owed: Mapping[Marginal, Whole]) -> Whole:
    """Meet both margins exactly, leaving no cell below −spare.

    What a total has too much is taken from its cells, thinly. What the totals then lack is a
    transport problem without forbidden cells, which the north-west corner rule solves.
    """
    for margin, sums in owed.items():
        runs, most = Runs(table, table.cells, margin), 1
        while (excess := table.total(steps, table.cells, margin) - sums).max() > 0:
            offered = runs.flatten(np.minimum(steps + spare, most))
            before = np.cumsum(offered) - offered
            wanted = excess.ravel() + before[np.cumsum(runs.sizes) - runs.sizes]
            steps = steps - runs.restore(
                np.clip(np.repeat(wanted, runs.sizes) - before, 0, offered)
            )
            most *= 2

    margins: Sequence[Marginal] = [*owed, *owed][:2]
    shared = margins[0].shared(margins[1])
    sides = []
    for margin in margins:
        order = np.argsort(table.owners(margin, shared), kind="stable")
        lacking = (owed[margin] - table.total(steps, table.cells, margin)).ravel()[order]
        sides.append((np.cumsum(lacking), order))
    (row_ends, rows), (column_ends, columns) = sides
    ends = np.union1d(row_ends, column_ends)
    ends = ends[ends > 0]
    row, column = rows[np.searchsorted(row_ends, ends)], columns[np.searchsorted(column_ends, ends)]
    steps.flat[_meeting_cells(table, margins, row, column)] += np.diff(ends, prepend=0)
    return steps


def _meeting_cells(
    table: TableShape, margins: Sequence[Marginal], rows: Indices, columns: Indices
) -> Indices:
    """The first cell in which a total of one margin meets one of the other, which is no higher."""
    (upper, lower), tree, categories = margins, table.tree, table.categories
    (row, _), (column, node) = (
        np.divmod(rows, table.areas(upper)),
        np.divmod(columns, table.areas(lower)),
    )
    first, second = (categories.owners(categories.attributes, m.attributes) for m in margins)
    width = categories.size(lower.attributes)
    pairs, combinations = np.unique(first * width + second, return_index=True)
    areas = tree.descendants(lower.level, tree.depth)
    combination = combinations[np.searchsorted(pairs, row * width + column)]
    return combination * tree.sizes[-1] + (np.cumsum(areas) - areas)[node]
