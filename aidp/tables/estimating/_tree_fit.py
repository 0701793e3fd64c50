"""Least squares for one term: two passes of the tree of areas, and a correction by overlays."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy  # which loads its linalg only when that is needed
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from aidp._tree import Hierarchy
from aidp._validation import Floats, Indices
from aidp.tables.estimating._terms import Known, Term
from aidp.tables.model import Marginal, TableShape

# Small roots are worked on together, until they have about this many areas.
_PATCH_AREAS = 256
# The number of values in one pass of the tree.
_BLOCK = 2**20


class TreeLeastSquares:
    """The fit to a tree whose nodes were measured independently, and the error that it leaves.

    Level 0 holds the totals and the last level holds the cells.

    Parameters
    ----------
    tree : Hierarchy
    measurement_variances : sequence
        For each level below the invariants, one variance or one for each node. Infinity
        leaves a level above the cells unmeasured.
    root_variance : float
        The same for level 0, whose totals are exact by default.

    Examples
    --------
    >>> noise = TreeLeastSquares(Hierarchy([[4]]), [2.0])
    >>> noise.variances[-1]
    array([1.5, 1.5, 1.5, 1.5])
    """

    def __init__(
        self, tree: Hierarchy, measurement_variances: Sequence[ArrayLike], root_variance: float = 0
    ) -> None:
        self.tree = tree
        self.root_variance = root_variance
        self.measurement_variances = [np.asarray(w, np.float64) for w in measurement_variances]

    @cached_property
    def variances(self) -> list[Floats]:
        """The exact variance of every reconciled node, from level 0 to the cells."""
        levels = [self.subtree_variances[0]]
        for level, variance in enumerate(self.subtree_variances[1:]):
            weight = self._weight(level)
            # In this form an only child has its parent's variance, however large its own.
            levels.append(variance * (1 - weight) + weight**2 * self.tree.down(level, levels[-1]))
        return levels

    def reconcile(self, measured: Sequence[Floats], totals: ArrayLike) -> Floats:
        """The least-squares cells, given the totals of level 0 and a measurement of each other.

        An unmeasured level takes any finite stand-in, such as zeros.
        """
        tree = self.tree
        # Each node's estimate from the measurements of its own subtree.
        estimates = [np.asarray(totals, np.float64), *measured]
        own_variances: list[Floats | float] = [self.root_variance, *self.measurement_variances]
        for level in reversed(range(0 if self.root_variance else 1, tree.depth)):
            from_children = tree.up(level, estimates[level + 1])
            gain = self.subtree_variances[level] / own_variances[level]
            estimates[level] = from_children + gain * (estimates[level] - from_children)
        values = estimates[0]
        for level in range(tree.depth):
            values = self._divide(level, values, estimates[level + 1])
        return values

    @cached_property
    def subtree_variances(self) -> list[Floats]:
        """Per level, the variance of each node's estimate from its own subtree alone."""
        tree = self.tree
        levels = [np.broadcast_to(self.measurement_variances[-1], tree.sizes[-1])]
        own_variances: list[Floats | float] = [self.root_variance, *self.measurement_variances]
        for level in reversed(range(tree.depth)):
            pooled = tree.up(level, levels[0])
            with np.errstate(divide="ignore"):  # an exact total
                levels.insert(0, 1 / (1 / pooled + np.divide(1, own_variances[level])))
        return levels

    def _weight(self, level: int) -> Floats:
        """Each child's fraction of the subtree variances of itself and its siblings."""
        variance = self.subtree_variances[level + 1]
        weight = self.tree.down(level, self.tree.up(level, variance))
        return np.divide(variance, weight, out=weight)

    def _divide(self, level: int, parents: Floats, estimates: Floats) -> Floats:
        """Spread each parent's gap over its children. An only child is its parent, to the bit."""
        tree, variance = self.tree, self.subtree_variances[level + 1]
        values = tree.down(level, (parents - tree.up(level, estimates)) / tree.up(level, variance))
        values *= variance
        values += estimates
        only = tree.children[level] == 1
        values[..., tree.first_child[level][only]] = parents[..., only]
        return values


