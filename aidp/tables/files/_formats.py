"""The formats of a release: CSV or Parquet for tables, and JSON for the certificate."""

import json
from pathlib import Path
from typing import Any, BinaryIO, Literal

import polars as pl

from aidp._errors import InputError
from aidp.tables.files._frames import with_text_keys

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
