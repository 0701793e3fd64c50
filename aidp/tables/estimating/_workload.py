"""The variances of a few chosen counts before rounding, and their gradients by the precisions.

A search for shares asks for these a thousand times, and for every count's only now and then.
A count's variance is a sum over the terms, each a weight for its categories times a variance for
its area. One formula gives every derivative: that of f's variance by the precision of the
measurements M is −‖MΣf‖², where Σ is the covariance of the fit.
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
from aidp.tables.estimating._terms import Known, Term, interactions, listed_terms
from aidp.tables.estimating._tree_fit import patches
from aidp.tables.model import ListedCategories, Marginal, Settings, TableShape


class Workload:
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

    def add(self, marginal: Marginal, group: int, areas: Indices) -> None:
        """Add a group of categories in one area, or summed over several roots."""
        self._categories.add(marginal, group)
        self._areas.add(marginal.by(frozenset()), areas)

    def variances(self, precisions: Floats) -> tuple[Floats, Floats]:
        """One for each count, and a row of gradients for each.

        With a list, the gradients hold along precisions that stay a product.
        """
        terms, loads, weights, weight_gradients = self._categories.split(precisions)
        variances, gradients = self._areas.variances(terms, loads @ precisions)
        gradients = np.tensordot(weights[..., None] * gradients, loads, 2)
        if weight_gradients is not None:
            gradients += np.einsum("kt,ktm->km", variances, weight_gradients)
        return (weights * variances).sum(axis=1), gradients


# The terms; what each measurement adds to a term's precision at each place; each count's weight
# on each term; and the gradients of those weights, unless they are constant.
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

    def add(self, marginal: Marginal, group: int) -> None:
        weights = np.hstack([term.weights(marginal.attributes) for term in self._terms])
        self._weights = np.vstack([self._weights, weights])

    def split(self, precisions: Floats) -> _Split:
        return self._terms, self._loads, self._weights, None


class _List:
    """The algebra of `ListedTerm`, within the span of the coarser groups and the exact sums.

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

    def add(self, marginal: Marginal, group: int) -> None:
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
        gradients = np.zeros((len(self._inside), len(self._terms) + 1, precisions.size))
        for t, term in enumerate(self._terms):
            covariances = solve(left, trans="T")
            for index, gram in self._grams.items():
                gradients[:, t, index] = -(covariances * (gram @ covariances)).sum(axis=0)
            own, turn = np.hsplit(turn, [term.basis.shape[1]])
            part = own @ (own.T @ left) if term.exact else left
            weights[:, t] = (part**2).sum(axis=0) + (0 if term.exact else self._outside)
            left = left - part
        # They depend on each grouping's precision over that of the cells.
        gradients = -np.diff(gradients, axis=1) / precisions[-1]
        gradients[..., -1] = -(gradients @ precisions) / precisions[-1]
        return self._terms, self._loads, weights, gradients


class _Overlaid:
    """Σf is the fit to measurements of 0, but for variance × f at the last level."""

    def __init__(self, table: TableShape, places: Sequence[Marginal]) -> None:
        self._table, self._places = table, places
        self._patches = patches(table, places[0].level)
        self._chosen = np.empty((0, table.tree.sizes[-1]))

    def add(self, place: Marginal, areas: Indices) -> None:
        owners = self._table.owners(self._places[-1], place)
        self._chosen = np.vstack([self._chosen, np.isin(owners, areas)])

    def variances(self, terms: Sequence[Term], precisions: Floats) -> tuple[Floats, Floats]:
        table, last, chosen = self._table, self._places[-1], self._chosen
        touched = [patch for patch in self._patches if chosen[:, patch.nodes[last.level]].any()]
        zeros = {place: np.zeros(table.areas(place)) for place in self._places}
        variances = np.zeros((len(chosen), len(terms)))
        gradients = np.zeros((*variances.shape, len(self._places)))
        for t, (term, own) in enumerate(zip(terms, precisions, strict=True)):
            if term.top < last.level:
                plain = _Coordinate(term.top, term.exact, dict(zip(self._places, own, strict=True)))
                fit = TermFit(table, plain, touched)  # type: ignore[arg-type]
                covariances = fit.reconcile(zeros | {last: chosen / own[-1]})
                variances[:, t] = np.vecdot(chosen, covariances)
                sums = (table.total(covariances, last, place) for place in self._places)
                gradients[:, t] = np.transpose([-np.vecdot(each, each) for each in sums])
        return variances, gradients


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


