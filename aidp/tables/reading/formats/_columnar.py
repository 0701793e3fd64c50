"""Read the columns of a Parquet or Arrow file."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import reason
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._row_numbers import ROW, check_row_limit
from aidp.tables.reading.formats._frames import as_stored, as_text
from aidp.tables.reading.layout import Body, header_of, up_to_last_row

_ARROW_STREAM = b"\xff\xff\xff\xff"
_STDERR = threading.Lock()


def columnar_format(data: bytes) -> str | None:
    if data.startswith(b"PAR1\x15") or data[:4] == data[-4:] == b"PAR1":
        return "Parquet"
    return "Arrow" if data.startswith((b"ARROW1\0\0", _ARROW_STREAM)) else None


def read_columnar(data: bytes, options: ReadOptions) -> Body:
    kind = columnar_format(data)
    try:
        with _panics_unprinted():
            scan = pl.scan_parquet(data) if kind == "Parquet" else _scan_arrow(data)
            header = header_of(scan.collect_schema().names(), options)
            check_row_limit(height := scan.select(pl.len()).collect().item())
            columns = (pl.nth(i).alias(name) for name, i in header.columns.items())
            # Records have no column to read if their folders give all the keys.
            numbers = pl.int_range(1, height + 1, dtype=pl.UInt32, eager=True).alias(ROW)
            rows = pl.DataFrame([numbers, *scan.select(columns).collect()])
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise InputError(
            f"cannot read the {kind} file; it may be damaged ({reason(error)})"
        ) from error
    rows = rows.with_columns(as_text(rows[key]) for key in header.keys)
    body = up_to_last_row(rows, header, options)
    titles = zip(header.count_columns, header.counts, strict=False)
    counts = (as_stored(body.rows[name], title, options.real) for name, title in titles)
    return replace(body, rows=body.rows.with_columns(counts))


def _scan_arrow(data: bytes) -> pl.LazyFrame:
    return pl.read_ipc_stream(data).lazy() if data.startswith(_ARROW_STREAM) else pl.scan_ipc(data)


@contextmanager
def _panics_unprinted() -> Iterator[None]:
    """Rust writes a panic to the terminal before Python can catch it."""
    with _STDERR, open(os.devnull, "wb") as nowhere:  # noqa: PTH123
        terminal = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(terminal, 2)
            os.close(terminal)
