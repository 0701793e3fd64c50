"""Take the rows of a table from typed columns: a Polars or pandas frame, Parquet or Arrow."""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.model import listing, plain, reason, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FRAME, ROW, check_row_limit
from aidp.tables.reading.cells import parse_counts
from aidp.tables.reading.layout import Body, Header, header_of, up_to_last_row

_SETTINGS = threading.Lock()  # of the whole process
_LENIENT = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "POLARS_IMPORT_INTERVAL_AS_STRUCT"
# Polars gives up on a whole file with a column of such a type, and its complaint names neither.
_UNREADABLE_TYPES = {
    ("Parquet", "not yet implemented"): "a list view",
    ("Parquet", "LogicalType union has no variant set"): "a variant or another recent type",
    ("Arrow", "not yet implemented"): "a list view or run-end encoded values",
}

_MOST_PLACES = 18

_IMPORTED_BY = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # among the flags in Linux's /proc/PID/stat


def as_frame(frame: Any, name: str = "frame") -> Any:
    """A Polars or pandas DataFrame. The named levels of a pandas index become columns."""
    _refuse_forked()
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
    rows = pl.DataFrame([as_text(key_column(frame, key)) for key in keys])
    for name in header.count_columns:
        rows = rows.with_columns(_as_counts(frame_column(frame, *counts), options).alias(name))
    return Body(rows.with_row_index(ROW), header, remedies=FOR_FRAME)


def as_text(keys: pl.Series) -> pl.Series:
    """A column of any simple type as text, with NaN as a missing value."""
    if keys.dtype.is_nested() or keys.dtype in (pl.Object, pl.Duration):
        raise InputError(f"column {keys.name!r} must hold text or numbers, not {keys.dtype}")
    if keys.dtype.is_float():
        check_float_keys(keys.name, keys.to_numpy())
        # A column of whole codes turns to floating point wherever it once had a gap.
        return keys.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    try:
        return keys.cast(pl.String)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        fault = f"column {keys.name!r} must hold text or numbers, not {keys.dtype}"
        raise InputError(f"{fault} ({reason(error)})") from error


def check_float_keys(title: str, keys: NDArray[np.floating]) -> None:
    """Refuse keys with more digits than their type holds: two codes may have become one."""
    kind, keys = np.finfo(keys.dtype), keys[np.isfinite(keys)]
    lost = keys[np.abs(keys) >= 2 ** (kind.nmant + 1)]
    if kind.bits < 64 and not lost.size:
        fractions = np.unique(keys[keys % 1 != 0])
        shortened = np.char.mod(f"%.{kind.precision}g", fractions).astype(keys.dtype)
        lost = fractions[shortened != fractions]
    if lost.size:
        raise InputError(
            f"column {title!r} is stored as {kind.dtype}, which holds {kind.precision} digits, and "
            f"its key {np.format_float_positional(lost.min(), trim='-')} needs more, so different "
            "keys may have become one. Take the keys from their source as text or integers; "
            "converting this column would not tell them apart again"
        )


def _as_stored(counts: pl.Series, title: str, real: bool) -> pl.Series:
    """A column of counts whose floating-point numbers are doubles, with NaN as a missing value."""
    if counts.dtype.is_float() and counts.dtype != pl.Float64:
        counts = pl.Series(counts.name, _as_doubles(counts.to_numpy(), title, real))
    return counts.fill_nan(None) if counts.dtype.is_float() else counts


def frame_column(frame: Any, name: str) -> Any:
    """A series of the frame's own kind."""
    position = _find_columns(list(frame.columns), [name])[name]
    return frame.to_series(position) if isinstance(frame, pl.DataFrame) else frame.iloc[:, position]


def key_column(frame: Any, name: str) -> pl.Series:
    """From a frame of either kind. Those of pandas come without the need for PyArrow."""
    column = frame_column(frame, name)
    if isinstance(column, pl.Series):
        return column.alias(name)
    if getattr(column.dtype, "categories", column).dtype.kind == "f":
        check_float_keys(str(column.name), np.asarray(column.dropna()))  # before it is widened
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return _from_numpy(column.to_numpy()).alias(name)
    return _text(column).alias(name)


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
        return _as_stored(column, count, options.real)
    present = column.notna().to_numpy()
    values, rows = np.asarray(column[present].to_numpy()), np.flatnonzero(present)
    if values.dtype.kind in "iuf":
        values = _as_doubles(values, count, options.real) if values.dtype.kind == "f" else values
        rest, parts = ~present, [(_from_numpy(values), rows, ".")]
    else:
        kinds, rest, parts = list(map(type, values)), np.ones_like(present), []
        for kind in dict.fromkeys(kinds):
            own = np.array([each is kind for each in kinds])
            if issubclass(kind, float | np.floating):
                numbers = pl.Series(_as_doubles(np.array(list(values[own])), count, options.real))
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


