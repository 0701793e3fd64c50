"""Which marginals a move or a swap can change, where a list leaves some combinations out.

The calibration prices a listed table as if every combination existed. That bounds the cost of
each neighbour, but the gaps may forbid them all, and then the budget promises nothing.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from scipy import sparse

from aidp.tables.measuring._neighbour_costs import split_levels
from aidp.tables.model import Attributes, Marginal, Settings, TableShape, subsets


def swap_reach(settings: Settings, table: TableShape) -> tuple[set[Marginal], set[Marginal]]:
    """The measurable marginals that no invariant gives, and those that some neighbour changes.

    Both are empty without a list or without crossed invariants, where the calibration knows all.
    """
    categories, invariants = table.categories, settings.invariants
    if not settings.listed or len(invariants) == 1:
        return set(), set()
    splits = split_levels(settings.root, table.tree.sizes)

    def fixes(known: Attributes, attributes: Attributes) -> bool:
        return categories.size(known | attributes) == categories.size(known)

    @cache
    def changes_within_an_area(attributes: Attributes) -> bool:
        return any(_trade_changes(table, *sides, attributes) for sides in _sides(invariants))

    noisy, changed = set(), set()
    for marginal in settings.measurable:
        # Two records may exchange areas that part at this level, the marginal's deepest. The
        # invariants above it see nothing of that, and the others need the records to agree.
        level = max((split for split in splits if split <= marginal.level), default=0)
        below = [m.attributes for m in invariants if m.level >= level]
        if any(fixes(attributes, marginal.attributes) for attributes in below):
            continue
        noisy.add(marginal)
        by_areas = not below or not fixes(frozenset().union(*below), marginal.attributes)
        if by_areas or changes_within_an_area(marginal.attributes):
            changed.add(marginal)
    return noisy, changed


def _sides(invariants: list[Marginal]) -> Iterator[tuple[Attributes, Attributes]]:
    """In a trade, each record keeps its own total of some invariants, and takes the other's of
    the rest. These are the attributes that are kept and those that are taken."""
    for taken in subsets(range(1, len(invariants)))[1:]:
        yield (
            frozenset().union(*(m.attributes for n, m in enumerate(invariants) if n not in taken)),
            frozenset().union(*(invariants[n].attributes for n in taken)),
        )


def _trade_changes(
    table: TableShape, kept: Attributes, taken: Attributes, attributes: Attributes
) -> bool:
    """Lay the combinations out in a grid, by what is `kept` and what is `taken`. No two in one
    place differ in the `attributes`, or a move would change them. A trade is then a rectangle."""
    categories, every = table.categories, table.categories.attributes
    rows, columns = sorted((categories.owners(every, side) for side in (kept, taken)), key=np.max)
    _, first = np.unique([rows, columns], axis=1, return_index=True)
    groups = categories.owners(every, attributes)[first] + 1  # 0 marks a gap
    grid = sparse.csc_array((groups, (rows[first], columns[first])))
    for row in range(grid.shape[0]):
        others = grid[:, np.unique(columns[rows == row])].toarray()
        # Going from this row to another within a column changes a group, or none. A rectangle
        # goes there in one column and back in a second, and changes nothing if those are alike.
        steps = np.where(others == others[row], 0, others[row] * (groups.max() + 1) + others)
        least = np.where(others > 0, steps, np.inf).min(axis=1)
        if (least < np.where(others > 0, steps, 0).max(axis=1)).any():
            return True
    return False
