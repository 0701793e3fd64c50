"""Refuse rows of text whose cells may have slid into the wrong columns.

A cell too few would publish a count as a key, and an unquoted 1,234 would be read as 1.

A quotation that swallows other rows is refused too. One fault goes unseen: if every row has a
split number and ends in an empty cell, that passes for a comma after each row.
"""

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import plural, quote
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._row_numbers import ROW, is_blank
from aidp.tables.reading.cells import looks_numeric
from aidp.tables.reading.formats._delimited import BEYOND, Delimited
from aidp.tables.reading.layout import WIDTH

_UNNAMED = "\0unnamed"


def unnamed_neighbour(text: Delimited) -> dict[str, int]:
    """A column without a title after the counts, which may hold the other half of a number."""
    header = text.header
    if not header.count_columns or text.separator != ",":
        return {}
    after = max(header.counts.values()) + 1
    is_unnamed = after == text.filled < text.width and header.titles[after - 1]
    return {_UNNAMED: after} if is_unnamed else {}


def refuse_shifted_cells(rows: pl.DataFrame, text: Delimited, options: ReadOptions) -> None:
    for column, spilled in {
        BEYOND: ~is_blank(pl.col(BEYOND)),
        _UNNAMED: pl.col(_UNNAMED).str.contains(r"^\d+(\.\d+)?$"),
    }.items():
        if column in rows.columns and rows[column].null_count() < rows.height:
            for row, cell in rows.filter(spilled).select(ROW, column).head(1).iter_rows():
                raise InputError(
                    f"row {row} has more cells than the header: {quote(cell)} has no column. "
                    "Put quotation marks around a value that holds the separator, as in "
                    '"1,234", or give that column a name.'
                )
    if WIDTH in rows.columns and not rows.is_empty():
        _check_widths(rows.select(ROW, WIDTH), text, options)


def _check_widths(rows: pl.DataFrame, text: Delimited, options: ReadOptions) -> None:
    """Programs leave out empty cells at the end of a row, or add some, so the kinds of the
    cells must tell whether a row of another width has slid."""
    counts = list(text.header.count_columns.values())
    after = max([*text.header.keys.values(), *counts, 0]) + 1
    width = pl.col(WIDTH)
    short = width < text.filled
    # Some programs end every row with a separator, so a long row must be longer than another.
    long = (width > text.width) & (width > width.min()) & pl.lit(bool(counts))
    if rows.filter(short | long).is_empty():
        return
    ends = rows.filter(short)[WIDTH].unique().to_list()
    positions = {"after": after, "last": text.filled - 1} | {str(end): end - 1 for end in ends}
    rows = rows.join(text.read(positions, inspect=False).select(ROW, *positions), on=ROW).sort(ROW)
    is_number = looks_numeric(pl.col("after"))
    for row in rows.filter(long & is_number)[ROW].head(1):
        raise InputError(
            f"row {row} has more cells than the header, so a number in {quote(text.line(row))} "
            "may be split in two. If it is, put quotation marks around it; if not, remove the "
            "separators that end the row."
        )
    end = pl.coalesce(pl.lit(None, pl.String), *(pl.when(width == e).then(str(e)) for e in ends))
    belongs_last = _kind(end).is_in(_kind(pl.col("last")).filter(~short).implode())
    belongs_last |= width < pl.when(short).then(width).max().over(_kind(end))
    lacks_count = width <= max(counts, default=-1)
    slid = belongs_last & (is_number.any() | (width < after)) & ~lacks_count
    # A row without its count is refused later, unless that would pass for a zero.
    faulty = (
        short & pl.col("last").is_null() & (slid | (lacks_count & pl.lit("" in options.zero_marks)))
    )
    for row, cells in rows.filter(faulty).select(ROW, WIDTH).head(1).iter_rows():
        raise InputError(
            f"row {row} has {plural(cells, 'cell')} and the header has {text.filled}, so its "
            "cells may be in the wrong columns. Add a separator for each cell that is missing "
            "or, if the table ends above this row, give --last-row."
        )


def _kind(cell: pl.Expr) -> pl.Expr:
    return pl.when(is_blank(cell)).then(0).when(looks_numeric(cell)).then(1).otherwise(2)
