"""All that the calibration needs to know of a table, or of one part of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from aidp.tables._counts import Counts
from aidp.tables.model import Marginal, Settings, TableShape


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
    turns
        Under a node of the deepest invariant level, a move crosses the levels from the first at
        which that node branches. These are the two highest such levels, or infinity.
    largest_areas
        The numbers of finest areas in the two largest roots.
    largest_total, grand_total
        The largest root's count and the sum of all; 0 unless they are real values.
    """

    categories: tuple[int, ...]
    sizes: tuple[int, ...]
    nodes: tuple[int, ...]
    turns: tuple[float, ...]
    largest_areas: tuple[int, ...]
    largest_total: float = 0
    grand_total: float = 0

    @classmethod
    def of(
        cls, table: TableShape, settings: Settings, counts: Counts | None = None
    ) -> "PublicFacts":
        """Of `counts` it reads the roots' totals alone, which the invariants give."""
        tree = table.tree
        fixed = settings.invariants[-1].level
        turns: list[float] = []
        for level in range(fixed + 1, tree.depth + 1):
            branched = int((tree.descendants(fixed, level) > 1).sum())
            turns += [level] * (min(2, branched) - len(turns))
        areas = np.sort(tree.descendants(settings.root, tree.depth))[::-1][:2].tolist()
        totals = np.ravel(counts.of(Marginal(settings.root)) if counts and settings.real else 0)
        return cls(
            table.categories.counts,
            tuple(map(table.size, settings.measurable)),
            tuple(tree.sizes),
            (*turns, math.inf, math.inf)[:2],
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
            tuple(sorted(turn for part in parts for turn in part.turns)[:2]),
            tuple(sorted((n for part in parts for n in part.largest_areas), reverse=True)[:2]),
            max(part.largest_total for part in parts),
            math.fsum(part.grand_total for part in parts),
        )
