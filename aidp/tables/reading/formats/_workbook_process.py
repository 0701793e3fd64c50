"""A program that takes a workbook on its input and writes its sheets, pickled one by one.

It runs in a process of its own because the parser, given a damaged file or one stray far cell,
can panic, abort or exhaust the memory. It imports nothing of aidp, so that it starts quickly.
"""

import contextlib
import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import Any
from unicodedata import normalize

_MEMORY = 2**31
_MEMORY_PER_BYTE = 40

_ERROR = re.compile(rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(?=["'])""")
_FORMULA = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?P<attributes>\s[^<>]*|)>\s*<(?P=ns)f\b(?:[^<>]*/>|[^<]*</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\s*/>|<(?P=ns)v>(?P<value>[^<]*)</(?P=ns)v>)?\s*</(?P=ns)c>"
)


def sheets(data: bytes, wanted: str, uncalculated: str) -> Iterator[Any]:
    """The sheets' names, and then for each wanted one its name, and its rows and merged cells."""
    from python_calamine import CalamineWorkbook

    packed = data.startswith(b"PK")
    book = CalamineWorkbook.from_filelike(
        io.BytesIO(_with_faults_as_text(data, uncalculated) if packed else data)
    )
    yield book.sheet_names
    for name in book.sheet_names:
        if wanted in ("", " ".join(normalize("NFC", name).casefold().split())):
            yield name
            sheet = book.get_sheet_by_name(name)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            if not packed:
                _write_in_xls_errors(data, name, rows)
            yield rows, sheet.merged_cell_ranges or []


def _with_faults_as_text(data: bytes, uncalculated: str) -> bytes:
    """The parser reports an error value, or a formula without a value, as an empty cell."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        names = source.namelist()
        settings = source.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
        stale = bool(re.search(rb"""CalcOnLoad=["'](1|true)""", settings))
        for name in names:
            part = source.read(name)
            if name == "content.xml":
                part = re.sub(rb'office:string-value=""(?= calcext:value-type="error")', b"", part)
            elif name.endswith(".xml") and "sheet" in name.lower():
                part = _mark_formulas(part, uncalculated, stale)
                part = _ERROR.sub(rb"\1str", part) if re.search(rb"""t=["']e["']""", part) else part
            target.writestr(name, part)
    return result.getvalue()


def _mark_formulas(xml: bytes, mark: str, stale: bool) -> bytes:
    if b"<f" not in xml and b":f" not in xml:
        return xml
    # Some writers give a formula the value 0 by default, and ask for a recalculation on loading.
    no_value = (None, b"", b"0") if stale else (None, b"")

    def marked(cell: re.Match[bytes]) -> bytes:
        if b'"str"' in cell["attributes"] or cell["value"] not in no_value:
            return cell[0]
        ns, attributes = cell["ns"], re.sub(rb"\st=\S+", b"", cell["attributes"])
        return b'<%sc%s t="str"><%sv>%s</%sv></%sc>' % (ns, attributes, ns, mark.encode(), ns, ns)

    return _FORMULA.sub(marked, xml)


def _write_in_xls_errors(data: bytes, name: str, rows: list[list[Any]]) -> None:
    import xlrd

    # xlrd is the stricter parser, and what it cannot open stays as the other read it.
    with contextlib.suppress(Exception):
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), on_demand=True)
        for row, cells in zip(rows, book.sheet_by_name(name).get_rows(), strict=False):
            for position, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    row[position] = xlrd.error_text_from_code[cell.value]


def _limit_resources(size: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    for kind, limit in {
        resource.RLIMIT_CORE: 0,  # a core file would hold the counts
        resource.RLIMIT_AS: _MEMORY + _MEMORY_PER_BYTE * size,
        resource.RLIMIT_CPU: 15 + size // 10**6,
    }.items():
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(kind, (limit, limit))


if __name__ == "__main__":
    unpacked_size, *arguments = sys.argv[1:]
    _limit_resources(int(unpacked_size))
    try:
        for item in sheets(sys.stdin.buffer.read(), *arguments):
            sys.stdout.buffer.write(pickle.dumps(item))
            sys.stdout.buffer.flush()
    except BaseException as error:  # a panic is no Exception
        sys.exit(f"{type(error).__name__}: {error}".splitlines()[0])
