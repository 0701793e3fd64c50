"""The variance that rounding to whole numbers adds to a count or to a sum.

Rounding keeps certain totals within 1 of their real values, and each such *controlled total* adds
a variance of up to 1/6. A sum is charged one rounding for each of the fewest controlled totals that
make it up, times its weight squared.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.estimating._rounding import Chain, chains
from aidp.tables.estimating._sums import Sums, add_by, run_starts
from aidp.tables.model import Attributes, Marginal, TableShape


class _Entries(NamedTuple):
    """Weights on some items, each for one owner."""

    owner: Indices
    item: Indices
    weight: Floats


def with_rounding(variance: Floats, roundings: Floats) -> Floats:
    """The variance of sums after rounding, from that before.

    Several controlled totals may each be noisy though their sum is not, so only a lone one adds
    less under small noise. A sum without noise is whole already.
    """
    variance, roundings = np.broadcast_arrays(variance, roundings)
    alone = rounded_variance(variance.ravel()).reshape(variance.shape)
    return np.where((roundings == 1) | (variance == 0), alone, variance + roundings / 6)


def most_rounding(
    table: TableShape, sums: Sums, roundings: Floats, lone: NDArray[np.bool_]
) -> Floats:
    """The variance that an interval allows for rounding, whose errors may be correlated.

    With attributes, cells are rounded against their neighbours. The four cells of a 2 × 2 table
    can move as one, which gives a diagonal twice the variance, and a difference up to 4 times.
    """
    if table.is_nested:
        return roundings / 6
    plain = sums.are_rectangles()
    return roundings / 6 * np.select([plain & lone, plain, sums.have_both_signs()], [1, 1.25, 4], 2)


def rounded_variance(variance: Floats) -> Floats:
    """The variance of a whole number plus Gaussian noise, after unbiased rounding.

    Rounding a value with fraction f adds f(1 − f) = 1/6 − Σ cos(2πkf)/(πk)², whose mean under
    the noise is 1/6 − Σ exp(−2π²k²σ²)/(πk)². Below σ = 0.1 that series is slow, but the noise
    X stays within ±1, where X² + f(1 − f) = |X|.
    """
    result = variance + 1 / 6
    tiny = variance < 0.01
    result[tiny] = np.sqrt(2 / np.pi * variance[tiny])
    small = np.flatnonzero(~tiny & (variance < 2))  # above this the series is below rounding error
    narrow = variance[small]
    series = sum(np.exp(-2 * (np.pi * k) ** 2 * narrow) / (np.pi * k) ** 2 for k in range(1, 14))
    result[small] -= series
    return result


def roundings_of_marginal(
    table: TableShape, invariants: Sequence[Marginal], marginal: Marginal
) -> Floats:
    """`roundings_of_sums` for each count, with areas and categories taken apart for speed.

    It broadcasts to the shape of `TableLeastSquares.variance`.
    """
    tree, place = table.tree, marginal.by(frozenset())
    if marginal == table.cells or (table.is_nested and not marginal.overlay):
        return np.ones((1, 1))
    if marginal.overlay:
        inside = table.overlay_sums[marginal.overlay - 1].tocoo()
        areas = _Entries(inside.row.astype(np.intp), inside.col.astype(np.intp), inside.data * 1.0)
        if table.is_nested:
            return _roundings_of_runs(
                table, invariants[-1], place.level, areas, table.areas(place)
            )[None]
        leaves = np.bincount(inside.row, minlength=table.areas(place))
    else:
        leaves = tree.descendants(place.level, tree.depth)

    def across_areas(top: int) -> tuple[Floats, Floats]:
        """The roundings of each area below level `top`, and its whole nodes of that level."""
        if marginal.overlay:
            left, whole = _merge(areas, _area_steps(table, place.level, top), leaves.size)
            return left, add_by(whole.owner, whole.weight, leaves.size)
        if place.level <= top:
            return np.zeros(1), tree.descendants(place.level, top).astype(float)
        whole = tree.spread(tree.descendants(top, tree.depth), top, place.level) == leaves
        return 1.0 - whole, whole * 1.0

    def across_categories(chain: Chain) -> tuple[Floats, Floats]:
        """The same for each group of categories, as a column."""
        everything = table.cells.attributes
        groups = table.categories.owners(everything, marginal.attributes)
        cells = _Entries(groups, np.arange(groups.size), np.ones(groups.size))
        count = table.categories.size(marginal.attributes)
        left, whole = _merge(cells, _category_steps(table, chain, everything), count)
        return left[:, None], add_by(whole.owner, whole.weight, count)[:, None]

    first, second = chains(table, invariants)
    left, whole = across_categories(first)
    one = _alike(left) * leaves + _alike(whole) * across_areas(first[-1].level)[0]
    members = table.categories.members(table.cells.attributes, marginal.attributes).reshape(-1, 1)
    left, whole = across_areas(second[-1].level)
    other = _alike(members) * left + _alike(across_categories(second)[0]) * whole
    fewest = np.minimum(one, other)
    return (
        fewest[:, tree.first_child[-1]] if table.siblings(marginal).size < leaves.size else fewest
    )


def roundings_of_sums(table: TableShape, invariants: Sequence[Marginal], sums: Sums) -> Floats:
    """The fewer roundings that the two chains of `_rounding` need for each sum."""
    level, attributes, _ = sums.marginal
    entries, width = sums.weights.tocoo(), sums.weights.shape[1]
    row, group = entries.row.astype(np.intp), entries.col.astype(np.intp)
    if table.is_nested:
        areas = _Entries(sums.sum[row], sums.node[row], entries.data)
        return _roundings_of_runs(table, invariants[-1], level, areas, sums.size)

    def across_areas(
        owner: Indices, rest: _Entries, top: int, count: int
    ) -> tuple[Floats, _Entries]:
        """`rest` gives rows of `sums` their weights on groups, which `owner` numbers anew."""
        areas = _Entries(owner, sums.node[rest.owner], rest.weight)
        return _merge(areas, _area_steps(table, level, top), count)

    def across_categories(rows: _Entries, chain: Chain, count: int) -> tuple[Floats, _Entries]:
        start = [m.attributes for m in chain if m.attributes >= attributes][-1]
        finer = sparse.csr_array((rows.weight, (rows.owner, rows.item)), (count, width))
        finer = (finer @ table.categories.matrix(start, attributes)).tocoo()
        expanded = _Entries(finer.row.astype(np.intp), finer.col.astype(np.intp), finer.data)
        return _merge(expanded, _category_steps(table, chain, start), count)

    def paired(one: Indices, other: Indices) -> tuple[Indices, Indices, Indices]:
        """The distinct pairs, as two arrays, and the number of each."""
        bound = other.max(initial=0) + 1
        keys, numbers = np.unique(one * bound + other, return_inverse=True)
        return keys // bound, keys % bound, numbers

    first, second = chains(table, invariants)
    rows = _Entries(row, group, entries.data)
    left, whole = across_categories(rows, first, sums.node.size)
    one = sums.add(left * table.tree.descendants(level, table.tree.depth)[sums.node])
    owners, _, numbers = paired(sums.sum[whole.owner], whole.item)
    left, _ = across_areas(numbers, whole, first[-1].level, owners.size)
    one += add_by(owners, left, sums.size)

    owners, groups, numbers = paired(sums.sum[row], group)
    left, whole = across_areas(numbers, rows, second[-1].level, owners.size)
    members = table.categories.members(table.cells.attributes, attributes).ravel()
    other = add_by(owners, left * members[groups], sums.size)
    roots, _, numbers = paired(owners[whole.owner], whole.item)
    left, _ = across_categories(
        _Entries(numbers, groups[whole.owner], whole.weight), second, roots.size
    )
    return np.minimum(one, other + add_by(roots, left, sums.size))


def _roundings_of_runs(
    table: TableShape, invariant: Marginal, level: int, areas: _Entries, count: int
) -> Floats:
    """A running sum errs at each change of weight, with variance 1/12, and so 1/6 for a run.

    The end of an invariant total errs as its start does. `areas` are in order.
    """
    if level <= invariant.level:
        return np.zeros(count)
    sizes = table.tree.descendants(invariant.level, level)
    following = np.arange(1, sizes.sum() + 1)
    following[np.cumsum(sizes) - 1] -= sizes
    keys = areas.owner * following.size + areas.item
    wanted = areas.owner * following.size + following[areas.item]
    found = np.minimum(np.searchsorted(keys, wanted), keys.size - 1)
    next_weight = np.where(keys[found] == wanted, areas.weight[found], 0)
    return add_by(areas.owner, areas.weight * (areas.weight - next_weight), count)


def _merge(entries: _Entries, steps: Iterable[Indices], count: int) -> tuple[Floats, _Entries]:
    """Each step gives the items their parents. A whole family of one weight becomes its parent.

    It returns each owner's squared weights that stay behind, and the entries that reach the top.
    """
    left = np.zeros(count)
    for parents in steps:
        parent = parents[entries.item]
        order = np.argsort(entries.owner * parents.size + parent, kind="stable")
        owner, parent, weight = entries.owner[order], parent[order], entries.weight[order]
        starts = run_starts(owner, parent)
        sizes = np.diff(starts, append=owner.size)
        merges = sizes == np.bincount(parents)[parent[starts]]
        merges &= np.minimum.reduceat(weight, starts) == np.maximum.reduceat(weight, starts)
        left += add_by(owner, weight**2 * np.repeat(~merges, sizes), count)
        entries = _Entries(*(column[starts[merges]] for column in (owner, parent, weight)))
    return left, entries


def _area_steps(table: TableShape, level: int, top: int) -> Iterable[Indices]:
    return map(table.tree.parents, range(level, top, -1))


def _category_steps(table: TableShape, chain: Chain, start: Attributes) -> Iterable[Indices]:
    groupings = dict.fromkeys(m.attributes for m in chain if m.attributes <= start)
    return (table.categories.owners(*step) for step in pairwise(groupings))


def _alike(column: Floats | Indices) -> Floats:
    """One row, if all are the same, as those of a full product are."""
    return (column[:1] if (column == column[0]).all() else column).astype(float)
