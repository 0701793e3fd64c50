"""Split an area's counts into terms that no measurement mixes.

Each term is then a problem on the tree of areas alone. A full product of attributes splits into
its mean, main effects and interactions, and a list by what the invariants fix.
docs/reconciling.md has the formulas and their sources.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Protocol

import numpy as np
import scipy  # which loads its linalg only when that is needed
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.model import Attributes, Categories, Marginal, Strategy, subsets

Known = Mapping[Marginal, Floats]
# Some of the groups of an invariant.
Rows = tuple[Marginal, Indices]

# The most values in one dense block of a product.
BLOCK = 2**22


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


@dataclass(frozen=True)
class ListedTerm:
    """What one level fixes of a list of combinations, or what no level does.

    The measurements of grouping S at place l have the precision a(l)·b(S). With M(S) summing the
    combinations into S and Q = Σ b(S)·M(S)ᵀM(S), the cells are G·z, where GᵀQG = I. So each place
    measures the coordinates z independently, with precision a(l). The sums that are exact at the
    deepest level depend on the first columns of G alone, and so on towards the roots.

    `basis` has the term's columns of G, and `solve` gives its coordinates from the exact sums.
    """

    strategy: Strategy
    top: int
    basis: Floats
    fixed: list[Rows]
    solve: Floats
    _views: dict[Attributes, Floats] = field(default_factory=dict)

    @property
    def exact(self) -> bool:
        return bool(self.fixed)

    def variance(self, place: Marginal) -> float:
        return self.strategy.deviations.get(place.by(self._everything), math.inf) ** 2

    def observed(self, known: Known, place: Marginal) -> Floats:
        table = self.strategy.table
        if self.exact and place == Marginal(self.top):
            sums = [
                table.total(known[m], m, m.at(self.top))[..., rows, :] for m, rows in self.fixed
            ]
            return self.solve @ np.concatenate(sums, axis=-2)
        # An exact marginal is not measured, and would say nothing of a term that is free there.
        pulls = np.zeros(table.shape(place.by(self._everything)))
        for source, deviation in self.strategy.deviations.items():
            if source == place.by(source.attributes):
                pull = known[source] * (self.variance(place) / deviation**2)
                pulls = pulls + table.categories.spread(pull, source.attributes, self._everything)
        return self.basis.T @ pulls

    def cells(self, coordinates: Floats) -> Floats:
        return self.basis @ coordinates

    def weights(self, attributes: Attributes) -> Floats:
        return (self._view(attributes) ** 2).sum(axis=1)

    def norms(self, attributes: Attributes, sums: sparse.csr_array) -> Floats:
        view = self._view(attributes)
        step = max(1, BLOCK // view.shape[1])
        blocks = (sums[start : start + step] @ view for start in range(0, sums.shape[0], step))
        return np.concatenate([np.zeros(0), *((block**2).sum(axis=1) for block in blocks)])

    @property
    def _everything(self) -> Attributes:
        return self.strategy.table.categories.attributes

    def _view(self, attributes: Attributes) -> Floats:
        """What each coordinate adds to each group. A group that is exact here gets just 0."""
        if attributes not in self._views:
            total = self.strategy.table.categories.total
            view = np.array(total(self.basis, self._everything, attributes, np.add), order="C")
            reach = total(
                np.linalg.norm(self.basis, axis=1)[:, None], self._everything, attributes, np.add
            )
            view[np.linalg.norm(view, axis=1) < 1e-10 * np.maximum(reach.ravel(), 1e-3)] = 0
            self._views[attributes] = view
        return self._views[attributes]


def listed_terms(strategy: Strategy) -> list[ListedTerm]:
    """From the term that is exact at the deepest level to the freest."""
    table = strategy.table
    cells = strategy.deviations[table.cells]
    precisions = tuple(
        # Rounded, the same shares under another budget find the same factors.
        (m.attributes, float(f"{(cells / deviation) ** 2:.13g}"))
        for m, deviation in strategy.deviations.items()
        if m == table.cells.by(m.attributes)
    )
    fixed = _independent_rows(table.categories, tuple(strategy.invariants))
    basis, inverse = _factors(table.categories, tuple(strategy.invariants), precisions)
    terms, start = [], 0
    for level in sorted({m.level for m, _ in fixed}, reverse=True):
        known = [(m, rows) for m, rows in fixed if m.level >= level]
        stop = sum(rows.size for _, rows in known)
        terms.append(
            ListedTerm(strategy, level, basis[:, start:stop], known, inverse[start:stop, :stop])
        )
        start = stop
    if start < len(basis):
        terms.append(ListedTerm(strategy, strategy.root, basis[:, start:], [], inverse[:0]))
    return terms


@lru_cache(maxsize=1)
def _independent_rows(categories: Categories, invariants: tuple[Marginal, ...]) -> list[Rows]:
    """From the deepest invariant up, the groups whose sums do not follow from those before."""
    found: list[Rows] = []
    for invariant in reversed(invariants):
        own = categories.matrix(categories.attributes, invariant.attributes)
        rows = np.arange(own.shape[0])
        if found:
            earlier = _stacked(categories, found)
            shared = (earlier @ own.T).toarray()
            left = (own @ own.T).toarray() - shared.T @ scipy.linalg.solve(
                (earlier @ earlier.T).toarray(), shared, assume_a="pos"
            )
            # The entries were whole numbers, so a pivot is either rounding error or far above it.
            _, order, rank, _ = scipy.linalg.lapack.dpstrf(left, tol=1e-7)
            rows = np.sort(order[: rank if left.diagonal().max() > 1e-7 else 0] - 1)
        if rows.size:
            found.append((invariant, rows))
    return found


@lru_cache(maxsize=1)
def _factors(
    categories: Categories,
    invariants: tuple[Marginal, ...],
    precisions: tuple[tuple[Attributes, float], ...],
) -> tuple[Floats, Floats]:
    """G, and the triangular matrix that gives the first coordinates from the exact sums."""
    everything = categories.attributes
    q = np.zeros((categories.size(everything),) * 2)
    for attributes, precision in precisions:
        group = categories.owners(everything, attributes)
        q[group[:, None] == group] += precision
    lower = scipy.linalg.cholesky(q, lower=True, overwrite_a=True)
    exact = _stacked(categories, _independent_rows(categories, invariants)).toarray()
    turn, upper = scipy.linalg.qr(scipy.linalg.solve_triangular(lower, exact.T, lower=True))
    inverse = scipy.linalg.solve_triangular(upper[: len(exact)], np.eye(len(exact)), trans="T")
    return scipy.linalg.solve_triangular(lower, turn, lower=True, trans="T"), inverse


def _stacked(categories: Categories, fixed: list[Rows]) -> sparse.csr_array:
    blocks = [categories.matrix(categories.attributes, m.attributes)[rows] for m, rows in fixed]
    return sparse.vstack(blocks, format="csr", dtype=float)
