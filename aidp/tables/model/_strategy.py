"""Which marginals of a table are measured with how much noise, and what those measurements gave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from aidp._validation import Floats
from aidp.privacy import NoiseLaw, intraclass_inflation
from aidp.tables.model._shape import Marginal, TableShape

Marginals = dict[Marginal, Floats]


@dataclass(frozen=True)
class Strategy:
    """All that estimates and their errors depend on, apart from the measured values.

    Attributes
    ----------
    deviations
        The standard deviation of the noise on each measured marginal, as a certificate has it.
    invariants
        The exact marginals that no other gives, from the coarsest level to the finest.
    whole
        Whether the estimates are rounded to whole numbers.
    intraclass
        Whether the noise is that of the paper's section 5.1.
    """

    table: TableShape
    deviations: Mapping[Marginal, float]
    invariants: Sequence[Marginal]
    law: NoiseLaw
    whole: bool
    intraclass: bool

    @property
    def root(self) -> int:
        """The level whose nodes are independent problems."""
        return self.invariants[0].level

    def variances(self, marginal: Marginal) -> Floats:
        """One for all, or one for each count of the flattened marginal."""
        variance = self.deviations[marginal] ** 2 * self.inflation(marginal.level)
        if np.ndim(variance) == 0:
            return np.asarray(variance)
        by_node = np.repeat(variance, self.table.siblings(marginal))
        return np.broadcast_to(by_node, self.table.shape(marginal)).ravel()

    def inflation(self, level: int) -> Floats | float:
        """The paper's factor on the variance, for each run of `TableShape.siblings`; else 1."""
        if not self.intraclass:
            return 1.0
        table, (invariant,) = self.table, self.invariants
        depth, others = table.tree.depth, table.cells.attributes - invariant.attributes
        if invariant.level == depth:
            return intraclass_inflation(table.categories.size(others))
        sizes = table.tree.descendants(invariant.level, depth) * table.categories.size(others)
        return table.tree.spread(
            intraclass_inflation(sizes), invariant.level, min(level, depth - 1)
        )


@dataclass(frozen=True)
class Measurements:
    """All that a release knows of the counts: the `noisy` marginals and the `exact` totals."""

    strategy: Strategy
    noisy: Marginals
    exact: Marginals
