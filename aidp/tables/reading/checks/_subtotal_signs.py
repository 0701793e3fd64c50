"""The signs of a subtotal among the keys of one column: its name, its count and its place.

Refused: a key such as Total or All ages with the sum of the others in its group; or, in most
groups, that sum under a code of zeros, T, Persons or the parent's name, or in a branch that ends
early. The name alone, or the sum alone in most groups, draws a warning, unless the sums are in so
many groups that their chance is below `_CERTAIN`.

Exact sums of neighbouring rows are refused if their chance is below `_CERTAIN`. They draw a warning
below `_SUSPECT`, or in a short list that reads as nested sums. So do a largest count that others
add up to, and a code such as DE1 within 2% of the sum of those that it starts. These signs of a
place are sought among the positive values only.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from aidp._validation import Floats, Indices
from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells import TOTAL_WORD, Cells, Mask, same_sums
from aidp.tables.reading.checks._running_sums import (
    as_whole,
    chance_of_runs,
    chance_of_sums,
    in_blocks,
    largest_is_a_sum,
    nested_sums,
    runs_below,
    runs_in_every_column,
)

_ALL = r"(?i)^\s*(sum|all|of which|davon|darunter|dont|di cui|w tym|в том числе)(\PL|$)"
_REMAINDER = r"(?i)^\s*all\PL+others?(\PL|$)"
# These mark a subtotal only where most groups have one.
_CODE = r"(?i)^(00+|_?t|tot|both|persons)$"

_SMALL = 6  # below this, a count is often the sum of two others
_CERTAIN = 1e-9  # a match that is less likely than this is no chance

_SUM_OF_OTHERS = "has the sum of the others in its group"

# Subtotals that only their place gives away run through a whole table, so its start is enough.
_WINDOW = 2**15
_SHORT, _NESTED = 64, 5000
_SUSPECT = 1e-3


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

    @cached_property
    def negative(self) -> float:
        """The sum of the sizes of the values below zero."""
        return -float(self.values[self.values < 0].sum())

    def same(self, one: np.ndarray, other: Floats) -> Mask:
        return same_sums(one, other, self.negative)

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
        has_others = ~siblings.same(stated, totals[group])
        adds_up = siblings.same(2 * values, totals[group]) | siblings.same(
            2 * stated, totals[group]
        )
        adds_up |= siblings.same(values + stated, totals[group])
        adds_up &= values != 0
        # One name that adds up in few of its groups is a coincidence. A row alone is no evidence.
        code = siblings.keys.codes[siblings.entry(named)]
        score = np.bincount(code, np.where(adds_up, 1, -1.0 * (has_others & (values != 0))))
        if (adds_up := adds_up & (score[code] >= 0)).any():
            subtotals = named[adds_up]
            findings += [siblings.finding(subtotals, _SUM_OF_OTHERS, certain=True, by_name=True)]
        else:
            kind = {"certain": False, "by_name": True, "named_only": True}
            findings += [siblings.finding(named, "is named like a total or a part", **kind)]
    return findings + _halves(siblings, totals)


def _halves(siblings: Siblings, totals: Floats) -> list[Finding]:
    """Counts that are half of their group. In a few groups, chance explains it."""
    candidates = siblings.values
    if siblings.negative:  # otherwise only the largest can be the half
        is_half = siblings.same(2 * candidates, np.repeat(totals, siblings.sizes))
        candidates = np.where(is_half, candidates, -np.inf)
    largest = siblings.up(candidates, np.maximum)
    halved = siblings.same(2 * largest, totals) & (largest != 0)
    if not halved.any():
        return []
    crowded = siblings.up(siblings.values != 0) > 2
    if 2 * np.count_nonzero(halved & crowded) <= np.count_nonzero(crowded):
        return []
    members = np.flatnonzero(
        candidates >= np.repeat(np.where(halved, largest, np.inf), siblings.sizes)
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
    if np.median(np.abs(as_whole(siblings.values[members]))) < _SMALL:
        return []
    one_key = siblings.names(members).n_unique() == 1
    if siblings.entries is not None and not one_key:
        return []  # a total is the same category in every area
    whole = np.abs(as_whole(siblings.values))
    chance = chance_of_sums(whole[members], siblings.up(whole, np.gcd)[siblings.group(members)])
    # Any choice of the groups might have matched.
    chance += np.count_nonzero(crowded) * math.log(2)
    if siblings.columns is not None:
        group = siblings.group(members[:1])[0]
        others = siblings.first[group] + np.arange(siblings.sizes[group])
        run = np.append(members[0], others[others != members[0]])
        head, length = np.zeros(1, np.intp), np.array([run.size - 1])
        chance = min(chance, runs_in_every_column(siblings.columns, run, head, length)[1])
    certain = bool(chance < math.log(_CERTAIN))
    return [siblings.finding(members, _SUM_OF_OTHERS, certain=certain, by_name=one_key)]


def by_place(cells: Cells, siblings: Siblings) -> list[Finding]:
    """Counts that are the sums of the rows below or above them, in the file or by their keys."""
    findings, column = [], siblings.keys.names.name
    for members, side in _readings(cells, siblings):
        values, group = as_whole(siblings.values[members]), siblings.group(members)
        members, group, values = members[values > 0], group[values > 0], values[values > 0]
        if members.size < 2:
            continue
        length, exact, chance = runs_below(values, group)
        sign = f"has the sum of the rows {side} it"
        if (named := np.flatnonzero(np.isin(members, siblings.named))).size:
            named = named[siblings.names(members[named]).str.contains(TOTAL_WORD).to_numpy()]
        if 2 * exact[named].sum() > named.size:
            findings += [siblings.finding(members[named], sign, certain=True, by_name=True)]
        findings += _in_every_column(siblings, members, length * exact, sign)
        probability, heads = chance_of_runs(values, length, exact, chance)
        parts = None
        if members.size <= (_NESTED if probability < _SUSPECT else _SHORT) and exact.any():
            sums, share = nested_sums(values, group)
            if share >= 3 / 4 and siblings.entries is None:
                probability, heads = min(probability, _SUSPECT / 2), sums
                if share == 1 and members.size == np.count_nonzero(siblings.values):
                    parts = float(siblings.values.sum() - siblings.values[members[sums]].sum())
        if probability >= _SUSPECT and siblings.sizes.size == 1 and in_blocks(values):
            probability, heads = _SUSPECT / 2, np.zeros(1, np.intp)
        if probability < _SUSPECT:
            entries, times = np.unique(siblings.entry(members[heads]), return_counts=True)
            entries = entries[2 * times > times.max()]
            codes = siblings.keys.codes[entries]
            selects = 2 * np.unique(codes).size <= heads.size
            certain = probability < _CERTAIN
            findings += [Finding(column, entries, sign, certain, selects, total_of_parts=parts)]
    is_flat = siblings.sizes.size == 1 and siblings.values.size <= _WINDOW
    if is_flat and not siblings.negative and largest_is_a_sum(as_whole(siblings.values)):
        largest = np.array([siblings.values.argmax()])
        sign = "has the sum of some of the other rows"
        findings += [siblings.finding(largest, sign, certain=False, by_name=False)]
    return findings


def _in_every_column(
    siblings: Siblings, members: Indices, length: Indices, sign: str
) -> list[Finding]:
    """One sum may be chance, but not the same sum for every age. `length` is of exact runs."""
    if siblings.columns is None:
        return []
    heads = np.flatnonzero(length > 1)
    heads = heads[np.argsort(-siblings.values[members[heads]], kind="stable")]
    heads, chance = runs_in_every_column(siblings.columns, members, heads, length)
    if chance >= math.log(_CERTAIN / (4 * members.size)):  # four readings of every member
        return []
    codes = siblings.keys.codes
    selects = bool(np.isin(codes, codes[members[heads]]).sum() == heads.size)
    return [siblings.finding(members[heads], sign, certain=True, by_name=selects)]


def by_prefix(siblings: Siblings) -> list[Finding]:
    """Codes that start longer ones and hold about their sum, as a rounded DE1 does for DE11."""
    members = np.arange(min(siblings.values.size, _WINDOW))
    names, values = siblings.names(members), siblings.values[members]
    if not names.to_frame().select(pl.first().str.starts_with(pl.first().shift()).any()).item():
        return []
    keys = pl.Series(siblings.group(members)).cast(pl.String).str.zfill(5) + names
    below = keys.search_sorted(keys + chr(0x10FFFF)).to_numpy().astype(np.intp) - members - 1
    running = np.cumsum(values * (below == 0))
    heads = np.flatnonzero((below > 1) & (values >= 100))
    near = (
        np.abs(running[heads + below[heads]] - running[heads] - values[heads]) < values[heads] / 50
    )
    if 2 * near.sum() <= max(heads.size, 2):
        return []
    sign = "has about the sum of the rows whose keys start with it"
    return [siblings.finding(heads[near], sign, certain=False, by_name=False)]


def _readings(cells: Cells, siblings: Siblings) -> Iterator[tuple[Indices, str]]:
    """The first members of the groups, as written and in key order, downwards and upwards."""
    seen = cells.entries(siblings.keys.names.name, slice(_WINDOW))
    entries, first_row = np.unique(seen, return_index=True)
    written = entries[np.argsort(first_row)]
    if siblings.entries is not None:
        written = (siblings.first[:, None] + written).ravel()
    written = written[np.argsort(siblings.group(written), kind="stable")]
    yield written, "below"
    yield written[::-1], "above"
    by_keys = np.arange(min(siblings.values.size, _WINDOW))
    if not np.array_equal(written, by_keys):
        yield by_keys, "whose keys follow"
        yield by_keys[::-1], "whose keys precede"
