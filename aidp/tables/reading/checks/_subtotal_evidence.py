"""The signs of a subtotal among the keys of one column: its name and its count.

Refused: a key such as Total or All ages with the sum of the others in its group; or, in most
groups, that sum under a code of zeros, T, Persons or the parent's name, or in a branch that ends
early. The name alone, or the sum alone in most groups, draws a warning, unless the sums are in so
many groups that their chance is below `CERTAIN`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from aidp._validation import Floats, Indices
from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells import TOTAL_WORD, Mask, same_sums
from aidp.tables.reading.checks._running_sums import (
    as_whole,
    chance_of_sums,
    runs_in_every_column,
)

_ALL = r"(?i)^\s*(sum|all|of which|davon|darunter|dont|di cui|w tym|в том числе)(\PL|$)"
_REMAINDER = r"(?i)^\s*all\PL+others?(\PL|$)"
# These mark a subtotal only where most groups have one.
_CODE = r"(?i)^(00+|_?t|tot|both|persons)$"

_SMALL = 6  # below this, a count is often the sum of two others
CERTAIN = 1e-9  # a match that is less likely than this is no chance

_SUM_OF_OTHERS = "has the sum of the others in its group"


@dataclass(frozen=True)
class Finding:
    column: str
    entries: Indices  # places in `Cells.column(column)`
    sign: str
    certain: bool
    by_name: bool  # whether their keys can select the rows
    named_only: bool = False
    total_of_parts: float | None = None


@dataclass(frozen=True)
class Siblings:
    """Counts in consecutive groups: the nodes of a level, or an attribute's categories by area."""

    keys: Coded
    values: Floats
    sizes: Indices  # of the groups
    parents: Coded | None = None  # the key of each group
    ends: Mask | None = None  # whether a node's branch ends there, if any does
    entries: Indices | None = None  # of each count in `keys`, if those repeat in every group
    columns: Floats | None = None  # what each count is made of: (categories, counts, last level)

    @cached_property
    def first(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    def group(self, members: Indices) -> Indices:
        return np.searchsorted(self.first, members, side="right") - 1

    def entry(self, members: Indices) -> Indices:
        return members if self.entries is None else self.entries[members]

    def names(self, members: Indices) -> pl.Series:
        return self.keys.names.gather(self.keys.codes[self.entry(members)])

    def up(self, values: np.ndarray, combine: np.ufunc = np.add) -> np.ndarray:
        return combine.reduceat(values, self.first)

    def sums(self, without: Sequence[Finding] = ()) -> Floats:
        values = self.values.copy() if without else self.values
        for finding in without:
            values[finding.entries] = 0
        return self.up(values)

    @cached_property
    def named(self) -> Indices:
        """The counts whose keys read like a total."""
        names = self.keys.names
        if self.keys.uses_only(" -@"):
            return np.zeros(0, np.intp)
        worded = names.str.contains(f"{TOTAL_WORD}|{_ALL}") & ~names.str.contains(_REMAINDER)
        if worded.all():
            # As in "Total: Male" and "Total: Female", the word marks a total only by itself.
            shortest = names[int(names.str.len_chars().to_numpy().argmin())]
            worded = (names == shortest) & names.str.contains(shortest, literal=True).all()
        marked = worded.to_numpy()[self.keys.codes]
        return np.flatnonzero(marked if self.entries is None else marked[self.entries])

    def finding(self, members: Indices, sign: str, **kind: bool) -> Finding:
        return Finding(self.keys.names.name, np.unique(self.entry(members)), sign, **kind)


def by_key(siblings: Siblings) -> list[Finding]:
    """What the keys and the sums of whole groups show, wherever the rows stand."""
    totals, named = siblings.sums(), siblings.named
    findings = []
    if named.size:
        values, group = siblings.values[named], siblings.group(named)
        stated = np.bincount(group, values, totals.size)[group]
        others = totals[group] - stated
        adds_up = same_sums(2 * values, totals[group]) | same_sums(2 * stated, totals[group])
        adds_up |= same_sums(values + stated, totals[group])
        adds_up &= values > 0
        # One name that adds up in few of its groups is a coincidence. A row alone is no evidence.
        code = siblings.keys.codes[siblings.entry(named)]
        score = np.bincount(code, np.where(adds_up, 1, -1.0 * ((others > 0) & (values > 0))))
        if (adds_up := adds_up & (score[code] >= 0)).any():
            subtotals = named[adds_up]
            findings += [siblings.finding(subtotals, _SUM_OF_OTHERS, certain=True, by_name=True)]
        else:
            kind = {"certain": False, "by_name": True, "named_only": True}
            findings += [siblings.finding(named, "is named like a total or a part", **kind)]
    return findings + _halves(siblings, totals)


def _halves(siblings: Siblings, totals: Floats) -> list[Finding]:
    """Counts that are half of their group. In a few groups, chance explains it."""
    largest = siblings.up(siblings.values, np.maximum)
    halved = same_sums(2 * largest, totals) & (totals > 0)
    if not halved.any():
        return []
    crowded = siblings.up(siblings.values > 0) > 2
    if 2 * np.count_nonzero(halved & crowded) <= np.count_nonzero(crowded):
        return []
    members = np.flatnonzero(
        siblings.values >= np.repeat(np.where(halved, largest, np.inf), siblings.sizes)
    )
    names, group = siblings.names(members), siblings.group(members)
    marks = [(names.str.contains(_CODE), True)]
    if siblings.ends is not None:
        marks.append((pl.Series(siblings.ends[members]), True))
    if siblings.parents is not None:
        parents = siblings.parents.names.gather(siblings.parents.codes[group])
        marks.append(((names == parents) & names.str.contains(r"\pL\pL"), False))
    for marked, by_name in marks:
        if 2 * np.count_nonzero(marked.to_numpy() & crowded[group]) > np.count_nonzero(crowded):
            subtotals = members[marked.to_numpy()]
            return [siblings.finding(subtotals, _SUM_OF_OTHERS, certain=True, by_name=by_name)]
    members = members[crowded[group]]
    if np.median(as_whole(siblings.values[members])) < _SMALL:
        return []
    one_key = siblings.names(members).n_unique() == 1
    if siblings.entries is not None and not one_key:
        return []  # a total is the same category in every area
    whole = as_whole(siblings.values)
    chance = chance_of_sums(whole[members], siblings.up(whole, np.gcd)[siblings.group(members)])
    # Any choice of the groups might have matched.
    chance += np.count_nonzero(crowded) * math.log(2)
    if siblings.columns is not None:
        group = siblings.group(members[:1])[0]
        others = siblings.first[group] + np.arange(siblings.sizes[group])
        run = np.append(members[0], others[others != members[0]])
        head, length = np.zeros(1, np.intp), np.array([run.size - 1])
        chance = min(chance, runs_in_every_column(siblings.columns, run, head, length)[1])
    certain = bool(chance < math.log(CERTAIN))
    return [siblings.finding(members, _SUM_OF_OTHERS, certain=certain, by_name=one_key)]
