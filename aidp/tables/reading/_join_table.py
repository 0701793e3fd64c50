"""A user's own table, to be joined to a release. It is public, and is read like any input."""

import os
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from aidp.tables.model import plain
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, reworded
from aidp.tables.reading.cells import looks_numeric, parse_counts
from aidp.tables.reading.formats import as_frame, key_column, read_file
from aidp.tables.reading.layout import Body

_READING_FLAG = re.compile(r"--(decimal|encoding|header-row|last-row|separator|sheet)")


class JoinTable(NamedTuple):
    """The columns that were asked for and found, every title, and the empty rows passed over."""

    rows: pl.DataFrame
    titles: Sequence[str]
    empty_rows: int = 0


def read_join_table(
    source: Any, keys: Sequence[str], others: Sequence[str], numbers: Sequence[str]
) -> JoinTable:
    """Columns are text, unless a frame or a file stores their types.

    `numbers` are those of the `others` that a file may write with a decimal comma.
    """
    if not isinstance(source, str | os.PathLike):
        frame = as_frame(source, "join")
        titles = list(map(str, frame.columns))
        loose = {plain(title) for title in titles if title not in (*keys, *others)}
        names = [name for name in (*keys, *others) if name in titles or plain(name) in loose]
        frame = frame if isinstance(frame, pl.DataFrame) else frame.set_axis(titles, axis=1)
        return JoinTable(pl.DataFrame(key_column(frame, name) for name in names), titles)
    options = ReadOptions(levels=(*keys,), overlay=(*others,), is_list=True, is_join=True)
    with reworded(partial(_about, source)):
        body = read_file(Path(source), options)
        columns = (
            _with_points(body, name) if name in numbers else body.rows[name]
            for name in body.header.keys
        )
        return JoinTable(pl.DataFrame(columns), body.header.titles, body.empty_rows)


def _with_points(body: Body, name: str) -> pl.Series:
    """Numbers as plain digits and points, by the rules for real counts. Other text is left."""
    column = body.rows[name]
    if column.dtype != pl.String or not body.rows.select(looks_numeric(pl.col(name)).all()).item():
        return column
    if not body.semicolons and not column.cast(pl.Float64, strict=False).has_nulls():
        return column
    options = ReadOptions(count=name, real=True, signed=True)
    return parse_counts(body.rows, options, FOR_FILE, body.semicolons)[name].cast(pl.String)


def _about(source: Any, message: str) -> str:
    message = message if str(source) in message else f"{source}: {message}"
    # Any one column would have done, so all of them are named as missing.
    message = message.replace(
        "there is no column", "it needs a key of the release, and has none of"
    )
    message = re.sub(r"; --header-row names another, and @2 .*", "; rename a column", message)
    if _READING_FLAG.search(message):
        return (
            f"{message.removesuffix('.')}. Only a release takes such flags: for a sum, save the "
            "table alone as CSV, in UTF-8 with one header and decimal points"
        )
    return message
