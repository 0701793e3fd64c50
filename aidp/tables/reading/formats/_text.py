"""Read delimited text: settle its encoding, its separator and its header."""

import csv
import re
from contextlib import suppress
from dataclasses import replace

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import held_warnings, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading.formats import _encoding
from aidp.tables.reading.formats._delimited import Delimited
from aidp.tables.reading.formats._shifted_cells import refuse_shifted_cells, unnamed_neighbour
from aidp.tables.reading.layout import (
    HEADER_SEARCH,
    Body,
    columns_to_read,
    find_header,
    selected_rows,
    table_body,
)

SEPARATORS = ",;\t|"

_HEAD_BYTES = 1 << 20
_MAX_TITLE_LINES = 12
_SAMPLE_WORDS = 500
_MARKUP = re.compile(r"\s*(<(!doctype|!--|html|head|body|meta|style|table|div|\?xml)|mime-v)", re.I)
_NAME_ENCODING = "name it with --encoding (cp1252 for Western European Windows, cp1250, cp932, ...)"


def read_text(data: bytes, options: ReadOptions) -> Body:
    encoding = _encoding.declared(data, options.encoding)
    maybe_utf8 = options.is_list and encoding == options.encoding and b"\0" not in data
    if maybe_utf8 and _encoding.is_valid(data):
        encoding = None  # the flag is for the table, and this list is in UTF-8
    if encoding is None:
        text = _open(data, options) if _encoding.is_valid(data) else _open_legacy(data, options)
    else:
        text = _open_as(data, encoding, options)
    positions = columns_to_read(text.header) | unnamed_neighbour(text)
    whole = () if options.zero_marks or options.real else text.header.count_columns
    body = table_body(text.read(positions, whole=whole), text.header, options, text.cells)
    refuse_shifted_cells(body.rows, text, options)
    return replace(body, semicolons=text.separator == ";")


def _open(data: bytes, options: ReadOptions, header_from: Delimited | None = None) -> Delimited:
    """Find the header of text in UTF-8, unless another reading of the same lines has it."""
    if re.match(rb"[^\n]*\r(?!\n)", data[:_HEAD_BYTES]):  # old Macs, or a doubled return
        data = re.sub(rb"\r*\n|\r", b"\n", data)
    data = data.removesuffix(b"\x1a")
    if not data or data.isspace():
        raise InputError("the file is empty")
    if header_from is not None:
        return Delimited(data, header_from.separator, header_from.header, header_from.spaced)
    searched = (options.header_row or 0) + HEADER_SEARCH
    lines = data[:_HEAD_BYTES].decode(errors="replace").split("\n")[:searched]
    if _MARKUP.match("".join(lines[:9])):
        raise InputError(
            "the file is HTML or XML, whatever its name says; open it in a spreadsheet program "
            "and save it as CSV or xlsx"
        )
    separators = options.delimiter or SEPARATORS
    if options.is_list and options.delimiter:
        separators += SEPARATORS
    pages = [
        {row: _record(lines, row, separator) for row in range(1, len(lines) + 1)}
        for separator in separators
    ]
    try:
        index, header = find_header(pages, options)
    except InputError as error:
        widest = max(len(cells) for page in pages for _, cells in page.values())
        if options.header_row is None and widest == 1:
            raise InputError(f"{error} Name the file's separator with --separator.") from None
        raise
    separator, line = separators[index], lines[header.first_row - 1]
    spaced = 0 < line.count(separator) == line.count(f"{separator} ")
    text = Delimited(data, separator, header, spaced)
    text.check_quotation(header.first_row, pages[index][header.first_row][1])
    return text


def _record(lines: list[str], row: int, separator: str) -> tuple[int, list[str]]:
    """The record that starts on a row and where it ends: on the same, if its quotes are odd."""
    for most, strict in ((_MAX_TITLE_LINES, True), (1, False)):
        source = (f"{line}\n" for line in lines[row - 1 : row - 1 + most])
        reader = csv.reader(
            source, delimiter=separator, skipinitialspace=separator != " ", strict=strict
        )
        try:
            cells = next(reader, [])
        except csv.Error:
            continue
        return row + reader.line_num - 1, cells
    return row, []


