"""Unpack a file from gzip, bzip2, xz or zip, and hand it to the reader of its format.

A flag that cannot act on a file draws a warning: --encoding on a workbook, for example, or
--header-row on Parquet. Stored numbers are never parsed, but --zero=-999 and --zero '' act on them.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from aidp._errors import InputError
from aidp.tables.model import held_warnings, listing, plain, quote, reason, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading.cells import zero_codes
from aidp.tables.reading.formats._frames import read_columns
from aidp.tables.reading.formats._text import marks_another_encoding, read_text
from aidp.tables.reading.formats._workbook import read_workbook
from aidp.tables.reading.layout import Body


@dataclass(frozen=True)
class _Format:
    name: str
    signature: bytes  # a pattern for the start of the file
    read: Callable[[bytes, ReadOptions], Body]
    idle_flags: Sequence[str]  # those that cannot act on it


_OF_TEXT = "encoding", "separator"
_OF_PAGES = *_OF_TEXT, "sheet", "header_row"
_FORMATS = (
    _Format("Parquet files", rb"PAR1(\x15|\Z|.*PAR1\Z)", read_columns, _OF_PAGES),
    _Format("Arrow files", rb"ARROW1\0\0|\xff{4}", read_columns, _OF_PAGES),
    _Format("a workbook", rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook, _OF_TEXT),
    _Format("a text file", rb"", read_text, ["sheet"]),
)

_CONVERT = (
    "in {} format. Convert it in Python: import pandas; "
    "pandas.{}({{path!r}}{}).to_csv('table.csv', index=False)"
)
_UNREADABLE = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ]": (
        "packed with zstd, 7z, rar or tar; unpack it first"
    ),
    rb"%PDF-": "a PDF document; get the table as CSV or as a workbook",
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": _CONVERT.format("Stata's", "read_stata", ""),
    rb"\$FL[23]@\(#\)": _CONVERT.format("SPSS's", "read_spss", ""),
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": (
        _CONVERT.format("SAS's", "read_sas", ", encoding='latin-1'")
    ),
    rb"FEA1.*FEA1\Z": _CONVERT.format("the first Feather", "read_feather", ""),
}

MAX_BYTES = 2**31
# A packed file may grow to this size plus a hundred times its own, so a small one costs little.
FREE_GROWTH = 2**28

# What the standard library raises for a damaged or encrypted archive.
_DAMAGE = (
    OSError,
    EOFError,
    ValueError,
    OverflowError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)

_STREAMS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY&SY": bz2, rb"\xfd7zXZ": lzma}
_MAX_LAYERS = 3
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet", ".feather", ".arrow")


def read_file(path: Path, options: ReadOptions, *, may_be_empty: bool = False) -> Body:
    """The rows of the table itself. The format is told by content, since names mislead."""
    data, sheet = _unpacked(path, options.sheet)
    for signature, kind in _UNREADABLE.items():
        if re.match(signature, data, re.DOTALL):
            raise InputError(f"the file is {kind.format(path=str(path))}")
    options = options if sheet == options.sheet else replace(options, sheet=sheet)
    form = next(each for each in _FORMATS if re.match(each.signature, data, re.DOTALL))
    body = form.read(data, options)
    _warn_of_idle_flags(options, form.idle_flags, f"on {form.name}")
    if form.read is read_text and marks_another_encoding(data, options.encoding):
        _warn_of_idle_flags(options, ["encoding"], "on a file that marks its own encoding")
    if body.rows.is_empty() and not may_be_empty:
        raise InputError("the table has no rows below its header")
    kinds = [body.rows[name].dtype for name in body.header.count_columns]
    if options.records:
        idle = ["decimal", "zero", "strip_flags", "drop_subtotals"]
        _warn_of_idle_flags(options, idle, "with --records, where each row is one person")
    elif form.read is read_columns and kinds and all(dtype.is_numeric() for dtype in kinds):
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


def has_columns(path: Path, options: ReadOptions) -> bool:
    """Whether a file, or the first in a folder, has all the keys of `options`."""
    files = sorted(f for f in path.rglob("[!._]*") if f.is_file()) if path.is_dir() else [path]
    with held_warnings(), suppress(InputError):
        options.check()
        return any(file.is_file() and read_file(file, options) for file in files[:1])
    return False


def _unpacked(path: Path, sheet: str | None) -> tuple[bytes, str | None]:
    """The unpacked bytes, and `sheet` unless it served to choose a member of an archive."""
    data = _read(path)
    limit = min(MAX_BYTES, FREE_GROWTH + 100 * len(data))
    for _ in range(_MAX_LAYERS + 1):
        try:
            stream = None
            if packers := [module for start, module in _STREAMS.items() if re.match(start, data)]:
                stream = packers[0].open(io.BytesIO(data))
            elif data.startswith(b"PK\x03\x04"):
                stream, sheet = _open_member(data, sheet)
            if stream is None:
                return data, sheet
            data = _unpack(stream, limit)
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                "cannot open the workbook or compressed file; it may be damaged or protected by "
                f"a password ({reason(error)})"
            ) from error
    raise InputError("the file is packed many times over; unpack it first")


def _read(path: Path) -> bytes:
    try:
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe has no size to ask for.
                data = file.read(-1 if path.is_file() else MAX_BYTES + 1)
            if len(data) <= MAX_BYTES:
                return data
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    raise InputError(
        f"the file is larger than the limit of {MAX_BYTES // 2**30} GiB; "
        "save only the columns that are needed, or save it as Parquet"
    )


def _open_member(data: bytes, sheet: str | None) -> tuple[Any, str | None]:
    """The table in a zip archive; None for a workbook, which is an archive too."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    if _WORKBOOK_PARTS & set(archive.namelist()):
        return None, sheet
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.[^./]", name)]
    for name in names:
        if sheet is not None and plain(sheet) in (plain(name), plain(name.rpartition("/")[2])):
            return archive.open(name), None
    tables = [name for name in names if name.lower().endswith(_TABLE_SUFFIXES)] or names
    if not tables:
        raise InputError("the archive is empty")
    if len(tables) > 1:
        raise InputError(f"the archive holds {listing(names)}; choose one with --sheet")
    if len(names) > 1:
        warn(
            f"of the files {listing(names)} in the archive, only {quote(tables[0])} is read; "
            "--sheet names another"
        )
    return archive.open(tables[0]), sheet


def _unpack(stream: Any, limit: int) -> bytes:
    unpacked = io.BytesIO()
    with stream:
        while chunk := stream.read(2**20):
            unpacked.write(chunk)
            if unpacked.tell() > limit:
                raise InputError(
                    f"the file unpacks to too many bytes: the limit is {limit:,} for one of its "
                    "size. If it is a table, unpack it first."
                )
    return unpacked.getvalue()
