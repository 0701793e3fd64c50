"""`aidp sum`."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import polars as pl
import typer
from rich import box
from rich.table import Table

from aidp._errors import InputError
from aidp.cli._terminal import console, plain_messages, say, visible
from aidp.tables.files import PublishedFiles, staged, table_format, write_table
from aidp.tables.model import plural
from aidp.tables.reading import Condition, split_names
from aidp.tables.summing import sum_release

_MOST_SHOWN = 200


def _option(metavar: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, **more)


@dataclass(frozen=True, kw_only=True)
class SumFlags:
    release: Annotated[
        Path,
        typer.Argument(
            metavar="RELEASE",
            help="A released .csv or .parquet file, a folder of parts, or a file of measurements.",
        ),
    ]
    by: Annotated[
        list[str] | None,
        _option("A,B,...", "The columns that name a group, of the release or of --join."),
    ] = None
    join: Annotated[
        Path | None,
        _option(
            "FILE", "Your own table, with some of the keys. It is read like the input of a release."
        ),
    ] = None
    weight: Annotated[
        str | None, _option("COLUMN", "A column of --join that multiplies each row's cells.")
    ] = None
    where: Annotated[
        list[str] | None,
        _option(
            "COLUMN=VALUE",
            "Keep the cells with this label; != drops them. Repeat it for several labels.",
        ),
    ] = None
    skip_unmatched: Annotated[
        bool,
        _option(
            " ",
            "Leave out, and count, the rows of --join that the release lacks.",
            "--skip-unmatched",
        ),
    ] = False
    confidence: Annotated[
        float, _option("NUMBER", "The least chance that an interval holds the true sum.")
    ] = 0.95
    certificate: Annotated[
        Path | None, _option("FILE", "The release's certificate.", show_default="beside it")
    ] = None
    output: Annotated[
        Path | None,
        _option("FILE", "A .csv or .parquet file.", "--output", "-o", show_default="print them"),
    ] = None
    force: Annotated[bool, _option(" ", "Replace the output.", "--force")] = False


def sum(flags: SumFlags) -> None:
    """Add the cells of a published release into groups, each with its error and an interval.

    \b
    For example, each region's children, and then districts of your own:
      aidp sum released.csv --by region --where age=0-17
      aidp sum released.csv --join districts.csv --by district -o sums.csv

    It needs only the published files, and spends no budget.
    """
    with plain_messages():
        files = PublishedFiles(flags.release, flags.certificate)
        sums = _write(files, flags, flags.output) if flags.output else _show(_sums(files, flags))
        if sums.to_series(-1).has_nulls():
            return
        if flags.output is None:
            say(f"Each interval holds the true sum with probability {flags.confidence!r} or more.")
        if files.certificate.nonnegative:
            say(
                "The counts are the table's own, and biased. The errors and intervals are those of "
                f"the unbiased sums from {files.certificate.facts['measurements']}."
            )


def _write(files: PublishedFiles, flags: SumFlags, output: Path) -> pl.DataFrame:
    suffix = table_format(output)
    if output.exists() and not flags.force:
        raise InputError(f"{output} already exists; to replace it, give --force")
    others = filter(None, [files.measurements_path, files.certificate_path, flags.join])
    with staged([output], sources=[*files.tables, *others], force=flags.force) as drafts:
        sums = _sums(files, flags)
        with drafts[output].open() as file:
            write_table(sums, file, suffix)
    say(f"Wrote {plural(sums.height, 'sum')} to {output}.")
    return sums


def _sums(files: PublishedFiles, flags: SumFlags) -> pl.DataFrame:
    return sum_release(
        files,
        [name for text in flags.by or () for name in split_names(text)],
        join=flags.join,
        weight=flags.weight,
        where=[Condition.parse(text, str) for text in flags.where or ()],
        skip_unmatched=flags.skip_unmatched,
        confidence=flags.confidence,
    )


def _show(sums: pl.DataFrame) -> pl.DataFrame:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column in sums:
        side = "right" if column.dtype.is_numeric() else "left"
        table.add_column(visible(column.name), justify=side, overflow="fold")  # type: ignore[arg-type]
    for row in sums.head(_MOST_SHOWN).iter_rows():
        table.add_row(*map(_text, row))
    console(sys.stdout).print(table)
    if sums.height > _MOST_SHOWN:
        say(f"These are the first {_MOST_SHOWN} of {sums.height:,} sums; -o writes them all.")
    return sums


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.2f}" if abs(value) >= 1 else f"{value:.3g}"
    return "" if value is None else visible(value)
