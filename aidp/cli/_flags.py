"""The flags of `aidp release` and `aidp plan`, in the panels of their help."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from aidp.privacy import LAWS

if TYPE_CHECKING:
    _Law = str
else:
    _Law = Literal[tuple(LAWS)]


def _panel(title: str) -> Any:
    # Without a blank metavar, the help would suggest that a value follows a switch.
    def option(metavar: str | None, text: str, *names: str, **more: Any) -> Any:
        return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=title, **more)

    return option


table_flag, privacy_flag, output_flag = _panel("Table"), _panel("Privacy"), _panel("Output")
_file = _panel("Reading the file")


@dataclass(frozen=True, kw_only=True)
class TablePanel:
    source: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="CSV, TSV, xlsx, xls, ods, Parquet or Arrow, also in gzip or zip; or a folder of "
            "such files, for a table in parts.",
        ),
    ]
    count: Annotated[
        str | None, table_flag("COLUMN", "Accepted as for release, and never read.")
    ] = None
    levels: Annotated[
        str, table_flag("A,B,...", "The columns of areas, coarsest first. @3 is the third column.")
    ]
    by: Annotated[
        list[str] | None,
        table_flag(
            "A,B,...", "Attributes to cross with every area, such as sex,age. May be repeated."
        ),
    ] = None
    overlay: Annotated[
        list[str] | None,
        table_flag("COLUMN", "Areas that cross the levels, such as districts. May be repeated."),
    ] = None
    invariant: Annotated[
        list[str],
        table_flag(
            "MARGINAL",
            "Totals that stay exact: a level or 'total', with any attributes, as in region:sex. "
            "May be repeated.",
        ),
    ]
    cut: Annotated[
        list[str] | None,
        table_flag(
            "FIELDS",
            "Cut a column by widths, id=state:2,county:3, or commas, @1=a,b. May be repeated.",
        ),
    ] = None
    where: Annotated[
        list[str] | None,
        table_flag("COLUMN=VALUE", "Keep matching rows; != drops them. May be repeated."),
    ] = None
    wide: Annotated[
        str | None,
        table_flag("KEY=COLUMNS", "Turn columns of counts into a key: sex=men,women or age=0..90."),
    ] = None
    domain: Annotated[
        list[Path] | None,
        table_flag(
            "FILE",
            "A public list of areas or categories, or their combinations. May be repeated.",
        ),
    ] = None
    records: Annotated[
        bool, table_flag(" ", "Each row is one person. Needs --domain.", "--records")
    ] = False
    id: Annotated[
        str | None,
        table_flag("COLUMN", "With --records: keep at most --contribution rows of each person."),
    ] = None
    real: Annotated[
        bool, table_flag(" ", "Real values in and out, not whole numbers.", "--real")
    ] = False
    signed: Annotated[
        bool,
        table_flag(
            " ", "Values may be negative. --contribution bounds the sum of their sizes.", "--signed"
        ),
    ] = False
    nonnegative: Annotated[
        bool,
        table_flag(" ", "No negative values. Keeps the totals, but is biased.", "--nonnegative"),
    ] = False


@dataclass(frozen=True, kw_only=True)
class PrivacyPanel:
    epsilon: Annotated[float | None, privacy_flag("NUMBER", "Smaller is more private.")] = None
    delta: Annotated[
        float | None, privacy_flag("NUMBER", "Such as 1e-6; 0 means Laplace noise.")
    ] = None
    rho: Annotated[
        float | None, privacy_flag("NUMBER", "A zCDP budget, in place of epsilon and delta.")
    ] = None
    noise: Annotated[
        _Law | None,
        privacy_flag("LAW", "gaussian, or laplace, which needs no delta.", show_default="gaussian"),
    ] = None
    neighbours: Annotated[
        Literal["move", "swap"] | None,
        privacy_flag(
            None,
            "Hide a move within a total, or also a swap between two.",
            show_default="move; swap if invariants cross",
        ),
    ] = None
    contribution: Annotated[
        float | None,
        privacy_flag("NUMBER", "The most one person adds, over all cells.", show_default="1"),
    ] = None
    mechanism: Annotated[
        Literal["levels", "paper"],
        privacy_flag(None, "Measure every level, or only the cells as in the paper's section 5.1."),
    ] = "levels"
    shares: Annotated[
        str | None,
        privacy_flag(
            "NAME=N,...",
            "Divide the budget among marginals: county=1,block=2, or just 1,2.",
            show_default="equal",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class FilePanel:
    encoding: Annotated[str | None, _file("NAME", "Such as cp1252 or latin-1.")] = None
    separator: Annotated[str | None, _file("CHAR", "One character, or 'tab'.")] = None
    decimal: Annotated[str | None, _file("MARK", "The decimal mark: '.' or ','.")] = None
    zero: Annotated[
        list[str] | None, _file("MARK", "A mark that means zero: --zero=-. May be repeated.")
    ] = None
    strip_flags: Annotated[
        bool, _file(" ", "Drop footnote marks and status flags after a count.", "--strip-flags")
    ] = False
    sheet: Annotated[str | None, _file("NAME", "The sheet of a workbook.")] = None
    header_row: Annotated[int | None, _file("N", "The row of column names; 0 if none.", min=0)] = (
        None
    )
    last_row: Annotated[int | None, _file("N", "The last row of the table.", min=1)] = None
    fill_down: Annotated[bool, _file(" ", "A blank key repeats the one above.", "--fill-down")] = (
        False
    )
    keys: Annotated[
        Literal["typed", "tidy"] | None, _file(None, "Keep stray spaces in keys, or remove them.")
    ] = None
    drop_subtotals: Annotated[
        bool, _file(" ", "Leave out rows whose keys end early beside others.", "--drop-subtotals")
    ] = False
    no_subtotal_check: Annotated[
        bool, _file(" ", "Rows that look like subtotals are cells.", "--no-subtotal-check")
    ] = False


@dataclass(frozen=True, kw_only=True)
class OutputPanel:
    sampler: Annotated[
        Literal["exact", "opendp", "fast"] | None,
        privacy_flag(
            "NAME",
            "exact; opendp, always OpenDP's exact sampler; or fast, in floating point.",
            show_default="exact",
        ),
    ] = None
    seed: Annotated[int | None, privacy_flag("N", "A repeatable run for testing. NOT PRIVATE.")] = (
        None
    )
    output: Annotated[
        Path | None,
        output_flag(
            "FILE", "A .csv or .parquet file; for parts, a folder. Required.", "--output", "-o"
        ),
    ] = None
    dry_run: Annotated[
        bool,
        output_flag(
            " ", "Only check and summarise: no noise, no files, and no need of -o.", "--dry-run"
        ),
    ] = False
    certificate: Annotated[
        Path | None, output_flag("FILE", "The JSON certificate.", show_default="beside the output")
    ] = None
    totals: Annotated[
        Path | None, output_flag("FILE", "Also write the totals above the cells.")
    ] = None
    measurements: Annotated[
        Path | None,
        output_flag("FILE", "Also write the noisy measurements, at no cost to the budget."),
    ] = None
    force: Annotated[
        bool, output_flag(" ", "Replace files, spending the budget again.", "--force")
    ] = False


@dataclass(frozen=True, kw_only=True)
class PartsPanel:
    scheduler: Annotated[
        str | None,
        _panel("A table in parts")("ADDRESS", "A Dask cluster that shares the folders."),
    ] = None


@dataclass(frozen=True, kw_only=True)
class CommonFlags(PartsPanel, FilePanel, PrivacyPanel, TablePanel):
    """What both commands take."""


@dataclass(frozen=True, kw_only=True)
class ReleaseFlags(CommonFlags, OutputPanel, PrivacyPanel, TablePanel):
    count: Annotated[str, table_flag("COLUMN", "The column of counts.")] = field()
    expect_total: Annotated[
        str | None, table_flag("N", "The grand total, from another source. Any other is refused.")
    ] = None


@dataclass(frozen=True, kw_only=True)
class PlanFlags(CommonFlags):
    target: Annotated[
        str | None,
        privacy_flag("NAME=N,...", "Find the least budget for these errors: county=5,block=12."),
    ] = None
    json: Annotated[
        str | None, output_flag("FILE", "Also write the plan as JSON; with -, print that alone.")
    ] = None
