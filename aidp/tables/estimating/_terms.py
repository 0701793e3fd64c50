"""Split an area's counts into terms that no measurement mixes.

Each term is then a problem on the tree of areas alone. A full product of attributes splits into
its mean, main effects and interactions, and a list by what the invariants fix.
docs/reconciling.md has the formulas and their sources.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse

from aidp._validation import Floats
from aidp.tables.model import Attributes, Marginal, Strategy, subsets

Known = Mapping[Marginal, Floats]


class Term(Protocol):
    """Some coordinates of an area's counts, whose errors are independent and alike.

    The term's tree starts at level `top`, where it is `exact` if an invariant fixes it. A `place`
    is a level or an overlay, as a marginal without attributes.
    """

    @property
    def top(self) -> int: ...

    @property
    def exact(self) -> bool: ...

    def variance(self, place: Marginal) -> float:
        """Of what the measurements at one place say of a coordinate; infinite without any."""

    def observed(self, known: Known, place: Marginal) -> Floats:
        """What they say, for each area; zeros without any. At an exact top, the exact values."""

    def cells(self, coordinates: Floats) -> Floats:
        """The term's part of the cells, in an array that broadcasts to them."""

    def weights(self, attributes: Attributes) -> Floats:
        """The variance that each group gets from coordinates of variance 1, or one for all."""

    def norms(self, attributes: Attributes, sums: sparse.csr_array) -> Floats:
        """The same for weighted sums of the groups, one in each row."""


def interactions(strategy: Strategy) -> list["Interaction"]:
    varying = (a for a, count in enumerate(strategy.table.categories.counts) if count > 1)
    return [Interaction(strategy, attributes) for attributes in subsets(varying)]


@dataclass(frozen=True)
class Interaction:
    """The sums by some attributes of a full product, centred along each of them."""

    strategy: Strategy
    attributes: Attributes

    @property
    def top(self) -> int:
        return self._fixing[-1].level if self.exact else self.strategy.root

    @property
    def exact(self) -> bool:
        return bool(self._fixing)

    def variance(self, place: Marginal) -> float:
        precision = sum(self._precisions(place).values())
        return 1 / precision if precision else math.inf

    def observed(self, known: Known, place: Marginal) -> Floats:
        table, target = self.strategy.table, place.by(self.attributes)
        if self.exact and place == Marginal(self.top):
            return table.total(known[self._fixing[-1]], self._fixing[-1], target)
        precisions = self._precisions(place)
        sums = [table.total(known[source], source, target) for source in precisions]
        if len(sums) == 1:
            return sums[0]
        weights = np.array([*precisions.values()]) * self.variance(place)
        return sum(map(np.multiply, weights, sums), np.zeros(table.shape(target)))

    def cells(self, coordinates: Floats) -> Floats:
        everything = self.strategy.table.categories.attributes
        for attribute in self.attributes:
            coordinates = coordinates - coordinates.mean(
                attribute - len(everything) - 1, keepdims=True
            )
        copies = self._size(everything - self.attributes)
        return coordinates / copies if copies > 1 else coordinates

    def weights(self, attributes: Attributes) -> Floats:
        kept = math.prod(1 - 1 / self.strategy.table.categories.counts[a] for a in self.attributes)
        seen = self.attributes <= attributes
        return np.array([seen * kept / self._size(attributes - self.attributes) ** 2])

    def norms(self, attributes: Attributes, sums: sparse.csr_array) -> Floats:
        if not self.attributes <= attributes:
            return np.zeros(sums.shape[0])
        # Centring would fill the rows. Inclusion and exclusion keeps them sparse.
        centred = squares = np.zeros(sums.shape[0])
        for some in subsets(self.attributes):
            matrix = self.strategy.table.categories.matrix(attributes, some)
            squares = row_squares(sums if some == attributes else sums @ matrix.T)
            others = self.attributes - some
            centred = centred + (-1) ** len(others) * squares / self._size(others)
        centred[centred < 1e-12 * squares] = 0  # all that the subtractions leave of nothing
        return centred / self._size(attributes - self.attributes) ** 2

    @property
    def _fixing(self) -> list[Marginal]:
        return [m for m in self.strategy.invariants if m.attributes >= self.attributes]

    def _size(self, attributes: Attributes) -> int:
        return self.strategy.table.categories.size(attributes)

    def _precisions(self, place: Marginal) -> dict[Marginal, float]:
        """The precision with which each measurement at one place gives the term's sums."""
        return {
            source: 1 / deviation**2 / self._size(source.attributes - self.attributes)
            for source, deviation in self.strategy.deviations.items()
            if source == place.by(source.attributes) and source.attributes >= self.attributes
        }


def row_squares(rows: sparse.csr_array) -> Floats:
    squares = sparse.csr_array((rows.data**2, rows.indices, rows.indptr), rows.shape)
    return squares @ np.ones(rows.shape[1])
