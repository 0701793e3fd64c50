"""How far each kind of neighbour shifts each measured marginal; docs/calibration.md derives it."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from aidp._validation import Floats
from aidp.privacy import intraclass_precision
from aidp.tables.model import Marginal, PublicFacts, Settings, subsets


class _Exchange(NamedTuple):
    """Two records of one root, which exchange their areas and some of their attributes."""

    level: float  # from which their areas differ; infinite if they do not
    exchanged: frozenset[int]
    kept: frozenset[int]  # the other attributes in which they differ

    def shifts(self, marginal: Marginal) -> bool:
        """It does so on a rectangle, if it sees both an exchanged and a kept difference."""
        sees_kept = not marginal.attributes.isdisjoint(self.kept)
        return sees_kept and _separates(marginal, self.level, self.exchanged)


class NeighbourCosts:
    """The worst-case changes of a table, one in each row, with a column for each measured marginal.

    An entry is Σ|change|ᵖ over the marginal's counts: p is 2 for Gaussian noise and 1 for
    Laplace noise. A change costs its row times the shares.

    Listed combinations are priced as if all existed, and an overlay as if any two areas of the
    last level might be in one of its areas or in two. Both can only overstate a cost.
    """

    def __init__(self, settings: Settings, facts: PublicFacts) -> None:
        categories = facts.categories
        self._settings, self._facts = settings, facts
        self._varying = frozenset(a for a, count in enumerate(categories) if count > 1)
        self._fixed = frozenset().union(*(m.attributes for m in settings.invariants))
        self._splits = split_levels(settings.root, facts.nodes)
        self._overlays = np.array([m.overlay > 0 for m in settings.measurable])
        # Under the paper's law a cell among n is measured with (n − 1)/n of the precision.
        self._precisions = [1.0, 1.0]
        if settings.mechanism == "paper":
            free = np.prod([m for a, m in enumerate(categories) if a not in self._fixed])
            self._precisions = [float(intraclass_precision(n * free)) for n in facts.largest_areas]

    def is_given(self, marginal: Marginal) -> bool:
        """Whether the invariants give it, on this table with its only children and categories."""
        # An overlay is taken for its last level, which gives it.
        level = max((split for split in self._splits if split <= marginal.level), default=0)
        return self._settings.is_given(Marginal(level, marginal.attributes & self._varying))

    @cached_property
    def unchanged_by_swaps(self) -> list[Marginal]:
        """Those that no neighbour shifts and no invariant gives. It takes three invariants."""
        shifted = zip(self._settings.measurable, self._listed.max(axis=0), strict=True)
        return [
            marginal for marginal, moves in shifted if not moves and not self.is_given(marginal)
        ]

    def of_neighbours(self) -> Floats:
        """An unchanged marginal would be free to measure, so then any rectangle is priced too."""
        if self.unchanged_by_swaps:
            return np.vstack([self._listed, 2 * self.of_any_record()])
        return self._listed

    @cached_property
    def _listed(self) -> Floats:
        swaps = self._swaps() if self._settings.kind_of_neighbours == "swap" else ()
        return np.unique([2 * self._move(0), *swaps], axis=0)

    def of_any_record(self) -> Floats:
        """One record going anywhere, whatever the invariants."""
        return np.full(len(self._settings.measurable), 2 * self._precisions[0])

    def _where(self, level: float, attributes: frozenset[int]) -> Floats:
        """Marks the marginals that tell apart two cells that differ in these attributes, and in
        their areas from this level down."""
        return np.array(
            [_separates(m, level, attributes) for m in self._settings.measurable], float
        )

    def _move(self, rank: int) -> Floats:
        """The marginals that a move shifts, under the worst-case total or the next."""
        branching, free = self._facts.branchings[rank], self._varying - self._fixed
        return self._where(branching, free) * self._precisions[rank]

    def _swaps(self) -> Iterator[Floats]:
        """Two records under different totals may trade them, and then land anywhere under them."""
        worst_move, two_places = self._move(0), 2 * self._move(0) + 2 * self._move(1)
        # Where two moves cannot be told apart, they may shift the same two counts.
        together = 2 * 2**self._settings.law.norm * worst_move
        if self._settings.signed:  # values of opposite signs that trade places move the same way
            yield together
        if self._facts.nodes[self._settings.root] > 1:
            yield two_places
        for exchange in self._exchanges():
            rectangles = np.array([exchange.shifts(m) for m in self._settings.measurable])
            level, differing = exchange.level, exchange.exchanged | exchange.kept
            deepest = self._settings.invariants[-1].level
            if deepest < level < np.inf or not differing <= self._fixed:
                yield 4 * rectangles * self._precisions[0]  # it involves keys that no total sees
            elif differing or level <= deepest:
                apart = two_places if level <= deepest else 4 * worst_move
                # An overlay's area may hold both records, whatever their places in the tree.
                told_apart = np.where(
                    self._overlays, self._where(np.inf, differing), self._where(level, differing)
                )
                moves = np.where(told_apart, apart, together)
                yield np.where(rectangles, 4, moves)

    def _exchanges(self) -> Iterator[_Exchange]:
        """All that keep the invariants. Between roots, such an exchange would be two moves."""
        # In each attribute the records agree, or differ and exchange it, or differ and keep it.
        roles = [
            (exchanged, kept)
            for exchanged in subsets(self._varying)
            for kept in subsets(self._varying - exchanged)
        ]
        for level, (exchanged, kept) in product([*self._splits, np.inf], roles):
            exchange = _Exchange(level, exchanged, kept)
            if not any(map(exchange.shifts, self._settings.invariants)):
                yield exchange


def split_levels(root: int, nodes: Sequence[int]) -> list[int]:
    """The levels below the roots that have more nodes than the one above."""
    return [level for level in range(root + 1, len(nodes)) if nodes[level] > nodes[level - 1]]


def _separates(marginal: Marginal, level: float, attributes: frozenset[int]) -> bool:
    return marginal.level >= level or not marginal.attributes.isdisjoint(attributes)
