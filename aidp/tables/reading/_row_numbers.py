"""Rows carry their numbers from the source, so that a refusal can name them."""

from typing import NoReturn

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import SPACES, limits, more, quote

# The column that holds each row's number in its source; no header can have this name.
ROW = "\0row"
# In the rows made from a wide table, the title of the column that each count came from.
TITLE = "\0title"
# Beside counts as text, those that are stored as numbers.
STORED = "\0stored"

# What a spreadsheet shows for a formula that fails, and our mark for one that has no value yet.
UNCALCULATED = "#UNCALCULATED!"
ERROR_VALUE = (
    r"^#(NULL!|DIV/0!|VALUE!|REF!|NAME\?|NUM!|N/A|SPILL!|CALC!|GETTING_DATA|UNCALCULATED!)$"
    r"|^Err:\d+$"
)


def check_row_limit(rows: int) -> None:
    if rows > limits.MAX_ROWS:
        raise InputError(
            f"the table has {rows:,} rows and the limit is {limits.MAX_ROWS:,}; release it in "
            "parts, as a folder of files that each hold whole invariant totals (docs/parts.md)"
        )


def refuse(rows: pl.DataFrame, column: str, fault: str, remedy: str = "") -> NoReturn:
    """Name the earliest of the faulty `rows`. Its value takes the place of {} in `fault`."""
    first = rows.row(rows[ROW].arg_min() or 0, named=True)
    place = f"row {first[ROW]}, column {first.get(TITLE, column)!r}"
    message = f"{place}: {fault.format(quote(first.get(column)))}"
    message += more(rows.height)
    raise InputError(f"{message}. {remedy}" if remedy else message)


def refuse_any(rows: pl.DataFrame, column: str, fault: str, remedy: str = "") -> None:
    if not rows.is_empty():
        refuse(rows, column, fault, remedy)


def refuse_error_values(rows: pl.DataFrame, column: str) -> None:
    unset = rows.filter(pl.col(column) == UNCALCULATED)
    remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
    refuse_any(unset, column, "the cell holds a formula that was never calculated", remedy)
    failed = rows.filter(pl.col(column).str.contains(ERROR_VALUE))
    refuse_any(failed, column, "the cell holds the error value {}", "Mend its formula.")


def is_blank(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars(SPACES).fill_null("") == ""
