"""The standard error of every count that a release publishes, and of any sum of them."""

import numpy as np
from scipy import sparse

from aidp._validation import Floats, Indices
from aidp.tables.estimating._intervals import SumErrors
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.estimating._rounding_error import (
    most_rounding,
    pieces_of_marginal,
    pieces_of_sums,
    with_rounding,
)
from aidp.tables.estimating._sums import Sums, one_draw, run_starts, term_variances
from aidp.tables.estimating._terms import row_squares
from aidp.tables.model import Marginal, Strategy


class StandardErrors:
    """They follow from the keys and the strategy alone. Whole numbers include their rounding."""

    def __init__(self, strategy: Strategy) -> None:
        self.strategy, self.table = strategy, strategy.table
        self._fit = TableLeastSquares(strategy)

    def variance(
        self, marginal: Marginal, *, rounded: bool = True, factor: float = 1
    ) -> tuple[Floats, Indices]:
        """The variances of a marginal, and how many consecutive areas have each column of them.

        There is a row for each group of categories, or a single row if they are all alike.
        Every measurement's variance is taken `factor` times.
        """
        table, root = self.table, self.strategy.root
        if marginal.level < root:
            variance, repeats = self.variance(marginal.at(root), rounded=rounded, factor=factor)
            at_roots = np.repeat(variance, repeats, axis=1)
            summed = table.total(at_roots, Marginal(root), Marginal(marginal.level))
            return summed, np.ones(summed.shape[1], np.intp)
        variance = self._fit.variance(marginal) * (factor * self.strategy.inflation(marginal.level))
        if rounded and self.strategy.whole and variance.any():
            pieces = pieces_of_marginal(table, self.strategy.invariants, marginal)
            variance = with_rounding(variance, pieces)
        return variance, table.siblings(marginal)

    def of_sums(
        self, marginal: Marginal, size: int, sums: Indices, counts: Indices, weights: Floats
    ) -> Floats:
        """The variances of `size` weighted sums of a marginal at or below the roots.

        Entry i adds `weights[i]` times the count `counts[i]` of the flattened marginal to the sum
        `sums[i]`. The coarser the marginal, the less time it takes.
        """
        return self.errors_of_sums(marginal, size, sums, counts, weights).variance

    def errors_of_sums(
        self, marginal: Marginal, size: int, sums: Indices, counts: Indices, weights: Floats
    ) -> SumErrors:
        """The same, with all else that their intervals need."""
        assert marginal.level >= self.strategy.root and not marginal.overlay
        if not weights.any():
            return SumErrors.exact(size)
        owners, roots, parts = self._by_root(marginal, sums, counts, weights)
        noise = np.sum([term_variances(fit, parts) for fit in self._fit.terms], axis=0)
        inflation = self.strategy.inflation(self.strategy.root)
        noise = noise * (np.asarray(inflation)[roots] if np.ndim(inflation) else inflation)
        # Weights that cancel, such as 0.1 + 0.2 − 0.3, leave this much of an exact sum.
        squares = parts.add(row_squares(parts.weights))
        noise[noise < 1e-20 * squares * min(self.strategy.deviations.values()) ** 2] = 0

        errors, noisy = SumErrors.exact(parts.size), noise > 0
        errors.variance[:] = errors.noise[:] = noise
        if self.strategy.law.has_heavy_tails:
            bound = np.sum([one_draw(fit, parts) for fit in self._fit.terms], axis=0)
            errors.one_draw[:] = np.minimum(noise, bound)
        if self.strategy.whole:
            least, largest = parts.weight_range()
            errors.least_weight[noisy], errors.largest_weight[noisy] = least[noisy], largest[noisy]
            pieces = pieces_of_sums(self.table, self.strategy.invariants, parts) * noisy
            # Twice a count has twice its error, whatever that is.
            unit = np.where(least == largest, largest, 1) ** 2
            errors.variance[:] = with_rounding(noise / unit, pieces / unit) * unit
            errors.rounding[:] = most_rounding(self.table, parts, pieces, pieces == unit)
        return errors.pooled(owners, size)

    def _by_root(
        self, marginal: Marginal, sums: Indices, counts: Indices, weights: Floats
    ) -> tuple[Indices, Indices, Sums]:
        """Roots are independent, so each sum has a part in each root that it touches."""
        tree, root, nodes = self.table.tree, self.strategy.root, self.table.areas(marginal)
        group, node = np.divmod(counts, nodes)
        pairs, row = np.unique(sums.astype(np.int64) * nodes + node, return_inverse=True)
        owner, node = np.divmod(pairs, nodes)
        roots = tree.spread(np.arange(tree.sizes[root]), root, marginal.level)[node]
        starts = run_starts(owner, roots)
        part = np.repeat(np.arange(starts.size), np.diff(starts, append=pairs.size))
        shape = pairs.size, self.table.categories.size(marginal.attributes)
        rows = sparse.csr_array((weights.astype(float), (row, group)), shape)
        return owner[starts], roots[starts], Sums(marginal, starts.size, part, node, rows)
