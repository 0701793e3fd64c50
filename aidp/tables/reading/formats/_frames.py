"""Take the rows of a table from a Polars or pandas frame."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp.tables.model import listing, plain
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._remedies import FOR_FRAME
from aidp.tables.reading._row_numbers import ROW, check_row_limit
from aidp.tables.reading.cells import parse_counts, widened
from aidp.tables.reading.formats._forked_process import refuse_forked
from aidp.tables.reading.layout import Body, Header


def as_frame(frame: Any, name: str = "frame") -> Any:
    """A Polars or pandas DataFrame. The named levels of a pandas index become columns."""
    refuse_forked()
    if isinstance(frame, pl.LazyFrame):
        return frame.collect()
    if isinstance(frame, pl.DataFrame):
        return frame
    if not hasattr(frame, "iloc"):
        raise InputError(f"{name} must be a Polars or pandas DataFrame, got {type(frame).__name__}")
    if frame.ndim == 1:
        frame = frame.to_frame()
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, t)).strip() for t in frame.columns], axis=1)
    titles = list(frame.columns)
    named = [i for i, key in enumerate(frame.index.names) if key is not None and key not in titles]
    return frame.reset_index(level=named, allow_duplicates=True) if named else frame


def read_frame(frame: Any, options: ReadOptions) -> Body:
    """Messages number the rows from 0, as the frame does."""
    frame = as_frame(frame)
    if len(frame.columns) == 0:
        raise InputError("the table has no rows")
    check_row_limit(len(frame))
    sought = options.keys_among(set(map(plain, frame.columns)))
    keys = _find_columns(list(frame.columns), sought + options.count_titles)
    counts = {name: keys.pop(name) for name in options.count_titles}
    header = Header(0, 0, (), keys, counts, options.reads_counts)
    rows = pl.DataFrame([as_text(as_keys(frame_column(frame, key)).alias(key)) for key in keys])
    for name in header.count_columns:
        rows = rows.with_columns(_as_counts(frame_column(frame, *counts), options).alias(name))
    return Body(rows.with_row_index(ROW), header, remedies=FOR_FRAME)


def as_text(keys: pl.Series) -> pl.Series:
    """A column of any simple type as text, with NaN as a missing value."""
    if keys.dtype.is_nested() or keys.dtype in (pl.Object, pl.Duration):
        raise InputError(f"column {keys.name!r} must hold text or numbers, not {keys.dtype}")
    if keys.dtype.is_float():
        # A column of whole codes turns to floating point wherever it once had a gap.
        return keys.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    try:
        return keys.cast(pl.String)
    except pl.exceptions.PolarsError as error:
        raise InputError(f"column {keys.name!r} must hold text or numbers: {error}") from error


def as_stored(counts: pl.Series, title: str, real: bool) -> pl.Series:
    """A column of counts whose floating-point numbers are doubles, with NaN as a missing value."""
    if counts.dtype.is_float() and counts.dtype != pl.Float64:
        counts = pl.Series(counts.name, widened(counts.to_numpy(), title, real))
    return counts.fill_nan(None) if counts.dtype.is_float() else counts


def frame_column(frame: Any, name: str) -> Any:
    """A series of the frame's own kind."""
    position = _find_columns(list(frame.columns), [name])[name]
    return frame.to_series(position) if isinstance(frame, pl.DataFrame) else frame.iloc[:, position]


def as_keys(column: Any) -> pl.Series:
    """A series of either kind. Those of pandas come without the need for PyArrow."""
    if isinstance(column, pl.Series):
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return _from_numpy(column.to_numpy())
    return _text(column)


def _from_numpy(values: np.ndarray) -> pl.Series:
    kind = values.dtype.newbyteorder("=")
    if kind.kind == "f" and kind.itemsize not in (4, 8):
        kind = np.dtype(np.float64)
    return pl.Series(values.astype(kind, copy=False))


def _text(column: Any) -> pl.Series:
    text = column.astype(str).to_numpy(object, copy=True)
    text[column.isna().to_numpy()] = None
    return pl.Series(text.tolist(), dtype=pl.String)


def _as_counts(column: Any, options: ReadOptions) -> pl.Series:
    """A pandas column may mix stored numbers with text, so each kind is parsed by itself."""
    count = str(options.count)
    if isinstance(column, pl.Series):
        return as_stored(column, count, options.real)
    present = column.notna().to_numpy()
    values, rows = np.asarray(column[present].to_numpy()), np.flatnonzero(present)
    if values.dtype.kind in "iuf":
        values = widened(values, count, options.real) if values.dtype.kind == "f" else values
        rest, parts = ~present, [(_from_numpy(values), rows, ".")]
    else:
        kinds, rest, parts = list(map(type, values)), np.ones_like(present), []
        for kind in dict.fromkeys(kinds):
            own = np.array([each is kind for each in kinds])
            if issubclass(kind, float | np.floating):
                numbers = pl.Series(widened(np.array(list(values[own])), count, options.real))
            elif issubclass(kind, Decimal):
                numbers = pl.Series(list(map(str, values[own])), dtype=pl.String)
            else:
                continue
            parts.append((numbers, rows[own], "."))
            rest[rows[own]] = False
    parsed = [
        parse_counts(
            pl.DataFrame({ROW: where, count: part}), replace(options, decimal=mark), FOR_FRAME
        )
        for part, where, mark in [(_text(column[rest]), np.flatnonzero(rest), None), *parts]
        if where.size
    ]
    return pl.concat(parsed).sort(ROW)[count] if parsed else pl.Series([], dtype=pl.Int64)


def _find_columns(header: Sequence[object], names: Iterable[str]) -> dict[str, int]:
    """The position of each name in the header; an exact match beats a loose one."""
    positions: dict[str, int] = {}
    for name in names:
        matches = [i for i, title in enumerate(header) if title == name]
        matches = matches or [i for i, title in enumerate(header) if plain(title) == plain(name)]
        if not matches:
            titles = listing((title for title in header if plain(title)), most=40)
            raise InputError(f"there is no column {name!r}; the columns are {titles}")
        if len(matches) > 1:
            raise InputError(
                f"columns {matches[0] + 1} and {matches[1] + 1} are both called {name!r}; "
                "rename one of them"
            )
        for other, position in positions.items():
            if position == matches[0]:
                raise InputError(f"{other!r} and {name!r} name the same column")
        positions[name] = matches[0]
    return positions
