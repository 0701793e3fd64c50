"""Get at the bytes of a table, which may be packed in gzip, bzip2, xz or zip."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from aidp._errors import InputError
from aidp.tables.model import listing, plain, quote, reason, warn

MAX_BYTES = 2**31
# A packed file may grow to this size plus a hundred times its own, so a small one costs little.
FREE_GROWTH = 2**28

ZIP = b"PK\x03\x04"
# What the standard library raises for a damaged or encrypted archive.
DAMAGE = (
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


def contents(path: Path, sheet: str | None) -> tuple[bytes, str | None]:
    """The unpacked bytes, and `sheet` unless it served to choose a member of an archive."""
    data = _read(path)
    limit = min(MAX_BYTES, FREE_GROWTH + 100 * len(data))
    for _ in range(_MAX_LAYERS + 1):
        try:
            stream = None
            if packers := [module for start, module in _STREAMS.items() if re.match(start, data)]:
                stream = packers[0].open(io.BytesIO(data))
            elif data.startswith(ZIP):
                stream, sheet = _open_member(data, sheet)
            if stream is None:
                return data, sheet
            data = _unpack(stream, limit)
        except InputError:
            raise
        except DAMAGE as error:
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
