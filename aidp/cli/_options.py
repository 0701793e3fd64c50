"""The options of `aidp release` and `aidp plan`, with their help."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer


def _option(panel: str, text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel=panel, **more)


def _switch(panel: str, text: str, name: str) -> Any:
    # Without a blank metavar, the help would suggest that a value follows.
    return _option(panel, text, name, metavar=" ")


_TABLE, _PRIVACY, _OUTPUT, _FILE = "Table", "Privacy", "Output", "If the file is ambiguous"

Source = Annotated[
    Path, typer.Argument(metavar="FILE", help="One row per cell: CSV, TSV, xlsx, xls or Parquet.")
]

Count = Annotated[str, _option(_TABLE, "The column of counts.", metavar="COLUMN")]
UnreadCount = Annotated[
    str | None, _option(_TABLE, "Accepted as for release, and never read.", metavar="COLUMN")
]
Levels = Annotated[str, _option(_TABLE, "The key columns, coarsest first.", metavar="A,B,...")]
Invariant = Annotated[
    str,
    _option(
        _TABLE,
        "The level whose totals stay exact, or 'total' for the grand total.",
        metavar="LEVEL",
    ),
]
Cut = Annotated[
    str | None,
    _option(
        _TABLE, "Cut a code into levels, as in GEOID=state:2,county:3,tract:6.", metavar="PIECES"
    ),
]
Where = Annotated[
    list[str] | None,
    _option(_TABLE, "Keep matching rows; != drops them. May be repeated.", metavar="COLUMN=VALUE"),
]
Real = Annotated[bool, _switch(_TABLE, "Real values in and out, not whole numbers.", "--real")]

Epsilon = Annotated[float, _option(_PRIVACY, "Smaller is more private.", metavar="NUMBER")]
Delta = Annotated[float, _option(_PRIVACY, "Such as 1e-6.", metavar="NUMBER")]
Neighbours = Annotated[
    Literal["move", "swap"],
    _option(_PRIVACY, "Hide a move within a total, or also a swap between two totals."),
]
Contribution = Annotated[
    float | None,
    _option(
        _PRIVACY, "The most one person adds, over all cells.", metavar="NUMBER", show_default="1"
    ),
]
Mechanism = Annotated[
    Literal["levels", "paper"],
    _option(_PRIVACY, "Measure every level, or only the cells as in the paper's section 5.1."),
]
Shares = Annotated[
    str | None,
    _option(
        _PRIVACY,
        "Divide the budget among the levels below the invariant.",
        metavar="1,1,2",
        show_default="equal",
    ),
]
Sampler = Annotated[
    Literal["exact", "fast"] | None,
    _option(_PRIVACY, "OpenDP's exact sampler, or floating-point normals.", show_default="exact"),
]
Seed = Annotated[
    int | None, _option(_PRIVACY, "A repeatable run for testing. NOT PRIVATE.", metavar="N")
]

Output = Annotated[
    Path,
    _option(_OUTPUT, "The released table: .csv or .parquet.", "--output", "-o", metavar="FILE"),
]
Certificate = Annotated[
    Path | None,
    _option(_OUTPUT, "The JSON certificate.", metavar="FILE", show_default="beside the output"),
]
Totals = Annotated[Path | None, _option(_OUTPUT, "Also write the upper levels.", metavar="FILE")]
Nonnegative = Annotated[
    bool, _switch(_OUTPUT, "No negative values. Keeps the totals, but is biased.", "--nonnegative")
]
Force = Annotated[bool, _switch(_OUTPUT, "Replace files, spending the budget again.", "--force")]

Encoding = Annotated[str | None, _option(_FILE, "Such as cp1252 or latin-1.", metavar="NAME")]
Separator = Annotated[str | None, _option(_FILE, "One character, or 'tab'.", metavar="CHAR")]
Decimal = Annotated[str | None, _option(_FILE, "The decimal mark: '.' or ','.", metavar="MARK")]
Sheet = Annotated[str | None, _option(_FILE, "The sheet of a workbook.", metavar="NAME")]
HeaderRow = Annotated[int | None, _option(_FILE, "The row of column names.", metavar="N", min=1)]
LastRow = Annotated[int | None, _option(_FILE, "The last row of the table.", metavar="N", min=1)]
Keys = Annotated[
    Literal["typed", "tidy"] | None, _option(_FILE, "Keep stray spaces in keys, or remove them.")
]
NoSubtotalCheck = Annotated[
    bool, _switch(_FILE, "Rows that look like subtotals are cells.", "--no-subtotal-check")
]
