"""Find the rows of a table below its header: between its empty rows and above its notes.

Empty rows and repeats of the header are passed over. A repeat that could be a cell, as town,2020
could, is refused. Counts or records below --last-row draw a warning.
"""

from dataclasses import dataclass

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import plain, plural, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._remedies import FOR_FILE, Remedies
from aidp.tables.reading._row_numbers import ROW, is_blank
from aidp.tables.reading.cells import could_be_count, looks_numeric
from aidp.tables.reading.layout._header import Header
from aidp.tables.reading.layout._notes import FIRST, RowCells, without_notes


@dataclass(frozen=True)
class Body:
    """The rows of a table with their numbers, its keys as text and its counts as found."""

    rows: pl.DataFrame
    header: Header
    cut_off: int = 0  # rows with counts below --last-row
    semicolons: bool = False
    workbook: bool = False
    remedies: Remedies = FOR_FILE


def columns_to_read(header: Header) -> dict[str, int]:
    """The position of each column that `table_body` needs."""
    titled = [position for position, title in enumerate(header.titles) if title]
    first = min(*titled[:1], *header.keys.values(), len(header.titles))
    return header.columns | {FIRST: first}


def table_body(rows: pl.DataFrame, header: Header, options: ReadOptions, cells: RowCells) -> Body:
    """Drop the empty rows, and the notes below the table unless `last_row` says where it ends.

    A row with a count is never dropped. Nor is a record, whatever it says.
    """
    if options.in_folders:  # every row has a key there, so only an empty line is none
        blank = rows.filter(is_blank(pl.col(n).cast(pl.String)) for n in (*header.columns, FIRST))
        empty = [row for row in blank[ROW] if len(cells(row)) < 2]
        rows = rows.filter(~pl.col(ROW).is_in(empty)) if header.titles[1:] else rows
        return up_to_last_row(rows.drop(FIRST), header, options)
    skipped = _empty_rows(rows, header, options, cells)
    if not options.records:
        skipped = pl.concat([skipped, _repeated_headers(rows, header, options)])
    if len(skipped):
        rows = rows.filter(~pl.col(ROW).is_in(skipped.implode()))
    if options.last_row is None and not options.records:
        rows = without_notes(rows, header, options, cells)
    return up_to_last_row(rows.drop(FIRST), header, options)


def up_to_last_row(rows: pl.DataFrame, header: Header, options: ReadOptions) -> Body:
    if options.last_row is None:
        return Body(rows, header)
    below, lost = rows.filter(pl.col(ROW) > options.last_row), None
    if options.records:
        below = below.filter(True, *(~is_blank(pl.col(name)) for name in header.keys))
        lost = "that may be records", "notes"
    elif header.count_columns:
        text = [pl.col(name) for name in header.count_columns if rows[name].dtype == pl.String]
        stored = [pl.col(name) for name in header.count_columns if rows[name].dtype != pl.String]
        counts = [looks_numeric(column) | column.str.contains(r"^\S") for column in text]
        below = below.filter(pl.any_horizontal(*counts, *(c.is_not_null() for c in stored)))
        lost = "with a count", "totals"
    if lost and not below.is_empty():
        warn(
            f"--last-row leaves out {plural(below.height, 'row')} {lost[0]}, from row "
            f"{below[ROW][0]} on; unless they are {lost[1]}, those people are not in the release",
            TotalWarning,
        )
    return Body(rows.filter(pl.col(ROW) <= options.last_row), header, below.height)


def _empty_rows(
    rows: pl.DataFrame, header: Header, options: ReadOptions, cells: RowCells
) -> pl.Series:
    # A row that starts with a visible ASCII character needs no closer look.
    visible = pl.col(next(iter(header.keys))).is_between(pl.lit("!"), pl.lit("~"))
    empty = rows.filter(~visible.fill_null(False))
    numbers = empty.filter(is_blank(pl.col(name).cast(pl.String)) for name in header.columns)[ROW]
    if len(header.titles) == 1 and (options.records or options.is_list):
        # In a file of one column, programs write a missing value as "".
        return numbers.filter(
            pl.Series([list(cells(row)) != ['""'] for row in numbers], dtype=pl.Boolean)
        )
    if options.records:  # a person without keys has something in another column
        has_text = [any(plain(cell.strip('"')) for cell in cells(row)) for row in numbers]
        return numbers.filter(~pl.Series(has_text, dtype=pl.Boolean))
    return numbers


def _repeated_headers(rows: pl.DataFrame, header: Header, options: ReadOptions) -> pl.Series:
    """A table laid out for print has its header on every page."""
    for name, position in header.keys.items():
        if not (title := header.titles[position]):
            return rows[ROW].clear()
        rows = rows.filter(pl.col(name) == title)
    for name, position in header.count_columns.items():
        rows = rows.filter(pl.col(name).cast(pl.String) == header.titles[position])
    if rows.is_empty() or not header.count_columns:
        return rows[ROW]
    # Under a title such as 2020, the count would decide whether the row is a cell.
    counts = could_be_count(pl.col(list(header.count_columns)), options.zero_marks)
    if not rows.select(pl.all_horizontal(counts).any()).item():
        return rows[ROW]
    titles = {name: header.titles[position] for name, position in header.keys.items()}
    if not any(
        c.column in titles and (c.value == titles[c.column]) != c.keep for c in options.conditions
    ):
        raise InputError(
            f"row {rows[ROW][0]} repeats the header, but could also be a cell with its count. If "
            f"it is the header, {FOR_FILE.leave_out(list(titles.items())[:1])}."
        )
    return rows[ROW].clear()
