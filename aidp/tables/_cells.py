"""Check the keys of a table, sort it by them and find its tree."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.noise._hierarchy import Hierarchy
from aidp.tables._rows import MAX_LEVELS, ROW, SPACES, is_blank, listing, plain, quote, refuse

GRAND_TOTAL = "total"
STD_ERROR = "std_error"
SUMMARY_LEVEL = "summary_level"


@dataclass(frozen=True)
class Cells:
    """A checked table in key order. Level 0 is the grand total and level d is `levels[d - 1]`."""

    frame: pl.DataFrame  # the keys as text, the source's row numbers and the counts, if any
    levels: tuple[str, ...]
    count: str | None
    tree: Hierarchy
    first_cell: list[Indices]  # of each node, for the levels above the cells

    def keys(self, depth: int) -> pl.DataFrame:
        """One row for each node of a level, with its own key and its ancestors'."""
        keys = self.frame.select(self.levels[:depth])
        return keys[self.first_cell[depth]] if 0 < depth < len(self.levels) else keys

    def below(self, depth: int) -> Hierarchy:
        """The forest whose roots are the nodes of one level."""
        return Hierarchy(self.tree.children[depth:])

    @cached_property
    def sums(self) -> list[Floats]:
        """Every node's true count, added exactly and only then rounded to a double."""
        assert self.count is not None
        counts = self.frame[self.count]
        if counts.dtype.is_integer():
            return self.tree.sums(counts.to_numpy().astype(np.float64))
        running = counts.cum_sum()
        ends = [running[np.append(first[1:], len(counts)) - 1] for first in self.first_cell]
        nodes = [end - end.shift(fill_value=0) for end in ends]
        return [level.cast(pl.Float64).to_numpy() for level in [*nodes, counts]]


def check_names(levels: Sequence[str], count: str | None) -> tuple[str, ...]:
    """Return the levels, if they and the count can be the columns of a released table."""
    if isinstance(levels, str):
        levels = [levels]
    if not isinstance(levels, Sequence) or not 1 <= len(levels) <= MAX_LEVELS:
        raise InputError(f"levels must list 1 to {MAX_LEVELS} column names, got {levels!r}")
    names = [*levels] if count is None else [*levels, count]
    for name in names:
        if not isinstance(name, str) or not plain(name):
            raise InputError(f"levels and count must be column names, got {name!r}")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice among the levels and the count")
        # Polars takes * and ^...$ for patterns, which could select other columns.
        if name in (STD_ERROR, SUMMARY_LEVEL, "*") or (name[0], name[-1]) == ("^", "$"):
            raise InputError(f"the column name {name!r} is reserved; rename that column")
    return tuple(levels)


def arrange(
    rows: pl.DataFrame, levels: Sequence[str], count: str | None, *, keep_spaces: bool
) -> Cells:
    """Sort `rows`, whose keys are text, and refuse a key that is blank or repeated."""
    frame = rows.sort(levels)
    is_first = np.zeros(frame.height, bool)
    is_first[0] = True
    first_cell, children = [np.zeros(1, np.intp)], []
    changes = frame.select(pl.col(levels).ne_missing(pl.col(levels).shift()))
    for depth, changed in enumerate(changes, start=1):
        is_first |= changed.to_numpy()
        first = np.flatnonzero(is_first)
        children.append(np.diff(np.searchsorted(first, first_cell[-1]), append=first.size))
        first_cell.append(first)
        nodes = frame.select(ROW, *levels[:depth])
        _check_keys(nodes if depth == len(levels) else nodes[first], frame, keep_spaces)
    if not is_first.all():
        _refuse_duplicates(frame, levels)
    return Cells(frame, tuple(levels), count, Hierarchy(children), first_cell[:-1])


def _check_keys(nodes: pl.DataFrame, frame: pl.DataFrame, keep_spaces: bool) -> None:
    """Check the last column of `nodes`, which has a row for each node of one level."""
    _, *parents, level = nodes.columns
    key = pl.col(level)
    trimmed = key.str.strip_chars(SPACES)
    padded = trimmed.str.len_bytes() < key.str.len_bytes()
    suspects = nodes.filter(padded | (key.fill_null("") == ""))
    if suspects.is_empty():
        return
    if not (blank := frame.filter(is_blank(key))).is_empty():
        remedy = (
            f"Every row needs every key. If such rows are subtotals, leave them out with "
            f"--where '{level}!='; if the table ends above this row, give --last-row."
        )
        refuse(blank, level, "the key is blank", remedy)
    if keep_spaces:
        return
    twins = nodes.filter(pl.struct(*parents, trimmed).is_duplicated() & padded)
    twins = twins.filter(pl.struct(*parents, key).is_unique())
    remedy = "Give --spaces trim to remove such spaces, or --spaces keep to keep them."
    if not twins.is_empty():
        refuse(twins, level, "the key {} differs from another only by spaces", remedy)
    warnings.warn(
        f"row {suspects[ROW][0]}, column {level!r}: the key {quote(suspects[level][0])} has "
        f"spaces around it, and is published as typed. {remedy}",
        stacklevel=2,
    )


def _refuse_duplicates(frame: pl.DataFrame, levels: Sequence[str]) -> None:
    frame = frame.sort(ROW)
    repeats = frame.filter(~pl.struct(levels).is_first_distinct())
    key = repeats.select(levels).head(1)
    original = frame.join(key, on=levels, how="semi")[ROW].min()
    named = listing(key.row(0)).replace("{", "{{").replace("}", "}}")
    fault = f"the key ({named}) is a duplicate of row {original!r}"
    remedy = "Each cell needs one row: add a level that tells them apart, or select with --where."
    refuse(repeats, levels[-1], fault, remedy)
