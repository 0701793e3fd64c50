"""What to read from a file or a frame, with the small languages of --where, --cut and --wide."""

import csv
import re
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from aidp._errors import InputError
from aidp._validation import one_of
from aidp.tables.model import SPACES, check_names, plain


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
    """COLUMN=NAME:WIDTH,...: consecutive fields of a code. Without widths, commas divide it."""

    column: str
    names: list[str]
    widths: list[int]

    @classmethod
    def parse(cls, text: str, spell: Callable[[str], str]) -> "Cut":
        column, _, fields = text.partition("=")
        pattern = r"\s*(\S.*?)\s*:\s*([1-9][0-9]{0,3})\s*" if ":" in fields else r"\s*(\S.*?)\s*()"
        parts = [part for item in fields.split(",") if (part := re.fullmatch(pattern, item))]
        names, widths = [spell(p[1]) for p in parts], [int(p[2]) for p in parts if p[2]]
        if (
            not column.strip()
            or len(set(names)) != fields.count(",") + 1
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


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The command's flags of the same names, as typed. Without `count`, only keys are read."""

    levels: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    overlay: tuple[str, ...] = ()
    supplied: tuple[str, ...] = ()  # keys that a public list gives, if the table lacks them
    count: str | None = None
    real: bool = False
    signed: bool = False
    where: Sequence[str] = ()
    cut: str | Sequence[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_row: int | None = None
    last_row: int | None = None
    keys: str | None = None
    wide: str | None = None
    zero: Sequence[str] = ()
    strip_flags: bool = False
    fill_down: bool = False
    drop_subtotals: bool = False
    domain: Sequence[Path] = ()
    records: bool = False
    id: str | None = None
    contribution: float | None = None
    seed: int | None = None
    is_list: bool = False  # a public list, which may have any of the keys
    is_join: bool = False  # the list of a sum: a blank key is a key, and `overlay` has its groups
    in_folders: tuple[str, ...] = ()  # the keys that a file may lack, since its folders give them

    @property
    def key_names(self) -> tuple[str, ...]:
        return (*self.levels, *self.by, *self.overlay)

    @cached_property
    def conditions(self) -> list[Condition]:
        return [Condition.parse(text, self._spell) for text in self.where]

    @cached_property
    def cuts(self) -> list[Cut]:
        """In the order given, so that one may cut a field of an earlier one."""
        texts = [self.cut] if isinstance(self.cut, str) else self.cut or ()
        return [Cut.parse(text, self._spell) for text in dict.fromkeys(texts)]

    def uncut(self, name: str, cuts: Sequence[Cut] | None = None) -> str:
        """The source's column from which `name` is cut, or else `name` itself."""
        for cut in reversed(self.cuts if cuts is None else cuts):
            name = cut.column if name in cut.names else name
        return name

    @cached_property
    def wide_columns(self) -> Wide | None:
        return None if self.wide is None else Wide.parse(self.wide, self._spell)

    @property
    def id_column(self) -> str | None:
        return None if self.id is None else self._spell(self.id)

    @property
    def cap(self) -> int:
        """The most rows that one person keeps."""
        return int(self.contribution or 1)

    @property
    def is_wide(self) -> bool:
        return self.wide is not None and not self.is_list

    @property
    def reads_counts(self) -> bool:
        return self.count is not None and not self.records

    @cached_property
    def key_columns(self) -> list[str]:
        """The source's columns that hold keys or select rows."""
        made = self._made()
        named = [*self.key_names, *(condition.column for condition in self.conditions)]
        named += [] if self.id_column is None else [self.id_column]
        columns = [name for name in named if name not in made]
        columns += [self.uncut(cut.names[0]) for cut in self.cuts]
        return list(dict.fromkeys(columns + made * self.is_list))

    def keys_among(self, titles: Container[str]) -> list[str]:
        """The key columns to look for in a source with these titles, in their `plain` form."""
        needed = {condition.column for condition in self.conditions}
        absent = {name for name in self.supplied if plain(name) not in titles} - needed
        return [name for name in self.key_columns if name not in absent]

    @property
    def count_titles(self) -> list[str]:
        """One name or, in a wide table, names and ranges. They are located even if not read."""
        if self.wide_columns and self.is_wide:
            return self.wide_columns.columns
        return [str(self.count)] * self.reads_counts

    @property
    def zero_marks(self) -> list[str]:
        return [mark.strip().strip(SPACES) for mark in self.zero]

    @property
    def delimiter(self) -> str | None:
        return "\t" if self.separator in ("tab", "\\t") else self.separator

    def cap_facts(self) -> dict[str, Any]:
        """For the certificate: the cap as it was asked for, and nothing of what it dropped."""
        return {} if self.id is None else {"id": self.id, "rows_per_id": self.cap}

    def for_list(self) -> "ReadOptions":
        """The flags that place the table on its page, or concern counts, say nothing of a list."""
        unset: dict[str, Any] = dict.fromkeys(["count", "sheet", "header_row", "last_row", "id"])
        return replace(self, **unset, zero=(), records=False, is_list=True)

    def check(self) -> None:
        """Refuse flags that are malformed or contradict each other."""
        if self.decimal is not None:
            one_of("--decimal", self.decimal, [".", ","])
        columns, made, mark = self.key_columns, self._made(), self.delimiter
        if self.count is not None and plain(self.count) in map(plain, columns + made):
            raise InputError(
                f"{self.count!r} is protected, so it cannot select rows or be a key: "
                "the keys are public"
            )
        check_names(self.levels[:1], None, [n for n in columns + made if n not in self.key_names])
        self.check_id()
        if self.signed and self.records:
            raise InputError("--signed allows negative values, but with --records each row adds 1")
        if wide := self.wide_columns:
            if self.records:
                raise InputError(
                    "--wide takes columns of counts, and with --records there are none"
                )
            if wide.key not in self.key_names and "," in wide.key:
                raise InputError(
                    f"--wide makes one key, not {wide.key!r}. For several, give a list with "
                    "--domain that has their values for each title, as docs/inputs.md shows"
                )
            if wide.key not in self.key_names:
                raise InputError(f"name the key of --wide, {wide.key!r}, in --levels or --by")
            if not columns or made.count(wide.key) > 1 or wide.key in columns:
                raise InputError("--wide makes a new key, and the rows need another of their own")
        for twice in (name for name in made if made.count(name) > 1):
            raise InputError(f"--cut makes {twice!r} twice; give each field a name of its own")
        if mark is not None and (len(mark.encode()) != 1 or mark in '"\r\n'):
            raise InputError(f"--separator must be one ASCII character or 'tab', got {mark!r}")

    def check_id(self) -> None:
        if self.id_column is None:
            return
        if not self.records:
            raise InputError("--id needs --records: a row of counts does not say who is in it")
        if self.id_column in self.key_names:
            raise InputError(f"the id {self.id!r} cannot also be a key, since keys are published")
        if (self.contribution or 1) % 1:
            raise InputError(
                f"with an id, contribution is a number of rows, got {self.contribution!r}"
            )

    def _made(self) -> list[str]:
        """The columns that the source does not have."""
        fields = [name for cut in self.cuts for name in cut.names]
        return fields + ([self.wide_columns.key] if self.wide_columns else [])

    def _spell(self, name: str) -> str:
        """One spelling for a column, however the flags write it."""
        return name if name in self.key_names else self._spellings.setdefault(plain(name), name)

    @cached_property
    def _spellings(self) -> dict[str, str]:
        return {plain(key): key for key in self.key_names}
