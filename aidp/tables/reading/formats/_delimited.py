"""Split the lines below a header into cells: with Polars if they are orderly, else one by one.

A row whose cells may have slid into the wrong columns is refused: a cell too few would publish a
count as a key, and an unquoted 1,234 would be read as 1. So is a quotation that swallows other
rows. One fault goes unseen: if every row has a split number and ends in an empty cell, that passes
for a comma after each row.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import plural, quote, reason, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import ROW, check_row_limit, is_blank
from aidp.tables.reading.cells import looks_numeric
from aidp.tables.reading.layout import WIDTH, Header

# The cell after the header's last, where a row with too many ends up.
_BEYOND = "\0beyond"

_NEWLINE, _RETURN, _QUOTE = b'\n\r"'
_CHUNK = 2**18

_UNNAMED = "\0unnamed"


class Delimited:
    """UTF-8 text with its header. `spaced` says that a space follows each separator."""

    def __init__(self, data: bytes, separator: str, header: Header, spaced: bool) -> None:
        self.data, self.separator, self.header, self.spaced = data, separator, header, spaced
        self.width = len(header.titles)
        # Columns without a title at the end of the header may just be stray separators.
        titled = [position for position, title in enumerate(header.titles) if title]
        self.filled = max([*titled, *header.keys.values(), *header.counts.values()]) + 1
        self._start = self._offset(header.last_row + 1)
        self._unended = len(data) > self._start and not data.endswith(b"\n")
        self._lines = self._count(_NEWLINE) + self._unended
        check_row_limit(self._lines)

    def line(self, row: int) -> str:
        start, end = self._line_starts[row - 1 : row + 1]
        return self.data[start:end].decode().rstrip("\r\n")

    def cells(self, row: int) -> list[str]:
        """As they are written, with any quotation marks."""
        cells = self.line(row).split(self.separator)
        return [cell.removeprefix(" ") for cell in cells] if self.spaced else cells

    @cached_property
    def _line_starts(self) -> NDArray[np.intp]:
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == _NEWLINE)
        return np.concatenate([[0], ends + 1, [len(self.data)]])

    def titles(self, positions: Iterable[int] | None = None) -> list[str]:
        """The header's cells in all its rows, as this text spells them."""
        top = self.data[self._offset(self.header.first_row) : self._start].decode()
        chosen = set(range(self.width) if positions is None else positions)
        try:
            rows = list(csv.reader(io.StringIO(top), delimiter=self.separator))
        except csv.Error:
            return [top]
        return [cell for cells in rows for position, cell in enumerate(cells) if position in chosen]

    def read(
        self, positions: dict[str, int], *, whole: Collection[str] = (), inspect: bool = True
    ) -> pl.DataFrame:
        """Columns as text or, those of `whole` that hold plain digits alone, as integers.

        Unless every row is as wide as the header, `WIDTH` and `_BEYOND` may come with them.
        """
        rows = None
        if b'"' not in self.data or not (self.spaced or self._has_undoubled_quote):
            rows = self._read_quickly(positions, whole)
        if rows is None:
            return self._read_carefully(positions | {_BEYOND: self.width}, inspect)
        if self.spaced:
            rows = rows.with_columns(pl.col(pl.String).str.strip_chars_start(" "))
        return rows.with_row_index(ROW, offset=self.header.last_row + 1)

    @cached_property
    def _has_undoubled_quote(self) -> bool:
        """Whether a key or a count is written as "a \\"b\\" c", whose marks Polars would drop."""
        text = np.frombuffer(self.data, np.uint8)
        for start in range(self._start, text.size, _CHUNK):
            chunk = text[start : start + _CHUNK + 2]
            quote = chunk == _QUOTE
            plain = (
                ~quote & (chunk != ord(self.separator)) & (chunk != _NEWLINE) & (chunk != _RETURN)
            )
            if (plain[:-2] & quote[1:-1] & plain[2:]).any():
                break
        else:
            return False
        # The slower search tells whether that mark is in a quoted cell of a column that is used.
        end = re.escape(self.separator)
        cell = rf'(?:"[^"\n]*+"|[^"\n{end}]++)*+{end}|[^\n{end}]*+{end}'
        before = "|".join(f"(?>{cell}){{{position}}}" for position in self.header.columns.values())
        pattern = rf'(?m)^(?:{before})"(?:[^"\n]++|"")*+"[^\r\n{end}]'
        return re.compile(pattern.encode()).search(self.data, self._start) is not None

    def _read_quickly(
        self, positions: dict[str, int], whole: Collection[str]
    ) -> pl.DataFrame | None:
        """The rows, provided that each is one line with orderly quotes."""
        widths = self._widths()
        if widths is None or not widths.size:
            return None
        if widths.max() > self.width:
            positions = positions | {_BEYOND: self.width}
        rows = self._scan(positions, {positions[name] for name in whole}, int(widths[0]))
        if rows is None or (widths == self.width).all():
            return rows
        return rows.with_columns(pl.Series(WIDTH, widths))

    def _scan(
        self, positions: dict[str, int], integers: Collection[int], first_width: int
    ) -> pl.DataFrame | None:
        data, skip, width, padding = self.data, self.header.last_row, first_width, 0
        # Polars takes the number of columns from the first line, and would take some text that
        # starts with x for a zlib stream.
        if first_width <= max(positions.values()) or re.match(rb"x[\x01^\xda]", data):
            skip, width, padding = 0, max(*positions.values(), 1) + 1, 1
            top = f"{self.separator * (width - 1)}\n".encode()
            data = b"".join([top, memoryview(data)[self._start :]])
        scan = pl.scan_csv(
            data,
            has_header=False,
            separator=self.separator,
            skip_lines=skip,
            schema={str(i): pl.Int64 if i in integers else pl.String for i in range(width)},
            truncate_ragged_lines=True,
        )
        try:
            rows = scan.select(pl.nth(i).alias(name) for name, i in positions.items()).collect()
        except pl.exceptions.PolarsError:
            return self._scan(positions, (), first_width) if integers else None
        # Polars does not check the quotes of columns that it skips, and two stray ones would
        # swallow the rows between them.
        return rows.slice(padding) if rows.height == self._lines + padding else None

    def _widths(self) -> NDArray[np.uint32] | None:
        """The number of cells on each line; None if a quotation runs over the end of one."""
        others = bytes(set(range(256)) - {_NEWLINE, _QUOTE, ord(self.separator)})
        widths, start, line = np.empty(self._lines, np.uint32), self._start, 0
        while start < len(self.data):
            end = self.data.find(b"\n", start + _CHUNK) + 1 or len(self.data)
            punctuation = self.data[start:end].translate(None, others)
            punctuation += b"\n" * (self._unended and end == len(self.data))
            # Where all lines have the same separators and quotes, one stands for them all.
            first = punctuation[: punctuation.index(b"\n") + 1]
            alike = len(punctuation) // len(first)
            found = _cells_per_line(first if punctuation == first * alike else punctuation)
            if found is None:
                return None
            lines = alike if found.size == 1 else found.size
            widths[line : line + lines] = found
            start, line = end, line + lines
        return widths

    def _read_carefully(self, positions: dict[str, int], inspect: bool) -> pl.DataFrame:
        """For cells that span lines or hold a bare quote; a row is the line it starts on."""
        source = io.BytesIO(self.data)
        source.seek(self._start)
        text = io.TextIOWrapper(source, "utf-8", newline="\n")
        reader = csv.reader(
            text, delimiter=self.separator, skipinitialspace=self.spaced, strict=True
        )

        def records() -> Iterator[list[int | str | None]]:
            row = first = self.header.last_row + 1
            try:
                for cells in reader:
                    chosen = [cells[i] if i < len(cells) else None for i in positions.values()]
                    yield [row, len(cells), *chosen]
                    if inspect and first + reader.line_num > row + 1:
                        self.check_quotation(row, cells)
                    row = first + reader.line_num
            except csv.Error as error:
                spark = ", and not as \\\": Spark does so with the option escape='\"'"
                raise InputError(
                    f"row {row}: a quotation mark is not closed, or a line break is out of place "
                    f'({reason(error)}). Inside a quoted cell, write a quotation mark as ""'
                    + (f"{spark}." if '\\"' in self.line(row) else ".")
                ) from None

        schema = {ROW: pl.UInt32, WIDTH: pl.UInt32} | dict.fromkeys(positions, pl.String)
        return pl.DataFrame(records(), schema=schema, orient="row")

    def check_quotation(self, row: int, cells: Iterable[str]) -> None:
        """Two stray quotation marks make one cell of the rows between them."""
        lines = [line.split(self.separator) for line in self.separator.join(cells).split("\n")]
        inner = [line for line in lines if len(line) >= self.filled][1:]
        if not inner:
            return
        fault = (
            f"row {row}: a quotation mark opens a cell that runs to row {row + len(lines) - 1}, "
            "and the lines in it look like rows of the table, which would be lost. If the mark "
            "is a stray one, remove it"
        )
        counts = [line[position] for line in inner for position in self.header.counts.values()]
        if self.header.of_records or any(
            re.match(r" ?-?\d" if self.spaced else r"-?\d", count) for count in counts
        ):
            raise InputError(f"{fault}; if not, remove the line breaks from that cell.")
        warn(fault, TotalWarning)

    def _offset(self, row: int) -> int:
        offset = 0
        for _ in range(row - 1):
            offset = self.data.find(b"\n", offset) + 1 or len(self.data)
        return offset

    def _count(self, byte: int) -> int:
        """How often a byte occurs below the header; NumPy is quicker at it than bytes.count."""
        body = np.frombuffer(self.data, np.uint8)[self._start :]
        chunks = (body[start : start + _CHUNK] for start in range(0, body.size, _CHUNK))
        return sum(int(np.count_nonzero(chunk == byte)) for chunk in chunks)


def _cells_per_line(punctuation: bytes) -> NDArray[np.intp] | None:
    """From the separators, quotes and line ends of a text alone."""
    marks = np.frombuffer(punctuation.replace(b'""', b""), np.uint8)
    ends, quotes = np.flatnonzero(marks == _NEWLINE), np.flatnonzero(marks == _QUOTE)
    lines = np.searchsorted(ends, quotes)
    if not np.array_equal(lines[::2], lines[1::2]):
        return None
    quoted = np.bincount(lines[::2], quotes[1::2] - quotes[::2] + 1, minlength=ends.size)
    return np.diff(ends, prepend=-1) - quoted.astype(np.intp)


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
        _BEYOND: ~is_blank(pl.col(_BEYOND)),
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
