"""Find the rows of a table below its header: between its empty rows and above its notes.

Empty rows and repeats of the header are passed over. A repeat that could be a cell, as town,2020
could, is refused. Counts or records below --last-row draw a warning.

Only a row without a count can be a note. Protected values never decide which rows count, or
neighbours could publish different totals. A plan reads no counts, so it goes by keys and place
alone. As a last row:

Source: well,Ash,370            counted, with a warning that it starts like a note
the same after an empty row     refused, as are Stand:,,2020 and a sentence split at its commas
a withheld count, such as <5    no note: refused
(1) Provisional,,               under --zero '', a note or an empty cell: refused
a note below records            refused, as a key that is not listed
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, NoReturn

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import SPACES, plain, plural, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, ROW, Remedies, is_blank
from aidp.tables.reading.cells import could_be_count, looks_numeric
from aidp.tables.reading.layout._header import Header

# The table's first column, where notes begin, is always read.
_FIRST = "\0first"
# The number of cells in each row of a text, where they are not all alike.
WIDTH = "\0width"

# All the cells of a row as they are written, by its number.
RowCells = Callable[[int], Sequence[str]]

_NOTE_SEARCH = 100
_NOTE_LABEL = re.compile(
    r"(?i)\W*(data |last )?(sources?|(foot)?notes?|updated?|contact|quellen?|stand|fuente|fonte|"
    r"bron|champ|lecture)\s*:"
)
_WITHHELD = r"(?i)^\s*([<>≤≥]\s*\d+|\S{1,3}|suppressed|withheld|conf(\.|idential))\s*$"
_NOTE_MARK = re.compile(r"[#*]+\s|©")
_PROSE = re.compile(r"[#*†©※(\[]|(\d+|注)[)）]|___|.*(:\s|:$|：)|\S+\s+\S+\s+\S")
# What a name such as Isle of Man lacks: a sign at its start or end, or two lower-case words.
_SENTENCE = re.compile(r"^[\W_]|[\d:：）]|[.!]$|\s[a-z].*\s[a-z]|\s[a-z]\S*$")


@dataclass(frozen=True)
class Body:
    """The rows of a table with their numbers, its keys as text and its counts as found."""

    rows: pl.DataFrame
    header: Header
    cut_off: int = 0  # rows with counts below --last-row
    empty_rows: int = 0
    semicolons: bool = False
    workbook: bool = False
    remedies: Remedies = FOR_FILE


def columns_to_read(header: Header) -> dict[str, int]:
    """The position of each column that `table_body` needs."""
    titled = [position for position, title in enumerate(header.titles) if title]
    first = min(*titled[:1], *header.keys.values(), len(header.titles))
    return header.columns | {_FIRST: first}


def table_body(rows: pl.DataFrame, header: Header, options: ReadOptions, cells: RowCells) -> Body:
    """Drop the empty rows, and the notes below the table unless `last_row` says where it ends.

    A row with a count is never dropped. Nor is a record, whatever it says.
    """
    if options.in_folders:  # every row has a key there, so only an empty line is none
        blank = rows.filter(is_blank(pl.col(n).cast(pl.String)) for n in (*header.columns, _FIRST))
        lines = [row for row in blank[ROW] if len(cells(row)) < 2]
        rows = rows.filter(~pl.col(ROW).is_in(lines)) if header.titles[1:] else rows
        return up_to_last_row(rows.drop(_FIRST), header, options)
    skipped = empty = _empty_rows(rows, header, options, cells)
    if not options.records:
        skipped = pl.concat([skipped, _repeated_headers(rows, header, options)])
    if len(skipped):
        rows = rows.filter(~pl.col(ROW).is_in(skipped.implode()))
    if options.last_row is None and not options.records:
        rows = _without_notes(rows, header, options, cells)
    return replace(up_to_last_row(rows.drop(_FIRST), header, options), empty_rows=len(empty))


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
    if options.records or options.is_join:  # a row without keys has something in another column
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


def _without_notes(
    rows: pl.DataFrame, header: Header, options: ReadOptions, cells: RowCells
) -> pl.DataFrame:
    counts = pl.col(list(header.count_columns)).cast(pl.String)
    keys = [name for name in header.keys if not (options.is_join and name in options.overlay)]
    tail = (
        rows.tail(_NOTE_SEARCH)
        .select(
            row=ROW,
            text=pl.col(_FIRST).fill_null("").str.strip_chars(SPACES),
            has_keys=~pl.any_horizontal(False, *(is_blank(pl.col(name)) for name in keys)),
            has_count=pl.any_horizontal(False, could_be_count(counts, options.zero_marks)),
            is_withheld=pl.any_horizontal(False, counts.str.contains(_WITHHELD)),
            is_blank=pl.all_horizontal(header.reads_counts, is_blank(counts)),
            # A sentence that its commas have split goes on after a space.
            has_mark=pl.any_horizontal(False, counts.str.contains(r"^\S")),
            is_short=pl.col(WIDTH) < len(header.titles) if WIDTH in rows.columns else pl.lit(False),
            after_gap=(pl.col(ROW).cast(pl.Int64).diff() > 1).fill_null(False),
        )
        .rows(named=True)
    )
    start = len(tail)
    for index, row in reversed(list(enumerate(tail))):
        if _is_data(row, tail[:index], header.reads_counts):
            break
        is_labelled = _NOTE_LABEL.match(row["text"])
        if is_labelled or _stands_apart(row) or row["text"][0] in "#*":
            start = index
    if "" in options.zero_marks:
        # Skipping such a row would make the keys depend on whether its count is zero.
        uncounted = list(takewhile(lambda row: not row["has_count"], reversed(tail)))
        for row in reversed(uncounted):
            # Apart and with a label, it would be refused below if it had a count.
            is_note = row in tail[start:]
            is_sure = is_note and _stands_apart(row) and _NOTE_LABEL.match(row["text"])
            if row["is_blank"] and row["text"] and (is_note or _stands_apart(row)) and not is_sure:
                _refuse(row, "a count of zero")
    if start and _NOTE_LABEL.match(tail[start - 1]["text"]):
        _doubt_last_row(tail[start - 1], cells)
    if start < len(tail):
        warn(
            f"{_named(tail[start])} and any below it are skipped as notes; "
            "--last-row says where the table ends"
        )
    return rows.head(rows.height - len(tail) + start)


def _stands_apart(row: dict[str, Any]) -> bool:
    return bool(row["after_gap"] or not row["has_keys"])


def _is_data(row: dict[str, Any], above: list[dict[str, Any]], has_counts: bool) -> bool:
    """A row whose count is withheld or missing is no note: it stays, and is refused."""
    text = row["text"]
    # After a bare label, a short word such as ONS is no mark for a withheld count.
    if row["has_count"] or (row["is_withheld"] and not text.endswith(":")):
        return True
    if _NOTE_LABEL.match(text):  # without counts, only its place tells it from a key
        prose = takewhile(lambda other: _PROSE.match(other["text"]), reversed(above))
        after_gap = any(other["after_gap"] for other in prose)
        return not (has_counts or _stands_apart(row) or row["is_short"] or after_gap)
    if not _PROSE.match(text):
        return True
    if any(other["text"] == text for other in above):
        return True
    if not row["has_keys"] or (row["is_short"] and not row["has_mark"]):
        return False
    if row["has_mark"] or not has_counts:
        return not _NOTE_MARK.match(text)
    return not _SENTENCE.search(text)


def _doubt_last_row(row: dict[str, Any], cells: RowCells) -> None:
    """It starts like a note, but it is kept."""
    is_sentence = any(cell.startswith(" ") for cell in cells(row["row"])[1:])
    if row["has_count"] and (_stands_apart(row) or is_sentence):
        _refuse(row, "a count")
    if row["has_count"]:
        warn(
            f"{_named(row)} starts like a note, but it has keys and a count, so it is counted; "
            "--last-row says where the table ends",
            TotalWarning,
        )


def _refuse(row: dict[str, Any], count: str) -> NoReturn:
    raise InputError(
        f"{_named(row)} may be a note or a cell with {count}; say where the table ends with "
        "--last-row"
    )


def _named(row: dict[str, Any]) -> str:
    return f"row {row['row']} ({quote(row['text'])})"