def _open_as(data: bytes, encoding: str, options: ReadOptions) -> Delimited:
    """Text in a named encoding, unless it is really UTF-8 and its keys would be garbled."""
    if not (data.isascii() or encoding.lower().startswith("utf")) and _encoding.is_valid(data):
        for word in _accented_keys(_open(data, options), options)[:1]:
            fault = f"the file is valid UTF-8, in which it has {quote(word)}"
            # A little text in an encoding of two bytes can be valid UTF-8 by chance.
            if not _encoding.is_multibyte(data, encoding):
                raise InputError(f"{fault}; leave out --encoding {encoding}, which garbles that")
            warn(f"{fault}; if that is right, leave out --encoding")
    return _open(_encoding.to_utf8(data, encoding), options)


def _open_legacy(data: bytes, options: ReadOptions) -> Delimited:
    """Text that is not all UTF-8. No byte of a count has a say in how the keys are decoded."""
    names = [*options.key_columns, *options.count_titles]
    encodings = _encoding.spelling(data[:_HEAD_BYTES], names)
    try:
        top = _open(_encoding.salvage(data[:_HEAD_BYTES], encodings[0]), options)
    except InputError as error:
        if "".join(names).isascii():
            raise
        raise InputError(f"{error} The file is not UTF-8: {_NAME_ENCODING}.") from None
    # Latin-1 hands over every byte as it is.
    raw = _open(data.decode("latin-1").encode(), options, header_from=top)
    keys = [key.encode("latin-1") for key in _accented_keys(raw, options)]
    in_utf8 = [key for key in keys if _encoding.is_valid(key)]
    if in_utf8 == keys:
        return _open(_encoding.salvage(data, "utf-8" if keys else encodings[0]), options)
    titles = [title.encode("latin-1") for title in raw.titles() if not title.isascii()]
    sample = titles + keys[:: len(keys) // _SAMPLE_WORDS + 1]
    guesses = _encoding.guess(sample, [name for name in encodings if name != "utf-8"])
    example = next(key for key in keys if not _encoding.is_valid(key))
    if in_utf8 and not (guesses and _encoding.is_multibyte(example, guesses[0])):
        raise InputError(
            f"the file mixes encodings: {quote(in_utf8[0].decode())} is UTF-8 and "
            f"{quote(example.decode(errors='replace'))} is not. Save it all in one or, if it is "
            f"in one, {_NAME_ENCODING}."
        )
    if not guesses or not all(_encoding.is_valid(key, guesses[0]) for key in keys):
        raise InputError(
            f"cannot decode {quote(example.decode(errors='replace'))}. The file is not UTF-8, and "
            f"no guess at its encoding is convincing: {_NAME_ENCODING}."
        )
    reading = f"{guesses[0]}, which gives {quote(example.decode(guesses[0]))}"
    if options.records:  # which keys occur is protected there, so they may not settle anything
        raise InputError(f"the file is not UTF-8. If it is {reading}, give --encoding {guesses[0]}")
    rivals = {example.decode(name, "replace"): name for name in reversed(guesses)}
    others = [f"{name} ({quote(key)})" for key, name in rivals.items() if name != guesses[0]]
    warn(
        f"the file is not UTF-8 and is read as {reading}. If that is wrong, give --encoding"
        + (f", perhaps {' or '.join(sorted(others)[:3])}" if others else "")
    )
    return _open(_encoding.salvage(data, guesses[0]), options)


def _accented_keys(text: Delimited, options: ReadOptions) -> list[str]:
    """The distinct keys that are not ASCII, sorted, since the order of rows is not public."""
    rows = text.read(columns_to_read(text.header), inspect=False)
    # Only the rows that are kept have a say. Their faults are reported once they are decoded.
    with held_warnings(), suppress(InputError):
        body = table_body(rows, text.header, options, text.cells)
        where = [condition for condition in options.where if condition.isascii()]
        rows = body.rows
        rows = selected_rows(
            body, replace(options, where=where, cut=None, wide=None, keys=None), set()
        )
    columns = [
        rows[name].filter(rows[name].str.contains("[^\0-\x7f]")) for name in text.header.keys
    ]
    keys = set(pl.concat(columns).unique())
    if options.is_wide:
        keys |= {title for title in text.titles(text.header.counts.values()) if not title.isascii()}
    return sorted(keys)
