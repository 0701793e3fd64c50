"""All that the calibration and the guarantee need to know of a table, or of one part of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aidp._validation import Floats
from aidp.tables.model._settings import Settings
from aidp.tables.model._shape import Marginal, TableShape


@dataclass(frozen=True)
class PublicFacts:
    """A few numbers that follow from the keys and the invariant totals, and so are public.

    Attributes
    ----------
    categories
        The number of categories of each attribute.
    sizes
        The number of counts in each marginal that may be measured.
    nodes
        The number of nodes at each level. Above the roots, parts may count a node twice.
    branchings
        Under a node of the deepest invariant level, a move crosses the levels from the first at
        which that node branches. These are the two highest such levels, or infinity.
    largest_areas
        The numbers of finest areas in the two largest roots.
    largest_total, grand_total
        The largest root's count and the sum of all; 0 unless they are real and not signed.
    """

    categories: tuple[int, ...]
    sizes: tuple[int, ...]
    nodes: tuple[int, ...]
    branchings: tuple[float, ...]
    largest_areas: tuple[int, ...]
    largest_total: float = 0
    grand_total: float = 0

    @classmethod
    def of(
        cls, table: TableShape, settings: Settings, root_totals: Floats | None = None
    ) -> "PublicFacts":
        """The invariants give the `root_totals`. A plan does not see them."""
        tree = table.tree
        fixed = settings.invariants[-1].level
        branchings: list[float] = []
        for level in range(fixed + 1, tree.depth + 1):
            branched = int((tree.descendants(fixed, level) > 1).sum())
            branchings += [level] * (min(2, branched) - len(branchings))
        areas = np.sort(tree.descendants(settings.root, tree.depth))[::-1][:2].tolist()
        totals = np.ravel(root_totals if root_totals is not None and settings.real else 0)
        return cls(
            table.categories.counts,
            tuple(map(table.size, settings.measurable)),
            tuple(tree.sizes),
            (*branchings, math.inf, math.inf)[:2],
            (*areas, 1)[:2],
            float(totals.max()),
            math.fsum(totals),
        )

    @classmethod
    def merge(cls, parts: Iterable["PublicFacts"]) -> "PublicFacts":
        """The facts of a table whose parts each hold whole roots."""
        parts = list(parts)
        return cls(
            parts[0].categories,
            tuple(map(sum, zip(*(part.sizes for part in parts), strict=True))),
            tuple(map(sum, zip(*(part.nodes for part in parts), strict=True))),
            tuple(sorted(branching for part in parts for branching in part.branchings)[:2]),
            tuple(sorted((n for part in parts for n in part.largest_areas), reverse=True)[:2]),
            max(part.largest_total for part in parts),
            math.fsum(part.grand_total for part in parts),
        )


@dataclass(frozen=True)
class PublicSummary:
    """What is kept of a part once it is checked. It follows from the keys and the invariants.

    Attributes
    ----------
    disclosed
        How many cells the totals fix, and how many more lie under a total of zero.
    dependent
        Invariants that name different columns of a list which lacks some of their combinations.
    swap_reach
        With crossed invariants and listed combinations: the marginals that have noise, and those
        that some neighbour changes.
    shape
        Only a plan keeps it.
    """

    facts: PublicFacts
    disclosed: tuple[int, int]
    dependent: list[Marginal]
    swap_reach: tuple[set[Marginal], set[Marginal]]
    shape: TableShape | None
