"""Unbiased controlled rounding of a table that keeps one or two invariants.

A running sum rounds nested totals at once. With attributes it only rounds to a fine grid, and
the remaining bits are cleared in two chains of nested totals together.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp._cores import usable_cores
from aidp._validation import Floats, Indices
from aidp.tables.model import Marginal, TableShape

Whole = NDArray[np.int64]
Numbers = NDArray[np.int32]
Chain = list[Marginal]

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
    chunks = list(table.chunks(roots.level, table.tree.depth))
    coins = np.random.default_rng((uniforms(4) * 2**53).astype(np.uint64)).spawn(len(chunks))
    result = np.empty(cells.shape, np.int64)

    def fill(chunk: tuple[TableShape, Sequence[slice]], rng: np.random.Generator) -> None:
        part, places = chunk
        sums = {margin: known[..., places[margin.level]] for margin, known in invariants.items()}
        own = starts[..., places[finest.level]].ravel()
        result[..., places[-1]] = _round(
            part, cells[..., places[-1]], sums, own, rng, nonnegative, noise
        )

    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(fill, chunks, coins))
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
        steps = _meet_margins(table, np.maximum(steps, -spare), spare, owed)
    return whole + _clear_bits(table, steps, bits, chains(table, [*invariants]), rng)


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


def _meet_margins(
    table: TableShape, steps: Whole, spare: Any, owed: Mapping[Marginal, Whole]
) -> Whole:
    """Meet both margins exactly, leaving no cell below −spare.

    What a total has too much is taken from its cells, thinly. What the totals then lack is a
    transport problem without forbidden cells, which the north-west corner rule solves.
    """
    for margin, sums in owed.items():
        runs, most = _Runs(table, table.cells, margin), 1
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


def chains(table: TableShape, invariants: Sequence[Marginal]) -> tuple[Chain, Chain]:
    """From the cells up to an invariant: one sums the attributes first, the other the areas."""
    upper = invariants[0]
    lower = invariants[1] if len(invariants) > 1 else Marginal(upper.level)
    # Marginals outside the chains are then sums of few marginals inside them.
    attributes = sorted(table.cells.attributes, key=lambda a: -table.categories.counts[a])

    def sum_attributes(chain: Chain, top: Marginal) -> Chain:
        for attribute in attributes:
            if attribute not in top.attributes:
                chain.append(Marginal(chain[-1].level, chain[-1].attributes - {attribute}))
        return chain

    def sum_areas(chain: Chain, top: Marginal) -> Chain:
        return chain + [chain[-1].at(up) for up in reversed(range(top.level, chain[-1].level))]

    return (
        sum_areas(sum_attributes([table.cells], lower), lower),
        sum_attributes(sum_areas([table.cells], upper), upper),
    )


def _clear_bits(
    table: TableShape, steps: Whole, bits: int, both: tuple[Chain, Chain], rng: np.random.Generator
) -> Whole:
    """Round steps/2^bits to whole numbers. The last total of each chain must be whole already.

    The method is that of Doerr, Friedrich, Klein and Osbild, "Unbiased matrix rounding" (2006). For
    each bit, the cells that have it are paired off once in each chain, within the smallest total
    that has a partner to offer. The pairs form even cycles. A coin decides which half of a cycle
    gains the bit and which loses it, so every total of both chains ends rounded up or down.
    """
    flat = steps.flatten()
    for _ in range(bits):
        odd = np.flatnonzero((flat & 1).astype(bool))
        flat >>= 1
        if odd.size:
            numbers = np.full(steps.shape, -1, np.int32)
            numbers.reshape(-1)[odd] = np.arange(odd.size, dtype=np.int32)
            first, second = (_partners(table, numbers, odd.size, chain) for chain in both)
            flat[odd] += _half_of_each_cycle(first, second, rng)
    return flat.reshape(steps.shape)


def _partners(table: TableShape, numbers: Numbers, count: int, chain: Chain) -> Numbers:
    """Pair off the cells numbered from 0 to count − 1; the others are marked −1."""
    partners = np.empty(count, np.int32)
    for lower, upper in pairwise(chain):
        if lower.level == upper.level:
            runs = _Runs(table, lower, upper)
            numbers, ends = runs.flatten(numbers), np.cumsum(runs.sizes)
        else:
            starts = np.arange(0, numbers.size, numbers.shape[-1])
            ends = np.add.outer(starts, np.cumsum(table.tree.children[upper.level])).ravel()
        flat = numbers.ravel()
        present = flat >= 0
        waiting = flat.compress(present)
        reached = np.cumsum(present, dtype=np.int32)[ends - 1]
        # The last of an odd number waits for the next total up.
        uneven = np.flatnonzero((np.diff(reached, prepend=0) & 1).astype(bool))
        last = reached[uneven] - 1
        numbers = np.full(table.shape(upper), -1, np.int32)
        numbers.reshape(-1)[uneven] = waiting[last]
        paired = np.delete(waiting, last)
        partners[paired[::2]], partners[paired[1::2]] = paired[1::2], paired[::2]
    assert numbers.max() < 0, "an invariant is not whole"
    return partners


def _half_of_each_cycle(
    first: Numbers, second: Numbers, coins: np.random.Generator
) -> NDArray[np.bool_]:
    """Two steps along a cycle stay in one half of it, so the halves are a permutation's orbits."""
    # Each cell looks twice as far ahead in each round, for the least number in its orbit. Unlike
    # SciPy's search for components, this lets other threads work meanwhile.
    step, own = second.take(first).astype(np.intp), np.arange(first.size, dtype=np.int32)
    while ((ahead := own.take(step, mode="clip")) < own).any():
        np.minimum(own, ahead, out=own)
        step = step.take(step, mode="clip")
    other = own.take(first)
    return (own < other) ^ coins.integers(2, size=own.size, dtype=bool).take(np.minimum(own, other))


class _Runs:
    """An order of the counts of `source` in which each total of `target` is a consecutive run.

    It is by the groups of `target`, then by area, and then by the other attributes.
    """

    def __init__(self, table: TableShape, source: Marginal, target: Marginal) -> None:
        owners = table.categories.owners(source.attributes, target.attributes)
        members = np.bincount(owners)
        self._shape = table.shape(source)
        self.sizes = np.outer(members, table.tree.descendants(target.level, source.level)).ravel()
        # Consecutive groups of one size are turned over together. A full product has one block.
        order, starts = np.argsort(owners, kind="stable"), np.cumsum(members) - members
        cuts = np.flatnonzero(np.diff(members, prepend=0))
        blocks = np.split(order, starts[cuts[1:]])
        self._blocks = [rows.reshape(-1, n) for rows, n in zip(blocks, members[cuts], strict=True)]
        self._in_order = len(blocks) == 1 and bool((np.diff(order) > 0).all())

    def flatten(self, counts: NDArray[Any]) -> NDArray[Any]:
        rows = counts.reshape(-1, self._shape[-1])
        if self._in_order:
            return rows.reshape(*self._blocks[0].shape, -1).swapaxes(1, 2).ravel()
        return np.concatenate([rows[block].swapaxes(1, 2).ravel() for block in self._blocks])

    def restore(self, flat: NDArray[Any]) -> NDArray[Any]:
        areas, start = self._shape[-1], 0
        rows = np.empty((flat.size // areas, areas), flat.dtype)
        for block in self._blocks:
            own = flat[start : (start := start + block.size * areas)]
            rows[block] = own.reshape(len(block), areas, -1).swapaxes(1, 2)
        return rows.reshape(self._shape)
