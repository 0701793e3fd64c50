"""The variances of a few chosen counts before rounding, and their slopes by the precisions.

A search for shares asks for these a thousand times, and for every count's only now and then.
A count's variance is a sum over the terms, each a weight for its categories times a variance for
its area. One formula gives every slope: that of f's variance by the precision of the measurements
M is −‖MΣf‖², where Σ is the covariance of the fit.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy  # which loads its linalg only when that is needed
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.estimating._least_squares import TermFit
from aidp.tables.estimating._listed_terms import listed_terms
from aidp.tables.estimating._overlays import patches
from aidp.tables.estimating._shapes import Shapes
from aidp.tables.estimating._terms import Known, Term, interactions
from aidp.tables.model import ListedCategories, Marginal, Settings, TableShape


class ChosenCounts:
    """Precisions come as an array over `Settings.measurable`, with 0 for what is not measured."""

    def __init__(self, settings: Settings, table: TableShape) -> None:
        self._settings, self._table = settings, table
        upper = map(Marginal, range(settings.root, table.tree.depth))
        last = Marginal(table.tree.depth)
        overlays = (last._replace(overlay=i + 1) for i in range(len(table.overlays)))
        self._places = [*upper, *overlays, last]
        listed = isinstance(table.categories, ListedCategories)
        self._categories = (_List if listed else _Product)(settings, table, self._places)
        self._areas = (_Overlaid if table.overlays else _Nested)(table, self._places)

    def choose(self, marginal: Marginal, group: int, areas: Indices) -> None:
        """Add a group of categories in one area, or summed over several roots."""
        self._categories.choose(marginal, group)
        self._areas.choose(marginal.by(frozenset()), areas)

    def variances(self, precisions: Floats) -> tuple[Floats, Floats]:
        """One for each count, and a row of slopes for each.

        With a list, the slopes hold along precisions that stay a product.
        """
        terms, loads, weights, weight_slopes = self._categories.split(precisions)
        variances, slopes = self._areas.variances(terms, loads @ precisions)
        slopes = np.tensordot(weights[..., None] * slopes, loads, 2)
        if weight_slopes is not None:
            slopes += np.einsum("kt,ktm->km", variances, weight_slopes)
        return (weights * variances).sum(axis=1), slopes


# The terms; what each measurement adds to a term's precision at each place; each count's weight
# on each term; and the slopes of those weights, unless they are constant.
_Split = tuple[Sequence[Term], Floats, Floats, Floats | None]


def _at(places: Sequence[Marginal], marginals: Sequence[Marginal]) -> Floats:
    return np.array([[m == place.by(m.attributes) for m in marginals] for place in places], float)


class _Product:
    def __init__(self, settings: Settings, table: TableShape, places: Sequence[Marginal]) -> None:
        self._terms, size = interactions(settings.strategy(table, {})), table.categories.size
        seen = [
            [(m.attributes >= term) / size(m.attributes - term) for m in settings.measurable]
            for term in (each.attributes for each in self._terms)
        ]
        self._loads = np.array(seen)[:, None] * _at(places, settings.measurable)
        self._weights = np.empty((0, len(self._terms)))

    def choose(self, marginal: Marginal, group: int) -> None:
        weights = np.hstack([term.weights(marginal.attributes) for term in self._terms])
        self._weights = np.vstack([self._weights, weights])

    def split(self, precisions: Floats) -> _Split:
        return self._terms, self._loads, self._weights, None


class _List:
    """The algebra of `_listed_terms`, within the span of the coarser groups and the exact sums.

    Outside that span only the cells' own measurements say anything, so a long list needs no
    factorisation of its full size for each new set of precisions.
    """

    def __init__(self, settings: Settings, table: TableShape, places: Sequence[Marginal]) -> None:
        marginals, everything = settings.measurable, table.cells.attributes
        self._groups = partial(table.categories.matrix, everything)
        self._terms = listed_terms(settings.strategy(table, {table.cells: 1.0}))
        loads = _at(places, marginals) * [m.attributes == everything for m in marginals]
        self._loads = np.array([loads] * len(self._terms))
        groupings = {
            index: self._groups(m.attributes)
            for index, m in enumerate(marginals[:-1])
            if m == table.cells.by(m.attributes)
        }
        fixed = max((term.fixed for term in self._terms), key=len)
        exact = sparse.vstack([self._groups(m.attributes)[rows] for m, rows in fixed])
        self._span = scipy.linalg.orth(
            sparse.vstack([exact, *groupings.values()]).toarray().T * 1.0
        )
        self._exact = exact @ self._span
        views = {index: grouping @ self._span for index, grouping in groupings.items()}
        self._grams = {index: view.T @ view for index, view in views.items()}
        self._inside, self._outside = np.empty((0, self._span.shape[1])), np.empty(0)

    def choose(self, marginal: Marginal, group: int) -> None:
        row = self._groups(marginal.attributes)[[group]].toarray()[0]
        self._inside = np.vstack([self._inside, inside := row @ self._span])
        self._outside = np.append(self._outside, ((row - self._span @ inside) ** 2).sum())

    def split(self, precisions: Floats) -> _Split:
        q = np.eye(self._span.shape[1])
        for index, gram in self._grams.items():
            q += precisions[index] / precisions[-1] * gram
        lower = scipy.linalg.cholesky(q, lower=True)
        solve = partial(scipy.linalg.solve_triangular, lower, lower=True)
        turn, left = np.linalg.qr(solve(self._exact.T)).Q, solve(self._inside.T)
        weights = np.zeros((len(self._inside), len(self._terms)))
        # The weights from one term on add up to a variance given the sums that earlier terms fix.
        slopes = np.zeros((len(self._inside), len(self._terms) + 1, precisions.size))
        for t, term in enumerate(self._terms):
            covariances = solve(left, trans="T")
            for index, gram in self._grams.items():
                slopes[:, t, index] = -(covariances * (gram @ covariances)).sum(axis=0)
            own, turn = np.hsplit(turn, [term.basis.shape[1]])
            part = own @ (own.T @ left) if term.exact else left
            weights[:, t] = (part**2).sum(axis=0) + (0 if term.exact else self._outside)
            left = left - part
        # They depend on each grouping's precision over that of the cells.
        slopes = -np.diff(slopes, axis=1) / precisions[-1]
        slopes[..., -1] = -(slopes @ precisions) / precisions[-1]
        return self._terms, self._loads, weights, slopes


class _Nested:
    def __init__(self, table: TableShape, places: Sequence[Marginal]) -> None:
        self._levels = np.array([place.level for place in places])
        self._shapes = Shapes(table.tree, places[0].level)

    def choose(self, place: Marginal, areas: Indices) -> None:
        self._shapes.choose(place.level, areas)

    def variances(self, terms: Sequence[Term], precisions: Floats) -> tuple[Floats, Floats]:
        exact_to = np.array([term.top if term.exact else -1 for term in terms])
        return self._shapes.variances(precisions, self._levels > exact_to[:, None])


class _Overlaid:
    """Σf is the fit to measurements of 0, but for variance × f at the last level."""

    def __init__(self, table: TableShape, places: Sequence[Marginal]) -> None:
        self._table, self._places = table, places
        self._patches = patches(table, places[0].level)
        self._chosen = np.empty((0, table.tree.sizes[-1]))

    def choose(self, place: Marginal, areas: Indices) -> None:
        owners = self._table.owners(self._places[-1], place)
        self._chosen = np.vstack([self._chosen, np.isin(owners, areas)])

    def variances(self, terms: Sequence[Term], precisions: Floats) -> tuple[Floats, Floats]:
        table, last, chosen = self._table, self._places[-1], self._chosen
        touched = [patch for patch in self._patches if chosen[:, patch.nodes[last.level]].any()]
        zeros = {place: np.zeros(table.areas(place)) for place in self._places}
        variances = np.zeros((len(chosen), len(terms)))
        slopes = np.zeros((*variances.shape, len(self._places)))
        for t, (term, own) in enumerate(zip(terms, precisions, strict=True)):
            if term.top < last.level:
                plain = _Coordinate(term.top, term.exact, dict(zip(self._places, own, strict=True)))
                fit = TermFit(table, plain, touched)  # type: ignore[arg-type]
                covariances = fit.reconcile(zeros | {last: chosen / own[-1]})
                variances[:, t] = np.vecdot(chosen, covariances)
                sums = (table.total(covariances, last, place) for place in self._places)
                slopes[:, t] = np.transpose([-np.vecdot(each, each) for each in sums])
        return variances, slopes


@dataclass(frozen=True)
class _Coordinate:
    """As much of a `Term` as a fit needs, for a coordinate that is measured directly."""

    top: int
    exact: bool
    precisions: Mapping[Marginal, float]

    def variance(self, place: Marginal) -> float:
        return 1 / self.precisions[place] if self.precisions[place] else math.inf

    def observed(self, known: Known, place: Marginal) -> Floats:
        return known[place]

    def cells(self, coordinates: Floats) -> Floats:
        return coordinates
