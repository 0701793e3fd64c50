"""The cells of a file or a frame, before the search for subtotals."""

from dataclasses import replace

import polars as pl

from aidp.tables.reading import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, ROW
from aidp.tables.reading._to_cells import read_lists, to_cells
from aidp.tables.reading.formats import read_file, read_frame


def read_cells(path, levels, count, options=None, *, by=(), real=False):
    options = replace(
        options or ReadOptions(), levels=tuple(levels), by=tuple(by), count=count, real=real
    )
    options.check()
    return to_cells(read_file(path, options), options, read_lists(options))


def cells_from_frame(frame, levels, count, *, by=(), real=False):
    options = ReadOptions(levels=tuple(levels), by=tuple(by), count=count, real=real)
    return to_cells(read_frame(frame, options), options, [])


def cells_from_rows(rows, first_row, domain=None, **flags):
    """The rows of a frame as if they were a file's, with all of the command's flags."""
    options = ReadOptions(**flags)
    body = read_frame(rows, options)
    rows = body.rows.with_columns(pl.col(ROW) + first_row)
    return to_cells(replace(body, rows=rows, remedies=FOR_FILE), options, domain or [])
