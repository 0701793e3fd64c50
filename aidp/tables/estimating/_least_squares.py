"""Least squares for a table whose marginals are measured independently or known exactly.

The paper's inflation is the same throughout a root, so it does not move the fit, and the
variances here leave it out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aidp._tree import Hierarchy
from aidp._validation import Floats
from aidp.tables.estimating._terms import Known, Term, interactions, listed_terms
from aidp.tables.estimating._tree_fit import OverlayFit, Patch, TreeLeastSquares, patches
from aidp.tables.model import ListedCategories, Marginal, Strategy, TableShape


class TableLeastSquares:
    """The best fit to a table's measurements, and the error that it leaves in each marginal."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.table, self.root = strategy, strategy.table, strategy.root
        self._is_listed = isinstance(self.table.categories, ListedCategories)
        terms = listed_terms(strategy) if self._is_listed else interactions(strategy)
        overlaid = patches(self.table, self.root)
        self.terms = [TermFit(self.table, term, overlaid) for term in terms]

    def reconcile(self, known: Known) -> Floats:
        """The best linear unbiased cells, given the invariants and the measurements."""
        table, parts = self.table, []
        if self._is_listed:
            # Dense algebra on the gaps alone keeps its rounding error apart from large counts.
            parts.append(known[table.cells])
            known = {
                m: values - table.total(parts[0], table.cells, m) for m, values in known.items()
            }
        parts += [fit.reconcile(known) for fit in self.terms]
        return sum(parts[1:], parts[0])

    def variance(self, marginal: Marginal) -> Floats:
        """At or below the roots: a row for each group of categories, or one for all of them,
        and a column for each run of `TableShape.siblings`."""
        place = marginal.by(frozenset())
        result = np.zeros((1, self.table.siblings(marginal).size))
        for fit in self.terms:
            if (weights := fit.term.weights(marginal.attributes)).any() and place in fit.variances:
                result = result + weights[:, None] * fit.variances[place]
        return result


@dataclass(frozen=True)
class TermFit:
    """One term on the tree of areas, corrected by the measurements of any overlays."""

    table: TableShape
    term: Term
    patches: list[Patch]

    def reconcile(self, known: Known) -> Floats:
        top, *lower = (self.term.observed(known, Marginal(level)) for level in self._levels)
        values = self._tree.reconcile(lower, top) if lower else top
        if lower and self.patches:
            values = self.overlays.correct(values, known)
        return self.term.cells(values)

    @cached_property
    def overlays(self) -> OverlayFit:
        return OverlayFit(self.table, self.term, self.patches)

    @cached_property
    def variances(self) -> dict[Marginal, Floats]:
        """Of a coordinate at each place, for each run of siblings. Exact places may be missing."""
        places = list(map(Marginal, self._levels))
        if len(places) == 1:
            return {} if self.term.exact else {places[0]: np.array([self._own_variances[0]])}
        found = dict(zip(places, _sibling_variances(self._tree), strict=True))
        if self.table.overlays:
            found[places[-1]] = np.repeat(found[places[-1]], self.table.tree.children[-1])
            return self.overlays.variances(found)
        return found

    @cached_property
    def subtree_variances(self) -> dict[int, Floats]:
        """Per level, the variance of each node's estimate from its own subtree alone."""
        if len(self._levels) == 1:
            return {self.term.top: np.full(self.table.tree.sizes[-1], self._own_variances[0])}
        return dict(zip(self._levels, self._tree.subtree_variances, strict=True))

    @property
    def _levels(self) -> range:
        return range(self.term.top, self.table.tree.depth + 1)

    @property
    def _own_variances(self) -> list[float]:
        top, *lower = (self.term.variance(Marginal(level)) for level in self._levels)
        return [0 if self.term.exact else top, *lower]

    @property
    def _tree(self) -> TreeLeastSquares:
        top, *lower = self._own_variances
        return TreeLeastSquares(self.table.tree.below(self.term.top), lower, top)


def _sibling_variances(noise: TreeLeastSquares) -> list[Floats]:
    """The variances of every level, with one for each set of siblings at the last.

    Seen from one of them, the others might as well be a single node. So the time does not grow
    with the number of cells.
    """
    *upper, siblings = noise.tree.children
    *upper_variances, variance = noise.measurement_variances
    tree = Hierarchy([*upper, np.minimum(siblings, 2)])
    first = tree.first_child[-1]
    merged = tree.down(tree.depth - 1, variance * (siblings - 1))
    merged[first] = variance
    *levels, last = TreeLeastSquares(
        tree, [*upper_variances, merged], noise.root_variance
    ).variances
    return [*levels, last[first]]
