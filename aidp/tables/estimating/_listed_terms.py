"""The terms of a list of combinations: one for what each level fixes, and one for the rest.

The measurements of grouping S at place l have the precision a(l)·b(S). With M(S) summing the
combinations into S and Q = Σ b(S)·M(S)ᵀM(S), the cells are G·z, where GᵀQG = I. So each place
measures the coordinates z independently, with precision a(l). G is chosen so that the sums which
are exact from the deepest level up depend on its first columns alone, and so on towards the roots.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy  # which loads its linalg only when that is needed
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.estimating._terms import Known
from aidp.tables.model import Attributes, Categories, Marginal, Strategy

_BLOCK = 2**22

# Some of the groups of an invariant.
Rows = tuple[Marginal, Indices]


@dataclass(frozen=True)
class ListedTerm:
    """`basis` has the term's columns of G, and `solve` gives its coordinates from exact sums."""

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
        step = max(1, _BLOCK // view.shape[1])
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
