"""Read a CSV or Parquet file just as aidp writes one: a header, commas, UTF-8 and text keys."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from aidp._errors import InputError
from aidp.tables.files import table_format, unguarded
from aidp.tables.model import listing, reason


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or reason(error)}") from error
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error


def read_json(path: Path) -> Any:
    with reading(path):
        content = path.read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is no certificate: it is not JSON ({reason(error)})") from None


def is_csv(path: Path) -> bool:
    return table_format(path) == ".csv"


def scan(path: Path) -> pl.LazyFrame:
    """Every column of a CSV file is text. Use the result inside `reading`."""
    is_text = is_csv(path)
    path.open("rb").close()  # Polars would take a folder for the files in it
    if not is_text:
        return pl.scan_parquet(path.absolute(), glob=False)
    rows = pl.scan_csv(path.absolute(), infer_schema=False, glob=False)
    names = rows.collect_schema().names()
    if twice := [name for name in names if f"{name}_duplicated_0" in names]:
        raise InputError(f"{path} has two columns called {listing(twice)}")
    return rows


def columns_of(path: Path) -> list[str]:
    """As they were named before the file was written."""
    with reading(path):
        names = scan(path).collect_schema().names()
    return unguarded(pl.Series(names, dtype=pl.String)).to_list() if is_csv(path) else names


def read_released(path: Path) -> pl.DataFrame:
    with reading(path):
        return _restored(scan(path).collect(), path)


def released_batches(path: Path) -> Iterator[pl.DataFrame]:
    with reading(path):
        for batch in scan(path).collect_batches():
            yield _restored(batch, path)


def _restored(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    if not is_csv(path):
        return rows
    names = unguarded(pl.Series(rows.columns))
    return pl.DataFrame([unguarded(c).alias(name) for c, name in zip(rows, names, strict=True)])
