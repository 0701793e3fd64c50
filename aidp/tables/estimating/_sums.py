"""The variance of any weighted sums of a marginal's counts, before rounding.

Going down the tree, a child takes the fraction v/V of its parent's error, where v is its variance
from its own subtree and V that of all its siblings, and the families' residuals are independent.
So a family adds Σ v·(a − ā)² for weights a, and hands ā = Σ v·a/V to its parent.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.estimating._least_squares import TermFit
from aidp.tables.estimating._terms import BLOCK, row_squares
from aidp.tables.model import Marginal


@dataclass(frozen=True)
class Sums:
    """Weights on the counts of a marginal, for `size` sums.

    There is a row of `weights` for each pair of a `sum` and a `node` that it touches, in the
    order of those pairs, and a column for each group of categories.
    """

    marginal: Marginal
    size: int
    sum: Indices
    node: Indices
    weights: sparse.csr_array

    def add(self, values: Floats) -> Floats:
        """From a value for each row to a total for each sum."""
        return add_by(self.sum, values, self.size)

    def are_rectangles(self) -> NDArray[np.bool_]:
        """Whether each sum gives one weight to some areas by some groups of categories."""
        starts = run_starts(self.sum)
        marks = np.random.default_rng(0).random(self.weights.shape[1])  # tell the rows apart

        def alike(values: Floats, starts: Indices) -> NDArray[np.bool_]:
            return np.minimum.reduceat(values, starts) == np.maximum.reduceat(values, starts)

        weights = self.weights
        return alike(weights.data, weights.indptr[starts]) & alike(weights @ marks, starts)

    def have_both_signs(self) -> NDArray[np.bool_]:
        weights, starts = self.weights.data, self.weights.indptr[run_starts(self.sum)]
        return np.minimum.reduceat(weights, starts) * np.maximum.reduceat(weights, starts) < 0

    def weight_range(self) -> tuple[Floats, Floats]:
        """The least and the largest size of each sum's weights, other than 0."""
        sizes, starts = np.abs(self.weights.data), self.weights.indptr[run_starts(self.sum)]
        least = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf), starts)
        return least, np.maximum.reduceat(sizes, starts)


def add_by(owner: Indices, values: ArrayLike, size: int) -> Floats:
    return np.bincount(owner, values, size).astype(float, copy=False)


def run_starts(*columns: Indices) -> Indices:
    """Where each run of equal rows starts."""
    is_new = np.zeros(columns[0].size, bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(is_new)


def term_variances(fit: TermFit, sums: Sums) -> Floats:
    term, tree, result = fit.term, fit.table.tree, np.zeros(sums.size)
    level, attributes, _ = sums.marginal
    scale = term.weights(attributes).max()
    if not scale or level < term.top + term.exact:
        return result

    def norms(rows: sparse.csr_array, origin: sparse.csr_array) -> Floats:
        """What is only the rounding error of `origin` must not meet a huge variance."""
        found = term.norms(attributes, rows)
        return np.where(found > 1e-18 * scale * row_squares(origin), found, 0)

    owner, node, weights = sums.sum, sums.node, sums.weights
    for below in range(level, term.top, -1):
        variances, parent = fit.subtree_variances[below], tree.parents(below)[node]
        starts = run_starts(owner, parent)
        touched = np.diff(starts, append=node.size)
        own, family = variances[node], parent[starts]
        # A family that is touched throughout has no variance left over, to the last bit.
        whole = tree.up(below - 1, variances)[family]
        rest = (whole - np.add.reduceat(own, starts)) * (touched < tree.children[below - 1][family])
        mix = sparse.csr_array(
            (own / np.repeat(whole, touched), np.arange(node.size), np.append(starts, node.size))
        )
        means = mix @ weights
        spread = weights - means[np.repeat(np.arange(starts.size), touched)]
        result += add_by(owner, own * norms(spread, weights), sums.size)
        owner, node, weights = owner[starts], family, means
        result += add_by(owner, rest * norms(means, means), sums.size)
    at_top = fit.subtree_variances[term.top][node] * norms(weights, weights)
    result += add_by(owner, at_top, sums.size)
    if fit.patches and term.top < tree.depth:  # overlays take nothing from a variance of 0
        result -= _overlay_gains(fit, sums, sums.node[result[sums.sum] > 0])
    return np.maximum(result, 0)


def one_draw(fit: TermFit, sums: Sums) -> Floats:
    """A bound on the term's part of the variance that any one area's measurements add to a sum.

    The fit weighs them by ā − ā′, for the area and its parent. Each is an average of the weights a
    and of 0, so their difference is at most twice as long as the longest a. Overlays break that.
    """
    if fit.patches:
        return np.full(sums.size, np.inf)
    term = fit.term
    levels = range(term.top + term.exact, fit.table.tree.depth + 1)
    variances = [v for level in levels if (v := term.variance(Marginal(level))) < np.inf]
    norms = term.norms(sums.marginal.attributes, sums.weights)
    return 4 * max(variances, default=0) * np.maximum.reduceat(norms, run_starts(sums.sum))


def _overlay_gains(fit: TermFit, sums: Sums, needed: Indices) -> Floats:
    """The variance that the overlays' measurements take from the sums of `needed` nodes."""
    result, entries, width = np.zeros(sums.size), sums.weights.tocoo(), sums.weights.shape[1]
    nodes, last = sums.node[entries.row], None
    for place, columns, gains in fit.overlays.gains(sums.marginal.level, np.unique(needed)):
        if place != last:  # a row for each sum and group of categories in this patch
            last, inside = place, (nodes >= place.start) & (nodes < place.stop)
            keys = sums.sum[entries.row[inside]] * width + entries.col[inside]
            pairs, row = np.unique(keys, return_inverse=True)
            at = row, columns[nodes[inside] - place.start]
            weights = sparse.csr_array((entries.data[inside], at), (pairs.size, gains.shape[1]))
            starts = run_starts(pairs // width)
        step = max(1, BLOCK // max(pairs.size, 1))
        for first in range(0, len(gains) if pairs.size else 0, step):
            block = (weights @ gains[first : first + step].T).T
            ends = np.add.outer(np.arange(len(block)) * pairs.size, starts).ravel()
            rows = sparse.csr_array(
                (block.ravel(), np.tile(pairs % width, len(block)), np.append(ends, block.size)),
                (ends.size, width),
            )
            taken = fit.term.norms(sums.marginal.attributes, rows).reshape(len(block), -1)
            result[pairs[starts] // width] += taken.sum(axis=0)
    return result
