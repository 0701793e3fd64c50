"""Refuse a faulty row by its number in the source, and say what to do about it.

Rows are numbered as in an editor or a spreadsheet: Parquet and Arrow from 1, and a frame from 0.
"""

import shlex
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NoReturn

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import SPACES, held_warnings, limits, more, plural, quote, warn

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
            "parts, as a folder of files that each hold whole invariant totals (docs/releasing.md)"
        )


def refuse(rows: pl.DataFrame, column: str, fault: str, remedy: str = "") -> NoReturn:
    """Name the earliest of the faulty `rows`. Its value takes the place of {} in `fault`."""
    first = rows.row(rows[ROW].arg_min() or 0, named=True)
    place = f"row {first[ROW]}, column {first.get(TITLE, column)!r}"
    message = f"{place}: {fault.format(quote(first.get(column)))}"
    message += more(rows.height)
    raise InputError(f"{message}. {remedy}" if remedy else message)


def literal(text: str) -> str:
    """Text for a `fault` in which braces stand for themselves."""
    return text.replace("{", "{{").replace("}", "}}")


def refuse_any(rows: pl.DataFrame, column: str, fault: str, remedy: str = "") -> None:
    if not rows.is_empty():
        refuse(rows, column, fault, remedy)


def refuse_uncalculated(rows: pl.DataFrame, column: str) -> None:
    unset = rows.filter(pl.col(column) == UNCALCULATED)
    remedy = "Open the workbook in a spreadsheet program, recalculate it and save it."
    refuse_any(unset, column, "the cell holds a formula that was never calculated", remedy)


def refuse_error_values(rows: pl.DataFrame, column: str) -> None:
    refuse_uncalculated(rows, column)
    failed = rows.filter(pl.col(column).str.contains(ERROR_VALUE))
    refuse_any(failed, column, "the cell holds the error value {}", "Mend its formula.")


@contextmanager
def reworded(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass on a refusal, or else the warnings, in other words."""
    try:
        with held_warnings() as caught:
            yield
    except InputError as error:
        raise InputError(reword(str(error))) from error
    for message, kind in caught:
        warn(reword(message), kind)


def is_blank(text: pl.Expr) -> pl.Expr:
    return text.str.strip_chars(SPACES).fill_null("") == ""


@dataclass(frozen=True, kw_only=True)
class Remedies:
    """Sentences, or their ends, that follow a fault."""

    flags: bool = True  # whether the user has the command's flags
    wide: tuple[str, ...] = ()  # the keys that were made of columns
    fill_down: str = "If a blank stands for the key above, give --fill-down."
    blank_category: str = 'To count such rows as a category, add a line "" to its list.'
    last_row: str = "If the table ends above this row, give --last-row."
    drop_subtotals: str = "give --drop-subtotals"
    look_alike: str = "If they are one, spell them alike; --keys typed says that they differ."
    duplicate_key: str = (
        "Name the column that tells them apart in --levels or --by. Selecting with "
        "--where leaves out the people of the other rows. If each row is one person, give "
        "--records and --domain."
    )
    missing_count: str = (
        "If a blank means zero, give --zero ''; if the table ends above this row, give --last-row."
    )
    fraction: str = "For real values give --real."
    negative: str = "If values can be below zero, as in net metering, give --signed."
    mixed_marks: str = "Use one mark throughout, and name it with --decimal."
    doubtful_mark: str = "Say which is the decimal mark: --decimal . or --decimal ,"
    subtotal: str = (
        "Leave them out with --where, by a column that marks them and no other row, or delete them."
    )
    no_subtotal: str = "If they are all cells, give --no-subtotal-check."

    def leave_out(self, keys: Iterable[tuple[str, str]], most: int = 5) -> str:
        """How to drop the rows that have any of these (column, key) pairs."""
        keys = list(keys)
        if others := keys[most:]:
            way = self.leave_out(keys[:most], most)
            return f"{way}, and likewise for {plural(len(others), 'more key')}"
        if not self.flags:
            tests = (f"{column!r} is {repr(key) if key else 'blank'}" for column, key in keys)
            return f"filter out the rows where {' or '.join(tests)}"
        steps = [f"leave {key!r} out of --wide" for column, key in keys if column in self.wide]
        where = [f"--where {shlex.quote(f'{c}!={key}')}" for c, key in keys if c not in self.wide]
        return " and ".join(steps + [f"give {' '.join(where)}"] * bool(where))


FOR_FILE = Remedies()
FOR_FRAME = Remedies(
    flags=False,
    fill_down="If a blank stands for the key above, fill the column forward.",
    blank_category="To count such rows, give them a key such as 'unknown' and list it.",
    last_row="",
    drop_subtotals="filter out those that have other rows beside them",
    look_alike="If they are one, spell them alike.",
    duplicate_key="Add the column that tells them apart to the keys, or add the rows up. "
    "If each row is one person, count them with aidp.tabulate.",
    missing_count="Write 0 for an empty cell.",
    fraction="For real values pass real=True.",
    negative="If values can be below zero, as in net metering, release them with signed=True.",
    mixed_marks="Use one mark throughout.",
    doubtful_mark="Convert the column to numbers first.",
    subtotal="Filter them out.",
    no_subtotal="If they are all cells, pass subtotal_check=False.",
)
