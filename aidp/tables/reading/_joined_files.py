"""Read several files as one table, with the keys that stand only in their folders' names."""

import re
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import listing, plain, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import ROW, STORED, check_row_limit, reworded
from aidp.tables.reading.formats import read_file
from aidp.tables.reading.layout import Body


@dataclass(frozen=True)
class InputFile:
    """A file, its path within the input, and the keys that its folders give to all its rows."""

    path: Path
    name: str
    keys: Mapping[str, str | None]


class JoinedFiles:
    """The rows of several files are numbered on, and messages get each file's own numbers back."""

    def __init__(self, files: Sequence[InputFile]) -> None:
        self._files = files
        self._before = [0]  # for each file, the number that is added to those of its rows

    def read(self, options: ReadOptions) -> Body:
        bodies, rows = [], 0
        for file in self._files:
            with reworded(partial(self._with_name, file)):
                body = _read(file, options)
            check_row_limit(rows := rows + body.rows.height)
            before = self._before[-1]
            self._before.append(before + (body.rows[ROW][-1] if body.rows.height else 0))
            bodies.append(replace(body, rows=body.rows.with_columns(pl.col(ROW) + before)))
        return _joined(bodies)

    def with_own_rows(self, message: str) -> str:
        if len(self._files) == 1:
            return message
        return re.sub(r"(?<![-\w'])row (\d+)", self._own_row, message)

    def _with_name(self, file: InputFile, message: str) -> str:
        return message if len(self._files) == 1 else f"{file.name}: {message}"

    def _own_row(self, found: re.Match[str]) -> str:
        index = bisect_left(self._before, row := int(found[1]), 1, len(self._files)) - 1
        return f"row {row - self._before[index]} of {self._files[index].name}"


def _read(file: InputFile, options: ReadOptions) -> Body:
    values = {plain(column): value for column, value in file.keys.items()}
    given = {name: values[plain(name)] for name in options.key_columns if plain(name) in values}
    body = read_file(file.path, replace(options, in_folders=tuple(given)), may_be_empty=True)
    for name in given.keys() & body.header.keys.keys():
        _compare(body.rows[name], given.pop(name))
    rows = body.rows.with_columns(pl.lit(v, pl.String).alias(name) for name, v in given.items())
    keys = dict.fromkeys(given, -1) | body.header.keys  # as if they stood before the first column
    return replace(body, rows=rows, header=replace(body.header, keys=keys))


def _compare(own: pl.Series, of_folder: str | None) -> None:
    """Writers spell a truth value, a whole float or a time in several ways."""

    def loosely(key: str | None) -> str:
        return re.sub(r"\.0+$", "", plain(key or ""))

    for key in own.unique().sort():
        if loosely(key) != loosely(of_folder) and (key or of_folder != "NULL"):
            warn(
                f"column {own.name!r} has {quote(key or '')} where the folder's name has "
                f"{quote(of_folder or '')}; the column is taken to be right",
                TotalWarning,
            )
            return


def _joined(bodies: Sequence[Body]) -> Body:
    first, *others = [body for body in bodies if body.rows.height] or bodies[:1]
    first = replace(first, cut_off=sum(body.cut_off for body in bodies))
    if not others:
        return first
    for body in others:
        if odd := first.header.counts.keys() ^ body.header.counts.keys():
            raise InputError(f"only some of its files have the columns {listing(sorted(odd))}")
    counts = [name + end for name in first.header.count_columns for end in ("", STORED)]
    present = pl.selectors.by_name(counts, require_all=False)
    frames = [body.rows.select(ROW, *first.header.keys, present) for body in (first, *others)]
    for name in first.header.count_columns:
        kinds = {frame[name].dtype for frame in frames} - {pl.Null}
        # Whole numbers lose nothing as text or as doubles. Any other change of type might.
        rest = {kind for kind in kinds if not kind.is_integer()}
        if len(kinds) > 1 and not (rest <= {pl.String} or rest <= {pl.Float64}):
            raise InputError(
                f"its files store the counts as {listing(sorted(map(str, kinds)))}; "
                "save them all with one type"
            )
    return replace(
        first,
        rows=pl.concat(frames, how="diagonal_relaxed", rechunk=True),
        semicolons=any(body.semicolons for body in bodies),
        workbook=any(body.workbook for body in bodies),
    )
