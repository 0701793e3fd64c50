"""Read the sheet of a workbook that holds the table.

A date or a time as a key reads 2024-03-01, 2024-03-01 06:15:00 or 00:30. An error value such as
#DIV/0!, or a formula of an xlsx file that was never calculated, is refused even under --zero ''.
A note beside the table is ignored, unless it lies so far off that the sheet is too large.
The parser does not report the merged cells of an ods file, so its merged keys need --fill-down.
"""

import io
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp.tables.model import listing, plain, quote
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import ROW, STORED, UNCALCULATED
from aidp.tables.reading.formats._frames import check_float_keys
from aidp.tables.reading.layout import (
    HEADER_SEARCH,
    Body,
    Header,
    columns_to_read,
    find_header,
    table_body,
)

MAX_UNPACKED_BYTES = 2**30

# A sheet's rows of values, and the corners of its merged cells, counted from 0.
Grid = list[list[Any]]
Merged = list[tuple[tuple[int, int], tuple[int, int]]]


def read_workbook(data: bytes, options: ReadOptions) -> Body:
    grid, merged, header = _find_sheet(data, options)
    _fill_merged_keys(grid, merged, header)
    body, columns = grid[header.last_row :], []
    for name, position in columns_to_read(header).items():
        values = [row[position] for row in body]
        columns.append(pl.Series(name, _as_text(values), pl.String))
        if name in header.count_columns:
            numbers = [float(value) if type(value) in (int, float) else None for value in values]
            columns.append(pl.Series(name + STORED, numbers, pl.Float64))
        elif name in header.keys:
            check_float_keys(name, np.array([v for v in values if type(v) in (int, float)], float))
    rows = pl.DataFrame(columns).with_row_index(ROW, offset=header.last_row + 1)
    table = table_body(rows, header, options, lambda row: list(map(_text, grid[row - 1])))
    return replace(table, workbook=True)


def _find_sheet(data: bytes, options: ReadOptions) -> tuple[Grid, Merged, Header]:
    """The one sheet that has the columns."""
    found, faults = {}, []
    for name, (grid, merged) in _sheets(data, options.sheet):
        head = enumerate(grid[: (options.header_row or 0) + HEADER_SEARCH], start=1)
        page = {row: (row, [_text(value) for value in values]) for row, values in head}
        try:
            found[name] = grid, merged, find_header([page], options)[1]
        except InputError as error:
            faults.append(f"sheet {quote(name)}: {error}")
    if len(found) > 1:
        raise InputError(
            f"the sheets {listing(found)} all have these columns; choose one with --sheet"
        )
    if not found:
        raise InputError("\n".join(faults[:5]) or "the workbook has no sheets")
    return found.popitem()[1]


def _sheets(data: bytes, wanted: str | None) -> Iterator[tuple[str, tuple[Grid, Merged]]]:
    program = Path(__file__).with_name("_workbook_process.py")
    arguments = [str(_unpacked_size(data)), plain(wanted or ""), UNCALCULATED]
    child = subprocess.run(
        [sys.executable, "-P", program, *arguments], input=data, capture_output=True, check=False
    )
    output, items = io.BytesIO(child.stdout), []
    try:
        while output.tell() < len(child.stdout):
            items.append(pickle.load(output))
    except (EOFError, pickle.UnpicklingError):
        pass  # the child was stopped, as its status says
    if child.returncode != 0:
        complaint = child.stderr.decode(errors="replace").strip()
        if items and isinstance(items[-1], str) and re.search("(?i)memory|cell limit", complaint):
            raise InputError(
                f"sheet {quote(items[-1])} is too large to read. It may have a stray cell far "
                "from its table (Ctrl+End goes there): delete that, or choose another with --sheet."
            )
        raise InputError(
            "cannot open the workbook; it may be damaged or protected by a password"
            + ("" if child.returncode < 0 or "Panic" in complaint else f" ({quote(complaint)})")
        )
    names, *items = items
    if wanted and not items:
        raise InputError(f"there is no sheet {wanted!r}; the sheets are {listing(names)}")
    return zip(items[::2], items[1::2], strict=True)


def _unpacked_size(data: bytes) -> int:
    if not data.startswith(b"PK"):  # xls is not packed
        return len(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"the workbook unpacks to {size:,} bytes and the limit is {MAX_UNPACKED_BYTES:,}; "
            "save the table as CSV"
        )
    return size


def _fill_merged_keys(grid: Grid, merged: Merged, header: Header) -> None:
    """A merged key covers its rows, but for empty ones. A merged count stands once."""
    used = range(len(header.titles)) if header.of_records else header.columns.values()
    is_filled = [any(row[position] != "" for position in used) for row in grid] if merged else []
    for (top, left), (bottom, _) in merged:
        if left in header.keys.values() and top >= header.last_row:
            for row in range(top + 1, min(bottom + 1, len(grid))):
                if is_filled[row]:
                    grid[row][left] = grid[top][left]


def _as_text(values: Sequence[Any]) -> list[str]:
    """A column's dates and times all in one form, the shortest that loses nothing."""
    kinds = set(map(type, values))
    if kinds <= {str}:
        return list(values)
    if datetime in kinds:
        values = [datetime.combine(v, time()) if type(v) is date else v for v in values]
    texts = [_text(value) for value in values]
    clocks = [i for i, value in enumerate(values) if type(value) in (time, timedelta)]
    if all(texts[i].endswith(":00") for i in clocks):
        for i in clocks:
            texts[i] = texts[i].removesuffix(":00")
    return texts


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        # Spreadsheets show 15 digits, and so hide the last bits of 0.1 + 0.2.
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
