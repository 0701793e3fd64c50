"""The small languages of --where, --cut, --wide and lists of names."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

from aidp._errors import InputError
from aidp.tables.model import SPACES, plain


@dataclass(frozen=True)
class Condition:
    """COLUMN=VALUE or COLUMN!=VALUE, compared as text without the spaces around it."""

    column: str
    value: str
    keep: bool

    @classmethod
    def parse(cls, text: str, spell: Callable[[str], str]) -> "Condition":
        match = re.fullmatch(r"([^=]+?)(!?)=(.*)", text, re.DOTALL)
        if match is None or not match[1].strip():
            raise InputError(f"--where takes COLUMN=VALUE or COLUMN!=VALUE, got {text!r}")
        return cls(spell(match[1].strip()), match[3].strip(SPACES), keep=not match[2])

    def __str__(self) -> str:
        return f"{self.column}{'' if self.keep else '!'}={self.value}"


@dataclass(frozen=True)
class Cut:
    """COLUMN=NAME:WIDTH,...: consecutive pieces of a code. Without widths, commas divide it."""

    column: str
    names: list[str]
    widths: list[int]

    @classmethod
    def parse(cls, text: str, spell: Callable[[str], str]) -> "Cut":
        column, _, pieces = text.partition("=")
        pattern = r"\s*(\S.*?)\s*:\s*([1-9][0-9]{0,3})\s*" if ":" in pieces else r"\s*(\S.*?)\s*()"
        parts = [part for piece in pieces.split(",") if (part := re.fullmatch(pattern, piece))]
        names, widths = [spell(p[1]) for p in parts], [int(p[2]) for p in parts if p[2]]
        if (
            not column.strip()
            or len(set(names)) != pieces.count(",") + 1
            or not (widths or names[1:])
        ):
            raise InputError(
                "--cut takes a column and a distinct name and width for each piece, as in "
                "GEOID=state:2,county:3, or names alone to split at commas, as in "
                f"@1=unit,sex,geo; got {text!r}"
            )
        return cls(spell(column.strip()), names, widths)


@dataclass(frozen=True)
class Wide:
    """KEY=COLUMN,FIRST..LAST,...: columns of counts whose titles are the values of a key."""

    key: str
    columns: list[str]

    @classmethod
    def parse(cls, text: str, spell: Callable[[str], str]) -> "Wide":
        key, _, columns = text.partition("=")
        names = split_names(columns)
        if not plain(key) or not names or not all(map(plain, names)):
            raise InputError(
                "--wide takes a name for the new key and its columns, as in sex=men,women or "
                f"race=white..other, got {text!r}"
            )
        return cls(spell(key.strip()), names)


def split_names(text: str) -> list[str]:
    """The names in a flag's list. As in CSV, one that holds a comma stands in quotation marks."""
    try:
        (names,) = csv.reader([text.strip()], skipinitialspace=True)
    except csv.Error:  # a line break outside quotation marks
        names = text.split(",")
    return [name.strip() for name in names]
