"""Write and read the formats of a release: CSV or Parquet for tables, JSON for the certificate.

Only what aidp writes is read here, without a guess. A user's own tables go through `reading`.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import listing, reason

TABLE_SUFFIXES = (".csv", ".parquet")

# A spreadsheet runs a cell that starts so, unless it is a plain number or a lone sign. Leading
# apostrophes are included so that two keys never become one.
_FORMULA = r"^'*\s*[-+=@＝＋－＠]|^'*[\t\r]"
_HARMLESS = r"^[-+]([0-9]+(\.[0-9]+)?)?$"
_NEEDS_CARE = rf'{_FORMULA}|[",\r\n]|^$'
# Text is made for this many rows at a time, so that its memory is used again.
_SLICE_ROWS = 2**18


def table_format(path: Path) -> str:
    """The suffix that decides how a table is written."""
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"the name of {path} must end in {' or '.join(TABLE_SUFFIXES)}")
    return path.suffix.lower()


def with_text_keys(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(key.cast(pl.String) for key in frame if key.dtype == pl.Enum)


def write_table(table: pl.DataFrame, file: BinaryIO, suffix: str) -> None:
    if suffix == ".parquet":
        # Row groups follow the chunks, which could otherwise reflect the input's order.
        with_text_keys(table).rechunk().write_parquet(file)
    else:
        write_csv(table, file)


def write_csv(table: pl.DataFrame, file: BinaryIO, *, header: bool = True) -> None:
    if header:
        pl.DataFrame(schema=_inert(pl.Series(table.columns)).to_list()).write_csv(file)
    doubtful = [key.name for key in table if not key.dtype.is_numeric() and _needs_care(key)]
    # Deciding value by value what to quote takes as long as the rest of the writing.
    quoting: Literal["necessary", "never"] = "necessary" if doubtful else "never"
    for rows in table.iter_slices(_SLICE_ROWS):
        rows.with_columns(
            *(_inert(rows[name].cast(pl.String)).alias(name) for name in doubtful),
            *(_formatted_once(column) for column in rows if column.dtype == pl.Float64),
        ).write_csv(file, include_header=False, quote_style=quoting, batch_size=8192)


def write_json(record: dict[str, Any], file: BinaryIO) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    file.write(f"{text}\n".encode(errors="backslashreplace"))


def _needs_care(keys: pl.Series) -> bool:
    """Whether any key needs quotation marks or an apostrophe."""
    keys = keys.dtype.categories if isinstance(keys.dtype, pl.Enum) else keys
    if keys.cast(pl.UInt64, strict=False).null_count() == keys.null_count():
        return False  # codes are spared the search
    return keys.str.contains(_NEEDS_CARE).any()


def _inert(text: pl.Series) -> pl.Series:
    """Put an apostrophe, a spreadsheet's mark for text, before whatever it would run."""
    runs = text.str.contains(_FORMULA)
    if not runs.any():
        return text
    return ("'" + text).zip_with((runs & ~text.str.contains(_HARMLESS)).fill_null(False), text)


def unguarded(text: pl.Series) -> pl.Series:
    """Text from a CSV file, without the apostrophes that `_inert` put there."""
    if not (marked := text.str.starts_with("'")).any():
        return text
    return text.str.slice(1).zip_with((marked & text.str.contains(_FORMULA)).fill_null(False), text)


def _formatted_once(numbers: pl.Series) -> pl.Series:
    """As text, if the numbers come in runs, as standard errors do: one formatting for each."""
    run = numbers.rle_id()
    if numbers.is_empty() or 2 * run[-1] > numbers.len():
        return numbers
    return numbers.rle().struct.field("value").cast(pl.String).gather(run).alias(numbers.name)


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