@dataclass(frozen=True)
class Patch:
    """Some consecutive roots, and the overlays' areas in them.

    Siblings of the last level that lie in the same areas are alike, so each such *tile* is one
    node of `tree`, whose level 0 holds the roots. `nodes` has the patch's place in each level of
    the table from the roots down, `tile` the tile of each of its last nodes, `areas` the numbers
    of its areas in each overlay, and `sums` adds tiles into all of those.
    """

    tree: Hierarchy
    nodes: dict[int, slice]
    tile: Indices
    areas: list[Indices]
    sums: sparse.csr_array


def overlay_roots(table: TableShape, root: int) -> list[Indices]:
    """For each overlay, the root that each of its areas lies in."""
    of_leaf = table.owners(Marginal(table.tree.depth), Marginal(root))
    return [of_leaf[sums.indices[sums.indptr[:-1]]] for sums in table.overlay_sums]


def patches(table: TableShape, root: int) -> list[Patch]:
    if not table.overlays:
        return []
    roots = overlay_roots(table, root)
    counts = np.bincount(np.concatenate(roots), minlength=table.tree.sizes[root])
    batch = (np.cumsum(counts) - counts) // _PATCH_AREAS
    cuts = np.flatnonzero(np.diff(batch, prepend=-1, append=batch[-1] + 1))
    return [
        _patch(table, root, slice(start, stop), roots)
        for start, stop in pairwise(cuts.tolist())
        if counts[start:stop].any()
    ]


def _patch(table: TableShape, root: int, own: slice, roots: list[Indices]) -> Patch:
    branch, places = table.tree.branch(root, own)
    tile = parent = branch.parents(branch.depth)
    for areas in table.overlays:
        keys = tile * (areas.max() + 2) + areas[places[-1]] + 1
        _, first, tile = np.unique(keys, return_index=True, return_inverse=True)
    inside = [np.flatnonzero((each >= own.start) & (each < own.stop)) for each in roots]
    examples = first + places[-1].start
    sums = [w[rows][:, examples] for w, rows in zip(table.overlay_sums, inside, strict=True)]
    return Patch(
        Hierarchy([*branch.children[:-1], np.bincount(parent[first])]),
        dict(enumerate(places, root)),
        tile,
        inside,
        sparse.vstack(sums, format="csr", dtype=float),
    )


