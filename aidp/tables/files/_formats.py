"""Write and read the formats of a release: CSV or Parquet for tables, JSON for the certificate.

A released CSV file may have been saved again, with semicolons, decimal commas or empty lines.
Nothing else is guessed here. A user's own tables go through `reading`.
"""

import json
from codecs import BOM_UTF8
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, Literal

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import STD_ERROR, listing, reason

TABLE_SUFFIXES = (".csv", ".parquet")

# A spreadsheet runs a cell that starts so, unless it is a plain number or a lone sign. Leading
# apostrophes are included so that two keys never become one.
_FORMULA = r"^'*\s*[-+=@＝＋－＠]|^'*[\t\r]"
_HARMLESS = r"^[-+]([0-9]+(\.[0-9]+)?)?$"
_NEEDS_CARE = rf'{_FORMULA}|[",\r\n]|^$'
_LIKE_ZLIB = b"x\x01", b"x^", b"x\xda"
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
        pl.DataFrame(schema=guarded(pl.Series(table.columns)).to_list()).write_csv(file)
    doubtful = [key.name for key in table if not key.dtype.is_numeric() and _needs_care(key)]
    # Deciding value by value what to quote takes as long as the rest of the writing.
    quoting: Literal["necessary", "never"] = "necessary" if doubtful else "never"
    for rows in table.iter_slices(_SLICE_ROWS):
        rows.with_columns(
            *(guarded(rows[name].cast(pl.String)).alias(name) for name in doubtful),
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


def guarded(text: pl.Series) -> pl.Series:
    """Put an apostrophe, a spreadsheet's mark for text, before whatever it would run."""
    runs = text.str.contains(_FORMULA)
    if not runs.any():
        return text
    return ("'" + text).zip_with((runs & ~text.str.contains(_HARMLESS)).fill_null(False), text)


def _unguarded(text: pl.Series) -> pl.Series:
    """Text from a CSV file, without the apostrophes that `guarded` put there."""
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


def columns_of(path: Path) -> list[str]:
    with reading(path):
        return _scan(path).collect_schema().names()


def count_rows(path: Path) -> int:
    with reading(path):
        return _scan(path).select(pl.len()).collect().item()


def read_released(path: Path) -> pl.DataFrame:
    with reading(path):
        return _restored(_scan(path).collect(), path)


def released_batches(path: Path) -> Iterator[pl.DataFrame]:
    with reading(path):
        for batch in _scan(path).collect_batches():
            yield _restored(batch, path)


def _scan(path: Path) -> pl.LazyFrame:
    """Every column of a CSV file is text, and is named as it was before the file was written."""
    is_parquet = table_format(path) == ".parquet"
    with path.open("rb") as file:  # Polars would take a folder for the files in it
        start = file.read(2)
    if is_parquet:
        return pl.scan_parquet(path.absolute(), glob=False)
    # Polars takes some text that starts with x for a zlib stream, unless a mark precedes it.
    source = BOM_UTF8 + path.read_bytes() if start in _LIKE_ZLIB else path.absolute()
    scans = [pl.scan_csv(source, separator=s, infer_schema=False, glob=False) for s in ",;\t"]
    rows = next((scan for scan in scans if STD_ERROR in scan.collect_schema()), scans[0])
    names = rows.collect_schema().names()
    if twice := [name for name in names if f"{name}_duplicated_0" in names]:
        raise InputError(f"{path} has two columns called {listing(twice)}")
    return rows.rename(dict(zip(names, _unguarded(pl.Series(names, dtype=pl.String)), strict=True)))


def _restored(rows: pl.DataFrame, path: Path) -> pl.DataFrame:
    if table_format(path) == ".parquet":
        return rows
    if all(column.has_nulls() for column in rows):
        rows = rows.filter(~pl.all_horizontal(pl.all().is_null()))
    return pl.DataFrame(map(_unguarded, rows))
