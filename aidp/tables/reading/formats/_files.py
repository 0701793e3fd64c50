"""Hand a file to the reader of its format.

A flag that cannot act on a file draws a warning: --encoding on a workbook, for example, or
--header-row on Parquet. Stored numbers are never parsed, but --zero=-999 and --zero '' act on them.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from aidp._errors import InputError
from aidp.tables.model import held_warnings, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading.cells import zero_codes
from aidp.tables.reading.formats._archives import ZIP, contents
from aidp.tables.reading.formats._columnar import columnar_format, read_columnar
from aidp.tables.reading.formats._encoding import overrules
from aidp.tables.reading.formats._text import read_text
from aidp.tables.reading.formats._workbook import read_workbook
from aidp.tables.reading.layout import Body

_OLE = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": (
        "packed with zstd, 7z, rar or tar; unpack it first"
    ),
    rb"%PDF-": "a PDF document; get the table as CSV or as a workbook",
}
# Those that pandas converts: how they start, their name, and its function.
_CONVERTIBLE = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": ("Stata's", "read_stata"),
    rb"\$FL[23]@\(#\)": ("SPSS's", "read_spss"),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": ("SAS's", "read_sas"),
    rb"FEA1.*FEA1\Z": ("the first Feather", "read_feather"),
}


def read_file(path: Path, options: ReadOptions, *, may_be_empty: bool = False) -> Body:
    """The rows of the table itself. The format is told by content, since names mislead."""
    data, sheet = contents(path, options.sheet)
    _refuse_other_formats(data, path)
    options = options if sheet == options.sheet else replace(options, sheet=sheet)
    if kind := columnar_format(data):
        body = read_columnar(data, options)
        idle = ["encoding", "separator", "sheet", "header_row"]
        _warn_of_idle_flags(options, idle, f"on {kind} files")
    elif data.startswith((ZIP, _OLE)):
        body = read_workbook(data, options)
        _warn_of_idle_flags(options, ["encoding", "separator"], "on a workbook")
    else:
        body = read_text(data, options)
        _warn_of_idle_flags(options, ["sheet"], "on a text file")
        if overrules(data, options.encoding):
            _warn_of_idle_flags(options, ["encoding"], "on a file that marks its own encoding")
    if body.rows.is_empty() and not may_be_empty:
        raise InputError("the table has no rows below its header")
    kinds = [body.rows[name].dtype for name in body.header.count_columns]
    if options.records:
        idle = ["decimal", "zero", "strip_flags", "drop_subtotals"]
        _warn_of_idle_flags(options, idle, "with --records, where each row is one person")
    elif kind and kinds and all(dtype.is_numeric() for dtype in kinds):
        words = [mark for mark in options.zero_marks if mark and not zero_codes([mark])]
        idle = ["decimal", "strip_flags", *["zero"] * (len(words) == len(options.zero))]
        _warn_of_idle_flags(options, idle, "on counts that are stored as numbers")
    return body


def _warn_of_idle_flags(options: ReadOptions, names: Sequence[str], where: str) -> None:
    given = [name for name in names if getattr(options, name) not in (None, (), [])]
    flags = [f"--{name.replace('_', '-')}" for name in given if getattr(options, name) is not False]
    if flags and not options.is_list:
        lists = options.domain and {"encoding", "separator"} & set(given)
        warn(
            f"{' and '.join(flags)} {'have' if flags[1:] else 'has'} no effect {where}"
            + ("; --encoding and --separator still apply to lists in text" if lists else "")
        )


def _refuse_other_formats(data: bytes, path: Path) -> None:
    for start, kind in _OTHER_FORMATS.items():
        if re.match(start, data, re.DOTALL):
            raise InputError(f"the file is {kind}")
    for start, (kind, function) in _CONVERTIBLE.items():
        if re.match(start, data, re.DOTALL):
            text = ", encoding='latin-1'" * (function == "read_sas")
            raise InputError(
                f"the file is in {kind} format. Convert it in Python: import pandas; "
                f"pandas.{function}({str(path)!r}{text}).to_csv('table.csv', index=False)"
            )


def has_columns(path: Path, options: ReadOptions) -> bool:
    """Whether a file, or the first in a folder, has all the keys of `options`."""
    files = sorted(f for f in path.rglob("[!._]*") if f.is_file()) if path.is_dir() else [path]
    with held_warnings(), suppress(InputError):
        options.check()
        return any(file.is_file() and read_file(file, options) for file in files[:1])
    return False