class _Nested:
    """The two passes of `TreeLeastSquares`, without visiting every node.

    Subtrees of the same *shape* have the same variance, so the pass upwards takes each shape once.
    The pass downwards follows only the paths to the chosen nodes.
    """

    def __init__(self, table: TableShape, places: Sequence[Marginal]) -> None:
        tree, root = table.tree, places[0].level
        self._tree, self._root = tree, root
        self._shapes: dict[int, Indices] = {}
        # Per level from the last but one up, how many children of each shape a shape has.
        self._families: list[sparse.csr_array] = []
        for level in reversed(range(root, tree.depth)):
            self._families.append(self._classify(level))
        self._paths = np.empty((0, tree.depth - root + 1), np.intp)
        self._sums = sparse.csr_array((0, 0))

    def add(self, place: Marginal, nodes: Indices) -> None:
        level = place.level
        _, first, copies = np.unique(
            self._shape(level, nodes), return_index=True, return_counts=True
        )
        paths, nodes = np.full((first.size, self._paths.shape[1]), -1), nodes[first]
        for above in reversed(range(self._root, level + 1)):
            paths[:, above - self._root] = self._shape(above, nodes)
            if above > self._root:
                nodes = np.searchsorted(self._tree.first_child[above - 1], nodes, "right") - 1
        self._paths = np.vstack([self._paths, paths])
        self._sums = sparse.csr_array(sparse.block_diag([self._sums, copies[None]]))

    def variances(self, terms: Sequence[Term], precisions: Floats) -> tuple[Floats, Floats]:
        """For each choice and term; the gradients are by that term's precision at each level."""
        exact_to = np.array([term.top if term.exact else -1 for term in terms])
        free = np.arange(self._root, self._tree.depth + 1) > exact_to[:, None]
        subtrees, pooled = self._upwards(precisions)
        depth = len(subtrees)
        variance, gradient = _take(subtrees[0], self._paths[:, 0], depth)
        variance, gradient = variance * free[:, :1], gradient * free[:, :1]
        for level in range(1, depth):
            going = np.flatnonzero(self._paths[:, level] >= 0)
            own, own_gradient = _take(subtrees[level], self._paths[going, level], depth)
            family, family_gradient = _take(pooled[level - 1], self._paths[going, level - 1], depth)
            parent, weight, is_free = variance[going], own / family, free[:, level, None]
            weight_gradient = (own_gradient - weight * family_gradient) / family
            variance[going] = is_free * (own * (1 - weight) + weight**2 * parent)
            gradient[going] = is_free * (
                own_gradient * (1 - weight)
                + weight**2 * gradient[going]
                + weight_gradient * (2 * weight * parent - own)
            )
        return _times(self._sums, variance)[..., 0], _times(self._sums, gradient)

    def _upwards(self, precisions: Floats) -> tuple[Sequence[Floats], Sequence[Floats]]:
        """Per level, each shape's variance from its own subtree, and from its children alone.

        The first axis holds the variance and then its gradients by the levels from there down.
        """
        variance = 1 / precisions[:, -1:]
        subtrees, pooled = [np.array([variance, -(variance**2)])], []
        for own, families in zip(precisions.T[-2::-1], self._families, strict=True):
            below = subtrees[-1]
            sums = np.ascontiguousarray((families @ below.reshape(-1, below.shape[-1]).T).T)
            pooled.append(sums := sums.reshape(*below.shape[:-1], -1))
            kept = 1 / (1 + own[:, None] * sums[0])
            variance = sums[:1] * kept
            subtrees.append(np.concatenate([variance, -(variance**2), sums[1:] * kept**2]))
        return subtrees[::-1], pooled[::-1]

    def _shape(self, level: int, nodes: Indices) -> Indices:
        return self._shapes[level][nodes] if level in self._shapes else np.zeros_like(nodes)

    def _classify(self, level: int) -> sparse.csr_array:
        """Number the shapes of a level, once those below it are numbered."""
        tree = self._tree
        if level + 1 == tree.depth:
            sizes, self._shapes[level] = np.unique(tree.children[level], return_inverse=True)
            return sparse.csr_array(sizes[:, None].astype(float))
        below = self._shapes[level + 1]
        # Sums of random codes tell families apart, in whatever order their members come.
        codes = np.random.default_rng(0).integers(2**64, size=below.max() + 1, dtype=np.uint64)
        _, examples, self._shapes[level] = np.unique(
            tree.up(level, codes[below]), return_index=True, return_inverse=True
        )
        return sparse.csr_array((np.ones(below.size), (tree.parents(level + 1), below)))[examples]


def _take(values: Floats, shapes: Indices, depth: int) -> tuple[Floats, Floats]:
    """A subtree has no gradients by the levels above it, so here they become zeros."""
    taken = values[..., shapes].T
    gradient = np.zeros((*taken.shape[:2], depth))
    gradient[..., depth + 1 - len(values) :] = taken[..., 1:]
    return taken[..., :1], gradient


def _times(matrix: sparse.csr_array, values: Floats) -> Floats:
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
