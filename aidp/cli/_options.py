"""From the flags of `aidp release` and `aidp plan` to the arguments of the library."""

import csv
import io
import shlex
from contextlib import suppress
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from aidp._errors import InputError
from aidp.cli._panels import (
    FilePanel,
    OutputPanel,
    PartsPanel,
    PrivacyPanel,
    TablePanel,
    output_flag,
    privacy_flag,
    table_flag,
)
from aidp.tables import Settings, key_arguments
from aidp.tables.files import table_format
from aidp.tables.reading import Reader, ReadOptions, has_columns, split_names


@dataclass(frozen=True, kw_only=True)
class CommonFlags(PartsPanel, FilePanel, PrivacyPanel, TablePanel):
    """What both commands take. Each flag goes to the field of its name in the library."""

    def reader(self, count: str | None) -> Reader:
        """The choices, checked. A plan gives no `count`."""
        if self.scheduler is not None and not self.source.is_dir():
            raise InputError(f"--scheduler needs a folder of parts, and {self.source} is not one")
        given: dict[str, Any] = self._for(Settings) | {"count": self.count}
        given["levels"] = self._names(self.levels)
        for flag in ("by", "overlay"):
            given[flag] = [name for text in given.get(flag, ()) for name in self._names(text)]
        names = [name for own in key_arguments(given).values() for name in own]
        given["invariant"] = [_unquoted(text, names) for text in self.invariant]
        if not given.keys() & {"epsilon", "rho", "target"}:
            raise typer.BadParameter(
                "there is no budget: give --epsilon and --delta, or --rho"
                + (", or --target." if count is None else ".")
            )
        for name in given.keys() & {"shares", "target"}:
            given[name] = _numbers(name, given[name])
        options = ReadOptions(**self._for(ReadOptions))
        given["subtotal_check"] = not self.no_subtotal_check
        given["expect_total"] = vars(self).get("expect_total")  # a plan has none
        return Reader.of(given, count, options)

    def _names(self, text: str) -> list[str]:
        """Quotation marks set off a name with a comma, unless a column has them in its title."""
        names, typed = split_names(text), [name.strip() for name in text.split(",")]
        if quoted := tuple(name for name in typed if name not in names):
            form = ("encoding", "separator", "sheet", "header_row", "last_row")
            options = ReadOptions(levels=quoted, **{name: getattr(self, name) for name in form})
            if len(names) == len(typed) and has_columns(self.source, options):
                return typed
        return names

    def _for(self, kind: type) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        return {each.name: given[each.name] for each in fields(kind) if each.name in given}


@dataclass(frozen=True, kw_only=True)
class ReleaseFlags(CommonFlags, OutputPanel, PrivacyPanel, TablePanel):
    count: Annotated[str, table_flag("COLUMN", "The column of counts.")] = field()
    expect_total: Annotated[
        str | None, table_flag("N", "The grand total, from another source. Any other is refused.")
    ] = None

    @property
    def destination(self) -> Path:
        if self.output is None:
            raise typer.BadParameter("there is no output: give --output (-o), or --dry-run.")
        return self.output

    def files(self) -> tuple[list[Path], Path]:
        """The tables and the certificate that the release of one file writes."""
        tables = [self.destination, *filter(None, [self.totals, self.measurements])]
        for path in tables:
            table_format(path)
        return tables, self.certificate or self.destination.with_suffix(".json")


@dataclass(frozen=True, kw_only=True)
class PlanFlags(CommonFlags):
    target: Annotated[
        str | None,
        privacy_flag("NAME=N,...", "Find the least budget for these errors: county=5,block=12."),
    ] = None
    json: Annotated[
        str | None, output_flag("FILE", "Also write the plan as JSON; with -, print that alone.")
    ] = None


def as_flags(options: dict[str, Any]) -> str:
    """The words of a command line that give these arguments of `aidp.release`."""
    words = []
    for name, value in options.items():
        if isinstance(value, dict):
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(f"{k}={v}" for k, v in value.items())
            value = line.getvalue()
        words += [f"--{name}", str(value)]
    return shlex.join(words)


def _numbers(flag: str, text: str) -> list[float] | dict[str, float]:
    """A number for each name or, for shares, bare numbers in the order of the marginals."""
    pairs = [piece.rpartition("=") for piece in split_names(text)]
    names = [name.strip() for name, _, _ in pairs]
    with suppress(ValueError):
        numbers = [float(number) for _, _, number in pairs]
        if flag == "shares" and not any(names):
            return numbers
        if all(names) and len(set(names)) == len(names):
            return dict(zip(names, numbers, strict=True))
    raise InputError(
        f"--{flag} takes numbers by name, each name once, as in county=5,block=12; got {text!r}"
    )


def _unquoted(marginal: str, names: list[str]) -> str:
    """A name that needs quotation marks in a list may keep them in a marginal."""
    for name in names:
        marginal = marginal.replace(f'"{name}"', name)
    return marginal
