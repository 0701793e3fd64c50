"""Count the cells that anyone can work out from the invariant totals."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from aidp._validation import Floats
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.model import Marginal, Settings, TableShape


def disclosed_cells(
    settings: Settings, table: TableShape, invariants: Mapping[Marginal, Floats]
) -> tuple[int, int]:
    """How many cells the totals fix, and how many more lie under a total of zero.

    It is exact for one or two invariants that are not dependent, and otherwise a lower bound.
    """
    cells, depth = table.cells, table.tree.depth
    deepest = cells.at(max(margin.level for margin in invariants))

    def alone(marginal: Marginal) -> np.ndarray:
        combinations = table.categories.members(cells.attributes, marginal.attributes)
        lone = (table.tree.descendants(marginal.level, depth) == 1) & (combinations == 1)
        return table.spread(lone, marginal, deepest)

    fixed, empty = np.zeros(1, bool), np.zeros(1, bool)
    for margin, sums in invariants.items():
        fixed = fixed | alone(margin)
        empty = empty | table.spread(sums == 0, margin, deepest)
    for pair in combinations(invariants, 2):
        # Two margins fix their two-way table if either has a single total above zero.
        shared = pair[0].shared(pair[1])
        rows, columns = (table.total(np.sign(invariants[m]), m, shared) for m in pair)
        joint = Marginal(max(m.level for m in pair), pair[0].attributes | pair[1].attributes)
        fixed = fixed | (table.spread((rows == 1) | (columns == 1), shared, deepest) & alone(joint))
    if dependent_invariants(settings, table):
        # The gaps of a list let the totals fix more: whatever least squares leaves no error in.
        fit = TableLeastSquares(settings.strategy(table, {cells: 1.0}))
        noiseless = np.repeat(fit.variance(cells) == 0, table.siblings(cells), axis=1)
        fixed = fixed | table.total(noiseless, cells, deepest, np.logical_and)

    def count(marked: np.ndarray) -> int:
        marked = np.broadcast_to(marked, table.shape(deepest))
        areas = table.tree.descendants(deepest.level, depth)
        return int(marked.reshape(-1, areas.size).sum(0) @ areas)

    return count(fixed), count(empty & ~fixed)


def counts_every_disclosure(settings: Settings, table: TableShape) -> bool:
    """Whether `disclosed_cells` is exact."""
    return len(settings.invariants) <= 2 and not dependent_invariants(settings, table)


def dependent_invariants(settings: Settings, table: TableShape) -> list[Marginal]:
    """Invariants that name different columns of a list which lacks some of their combinations.

    Three can do so although each two meet in every way, as in a Latin square.
    """
    invariants, are_independent = settings.invariants, table.categories.are_independent
    for pair in combinations(invariants, 2):
        if not are_independent(*(m.attributes for m in pair)):
            return list(pair)
    earlier = frozenset[int]()
    for count, invariant in enumerate(invariants, start=1):
        if not are_independent(earlier, invariant.attributes):
            return invariants[:count]
        earlier |= invariant.attributes
    return []
