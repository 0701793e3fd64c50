"""Point out keys that look alike, which would split a group, and keys that repeat.

In a file, keys that differ only in spaces or in the coding of accents are refused; in a frame they
draw a warning. So do keys that differ in case, quotation marks, dashes, width, invisible characters
or Cyrillic look-alikes, and attributes or upper levels that differ by an accent, point or hyphen.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from aidp._errors import TotalWarning
from aidp.tables.model import SPACES, listing, more, quote, warn
from aidp.tables.reading._row_numbers import ROW, refuse, refuse_any
from aidp.tables.reading.cells import Cells, is_rising, loosely, tidy


def check_spelling(cells: Cells, *, strict: bool) -> None:
    """Warn of look-alikes in one group. If `strict`, refuse those that no eye can tell apart."""
    for depth, level in enumerate(cells.levels):
        # Neighbouring villages may well differ by an accent alone; their regions hardly do.
        _check_column(cells, cells.levels[:depth], level, strict, level == cells.levels[-1])
    for attribute in cells.by:
        _check_column(cells, (), attribute, strict, accents=False)


def _check_column(
    cells: Cells, parents: Sequence[str], level: str, strict: bool, accents: bool
) -> None:
    column, key = cells.column(level), pl.col(level)
    if column.uses_only("0-9A-Z._-") or column.uses_only("0-9a-z._-"):
        return
    loose, padded = loosely(key, accents=accents), key != key.str.strip_chars(SPACES)
    suspects = column.names.to_frame().select(loose.is_duplicated() | (padded & strict))[level]
    if not suspects.any():
        return
    rows = np.flatnonzero(suspects.to_numpy()[column.codes][cells.entries(level)])
    nodes = cells.written(rows).sort(ROW)
    nodes = nodes.unique([*parents, level], keep="first", maintain_order=True)
    twins = nodes.filter(pl.struct(*parents, tidy(key)).is_duplicated() & (key != tidy(key)))
    if strict:
        fault = "the key {} differs from another only in its spaces or the coding of its accents"
        remedy = "Give --keys tidy to remove such differences, or --keys typed to keep them."
        refuse_any(twins, level, fault, remedy)
    looks = nodes.select(pl.struct(*parents, loose)).to_series()
    if (later := (~looks.is_first_distinct()).arg_true()).len():
        one, other = nodes.filter(looks.eq_missing(looks[later[:1]])).head(2).rows(named=True)
        warn(
            f"row {other[ROW]}, column {level!r}: the key {quote(other[level])} looks like "
            f"{quote(one[level])} in row {one[ROW]}{more(later.len(), noun='key')}, but they are "
            f"counted apart. {cells.remedies.look_alike}",
            TotalWarning,
        )
    if strict and not (spaced := nodes.filter(padded)).is_empty():
        warn(
            f"row {spaced[ROW][0]}, column {level!r}: the key {quote(spaced[level][0])} is "
            "published as typed, with the spaces around it; --keys tidy removes them"
        )


def check_repeats(cells: Cells) -> None:
    """Refuse two rows for one cell."""
    if is_rising(cells.position):
        return
    filled = np.zeros(cells.shape, bool).ravel()
    filled[cells.position] = True
    if np.count_nonzero(filled) == cells.position.size:
        return
    rows = np.flatnonzero(np.bincount(cells.position)[cells.position] > 1)
    frame, keys = cells.written(rows).sort(ROW), [*cells.levels, *cells.by]
    repeats = frame.filter(~pl.struct(keys).is_first_distinct())
    key = repeats.select(keys).head(1)
    original = frame.join(key, on=keys, how="semi")[ROW].min()
    named = listing(key.row(0)).replace("{", "{{").replace("}", "}}")
    fault = f"the key ({named}) is a duplicate of row {original!r}"
    refuse(repeats, keys[-1], fault, f"Each cell needs one row. {cells.remedies.duplicate_key}")