class OverlayFit:
    """Corrects the tree's estimate of one term by the measurements of areas that lie across it.

    With Σ the covariance of the tree's estimate, W summing it into the overlays' areas and D the
    variance of their measurements, the correction is ΣWᵀ(WΣWᵀ + D)⁻¹ times their residuals. A pass
    of the tree applies Σ, and each root is a problem of its own.
    """

    def __init__(self, table: TableShape, term: Term, patches: list[Patch]) -> None:
        self._table, self._term, self._patches = table, term, patches
        depth, count = table.tree.depth, len(table.overlays)
        self._places = [Marginal(depth, overlay=i + 1) for i in range(count)]

    def correct(self, values: Floats, known: Known) -> Floats:
        """`values` has the tree's estimate of each coordinate at the last level."""
        table, last = self._table, Marginal(self._table.tree.depth)
        gaps = [self._term.observed(known, p) - table.total(values, last, p) for p in self._places]
        for patch in self._patches:
            _, root = self._factor(patch)
            own = [gap[..., areas] for gap, areas in zip(gaps, patch.areas, strict=True)]
            pull = np.concatenate(own, axis=-1).reshape(-1, len(root)) @ root.T @ root
            shift = self._covariances(patch, pull @ patch.sums) / np.bincount(patch.tile)
            values[..., patch.nodes[last.level]] += shift[:, patch.tile].reshape(
                *values.shape[:-1], -1
            )
        return values

    def variances(self, of_tree: Mapping[Marginal, Floats]) -> dict[Marginal, Floats]:
        """What is left of the tree's variances, and those of the overlays' own areas."""
        found = {place: variances.copy() for place, variances in of_tree.items()}
        found |= {place: np.zeros(self._table.areas(place)) for place in self._places}
        for patch in self._patches:
            covariance, root = self._factor(patch)
            left = covariance.diagonal() - ((root @ covariance) ** 2).sum(axis=0)
            ends = np.cumsum([areas.size for areas in patch.areas])
            for place, areas, end in zip(self._places, patch.areas, ends, strict=True):
                found[place][areas] = left[end - areas.size : end]
            for gains in self._gains(patch, root):
                for level, gain in gains.items():
                    squares = (gain**2).sum(axis=0)
                    is_last = level == self._table.tree.depth
                    found[Marginal(level)][patch.nodes[level]] -= (
                        squares[patch.tile] if is_last else squares
                    )
        return {place: np.maximum(variances, 0) for place, variances in found.items()}

    def gains(self, level: int, needed: Indices) -> Iterator[tuple[slice, Indices, Floats]]:
        """Blocks Z for which the overlays take ZᵀZ from the covariance of a level's nodes.

        Each comes with the nodes that it concerns, and the column of Z for each of them. Those
        that concern none of the `needed` nodes, which are sorted, are never worked out.
        """
        for patch in self._patches:
            first, end = needed.searchsorted([patch.nodes[level].start, patch.nodes[level].stop])
            if first == end:
                continue
            for gains in self._gains(patch, self._factor(patch)[1]):
                is_last = level == self._table.tree.depth
                columns = patch.tile if is_last else np.arange(gains[level].shape[1])
                yield patch.nodes[level], columns, gains[level]

    def _gains(self, patch: Patch, root: Floats) -> Iterator[dict[int, Floats]]:
        """For each level of the term, those blocks; at the last, for one node of each tile."""
        tree, top = self._on_tiles(patch).tree, self._term.top
        for rows in _blocks(patch):
            *upper, tiles = tree.sums(self._covariances(patch, root[rows] @ patch.sums))
            yield dict(enumerate([*upper, tiles / np.bincount(patch.tile)], top))

    def _factor(self, patch: Patch) -> tuple[Floats, Floats]:
        """K = WΣWᵀ, and R with RᵀR = (K + D)⁻¹, which allows for an infinite D."""
        blocks = (self._covariances(patch, patch.sums[rows].toarray()) for rows in _blocks(patch))
        covariance = np.vstack([block @ patch.sums.T for block in blocks])
        if self._term.exact:
            # These keep nothing but rounding error, which its size cannot tell from a variance.
            exact = _are_whole_nodes(patch, self._term.top)
            covariance[exact], covariance[:, exact] = 0, 0
        precisions = [1 / self._term.variance(place) for place in self._places]
        scale = np.repeat(np.sqrt(precisions), [areas.size for areas in patch.areas])
        lower = scipy.linalg.cholesky(
            np.eye(scale.size) + scale[:, None] * covariance * scale, lower=True
        )
        return covariance, scipy.linalg.solve_triangular(lower, np.diag(scale), lower=True)

    def _covariances(self, patch: Patch, weights: Floats) -> Floats:
        """Σ times each row of `weights`: it is the fit to tiles measured as variance × weight."""
        fit = self._on_tiles(patch)
        top, *upper = (np.zeros(size) for size in fit.tree.sizes[:-1])
        return fit.reconcile([*upper, weights * self._tile_variances(patch)], top)

    def _tile_variances(self, patch: Patch) -> Floats:
        variance = self._term.variance(Marginal(self._table.tree.depth))
        return variance * np.bincount(patch.tile).astype(float)

    def _on_tiles(self, patch: Patch) -> TreeLeastSquares:
        term, depth = self._term, self._table.tree.depth
        top, *upper = (term.variance(Marginal(level)) for level in range(term.top, depth))
        return TreeLeastSquares(
            patch.tree.below(term.top - min(patch.nodes)),
            [*upper, self._tile_variances(patch)],
            0 if term.exact else top,
        )


def _are_whole_nodes(patch: Patch, level: int) -> NDArray[np.bool_]:
    """Whether each area is a union of nodes of a level of the table."""
    tree = patch.tree.below(level - min(patch.nodes))
    node = tree.spread(np.arange(tree.sizes[0]), 0, tree.depth)
    members = sparse.csr_array((np.ones(node.size), (np.arange(node.size), node)))
    touched = (patch.sums @ members).sign()
    return touched @ tree.descendants(0, tree.depth) == patch.sums.sum(axis=1)


def _blocks(patch: Patch) -> list[slice]:
    areas, tiles = patch.sums.shape
    step = max(1, _BLOCK // tiles)
    return [slice(start, start + step) for start in range(0, areas, step)]