def read_columns(data: bytes, options: ReadOptions) -> Body:
    """A damaged file is refused, but the rare damage that claims a huge size aborts the process."""
    kind = "Parquet" if data.startswith(b"PAR1") else "Arrow"
    try:
        with panics_unprinted(), _any_column_type():
            scan = pl.scan_parquet(data) if kind == "Parquet" else _scan_arrow(data)
            schema = scan.collect_schema()
            header = header_of(schema.names(), options)
            for key, position in header.keys.items():  # some types cannot even be read
                as_text(pl.Series(key, dtype=schema.dtypes()[position]))
            check_row_limit(height := scan.select(pl.len()).collect().item())
            columns = (pl.nth(i).alias(name) for name, i in header.columns.items())
            # Records have no column to read if their folders give all the keys.
            numbers = pl.int_range(1, height + 1, dtype=pl.UInt32, eager=True).alias(ROW)
            rows = pl.DataFrame([numbers, *scan.select(columns).collect()])
            if not options.is_join:  # whose groups and weights keep their types
                rows = rows.with_columns(as_text(rows[key]) for key in header.keys)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise _unreadable(kind, reason(error)) from error
    body = up_to_last_row(rows, header, options)
    titles = zip(header.count_columns, header.counts, strict=False)
    counts = (_as_stored(body.rows[name], title, options.real) for name, title in titles)
    return replace(body, rows=body.rows.with_columns(counts))


def _unreadable(kind: str, complaint: str) -> InputError:
    fault = (
        f"cannot read the {kind} file; it may be damaged, or have a column of a type that "
        f"Polars cannot read ({complaint})"
    )
    for (own, sign), types in _UNREADABLE_TYPES.items():
        if own == kind and sign in complaint:
            fault += f". That points to a column that holds {types}; save the table without it"
    return InputError(fault)


def _scan_arrow(data: bytes) -> pl.LazyFrame:
    return pl.scan_ipc(data) if data.startswith(b"ARROW1") else pl.read_ipc_stream(data).lazy()


@contextmanager
def _any_column_type() -> Iterator[None]:
    """Keep Polars from failing on a column that is not used, and from misreading one that is.

    It gives up on a whole file that has an interval, or a time zone such as +05:30. Before
    version 2 it also takes a period of pandas for its number, so that the year 2020 is 50.
    """
    reload = getattr(pl.Config, "reload_env_vars", lambda: None)
    with ExitStack() as undo:
        undo.callback(reload)
        for name in set(_LENIENT) - os.environ.keys():
            os.environ[name] = "1"
            undo.callback(os.environ.pop, name)
        reload()
        with suppress(ValueError):  # the caller has registered it
            pl.register_extension_type("pandas.period", pl.Extension)
            undo.callback(pl.unregister_extension_type, "pandas.period")
        yield


@contextmanager
def panics_unprinted() -> Iterator[None]:
    """Rust writes a panic to the terminal before Python can catch it."""
    with _SETTINGS, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        terminal = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)


def _as_doubles(values: NDArray[np.floating], title: str, real: bool) -> NDArray[np.float64]:
    """Recover the decimals that were stored in a narrow type. Whole numbers stay as they are.

    Taken at their binary values, 10.1 + 20.2 and 10.4 + 19.9 differ, and an exact total would
    tell the two tables apart.

    Single precision holds 6 digits and half precision 3, from the largest value to the finest
    decimal. A column that needs more, as 1,000,000 beside 0.01 does, is refused.
    """
    wide, kind = values.astype(np.float64), np.finfo(values.dtype)
    known = np.isfinite(wide)
    if kind.bits >= 64 or not known.any():
        return wide
    largest = float(np.abs(wide[known]).max())
    fault = f"column {title!r} is stored as {kind.dtype}, which"
    if (wide[known] % 1 == 0).all():
        if largest > (limit := 2 ** (kind.nmant + 1)):
            warn(
                f"{fault} rounds whole numbers above {limit:,}. If it has rounded any, the exact "
                "totals are wrong in a way that depends on the counts; store them as integers",
                PrivacyWarning,
            )
        return wide
    if not real:
        return wide  # its fractions will be refused
    # Within the type's digits, one decimal at most is stored as each value.
    for places in range(1, _MOST_PLACES + 1):
        if largest >= 10.0 ** (kind.precision - places):
            break
        decimals = wide.round(places)
        if np.array_equal(decimals[known].astype(values.dtype), values[known]):
            return decimals
    raise InputError(
        f"{fault} holds {kind.precision} digits, and its values need more. Their rounding errors "
        "would show in the exact totals. Take them from their source as doubles or decimals; "
        "converting this column would keep the errors"
    )


def _refuse_forked() -> None:
    """Fail in a forked process whose Polars has lost its threads, where a query would hang."""
    if _is_forked() and not _polars_answers(os.getpid()):
        raise RuntimeError(
            "this process was forked after Polars had started its threads, so Polars would hang "
            "in it. Start the workers with multiprocessing.get_context('spawn'), or use threads"
        )


def _is_forked() -> bool:
    """Linux also knows of a fork that came before this module was imported."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
    except (OSError, IndexError, ValueError):
        flags = 0
    return os.getpid() != _IMPORTED_BY or bool(flags & _FORKED_WITHOUT_EXEC)


@cache
def _polars_answers(process: int) -> bool:
    """Try a query on the side: Polars cannot be asked whether its threads had been started."""
    probe = threading.Thread(target=_query, daemon=True)
    probe.start()
    probe.join(1)
    if probe.is_alive() and _has_own_threads():
        probe.join(30)  # a busy machine
    return not probe.is_alive()


def _query() -> None:
    pl.LazyFrame({"key": [2, 1, 2] * 1000}).group_by("key").len().sort("key").collect()


def _has_own_threads() -> bool:
    try:
        names = [path.read_bytes() for path in Path("/proc/self/task").glob("*/comm")]
    except OSError:
        return False
    return b"polars-0\n" in names
