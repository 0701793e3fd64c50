"""Read delimited text: settle its encoding, its separator and its header.

A legacy encoding is guessed from public words alone: the header and the sorted keys of the rows
that are kept, never a count or the order of the rows. The keys of records are protected, so for
those the guess is only suggested. Refused are text that no guess makes convincing, keys in two
encodings, and an --encoding that would garble UTF-8.
"""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import held_warnings, plain, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading.formats._delimited import (
    Delimited,
    refuse_shifted_cells,
    unnamed_neighbour,
)
from aidp.tables.reading.layout import (
    HEADER_SEARCH,
    Body,
    columns_to_read,
    find_header,
    selected_rows,
    table_body,
)

_SEPARATORS = ",;\t|"

_HEAD_BYTES = 1 << 20
_MAX_TITLE_LINES = 12
_SAMPLE_WORDS = 500
_MARKUP = re.compile(r"\s*(<(!doctype|!--|html|head|body|meta|style|table|div|\?xml)|mime-v)", re.I)
_NAME_ENCODING = "name it with --encoding (cp1252 for Western European Windows, cp1250, cp932, ...)"

# Among equally plausible encodings the earlier, which is the commoner, wins.
_LEGACY = (
    *("cp1252", "cp1250", "cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1254", "cp1253"),
    *("cp1257", "cp1255", "cp1256", "cp874", "iso8859_2", "koi8_r", "cp850", "mac_roman"),
)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows saves these wider encodings under the narrower one's name.
_WIDER = {"shift_jis": "cp932", "gb2312": "gb18030", "gbk": "gb18030", "euc_kr": "cp949"}
_WIDER |= {"big5": "cp950", "tis-620": "cp874", "cp1252": "latin-1"}
# These two decode almost any pair of bytes, but names seldom leave their older cores.
_CORES = {"cp949": "euc_kr", "gb18030": "gb2312"}
_IN_COUNTS = "\xa0’–—…†"
_PUNCTUATION = _IN_COUNTS + "‘“”„«»·°²€£§\u3000、。・（）～"
# The accented letters that go together, from French and Spanish to Turkish and Latvian.
_ALPHABETS = (
    *("àâçéèêëîïôœùûüÿ", "áàçéèíïñóòúü", "áàâãçéêíóôõú", "àèéìòù", "äöüßé", "åäöæøé", "áéíóúýðþæö"),
    *("ąćęłńóśźż", "áčďéěíňóřšťúůýžäôľĺŕ", "áéíóöőúüű", "čćđšž", "ăâîşţ", "çğıöşüâî"),
    *("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
)
_MAX_DOUBT = 0.3
_TIE = 0.012
# The library overlooks most faults in a shorter sample.
_LEAST_BYTES = 200


def read_text(data: bytes, options: ReadOptions) -> Body:
    encoding = _declared_encoding(data, options.encoding)
    maybe_utf8 = options.is_list and encoding == options.encoding and b"\0" not in data
    if maybe_utf8 and _is_valid(data):
        encoding = None  # the flag is for the table, and this list is in UTF-8
    if encoding is None:
        text = _open(data, options) if _is_valid(data) else _open_legacy(data, options)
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
    separators = options.delimiter or _SEPARATORS
    if options.is_list and options.delimiter:
        separators += _SEPARATORS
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
    if not (data.isascii() or encoding.lower().startswith("utf")) and _is_valid(data):
        for word in _accented_keys(_open(data, options), options)[:1]:
            fault = f"the file is valid UTF-8, in which it has {quote(word)}"
            # A little text in an encoding of two bytes can be valid UTF-8 by chance.
            if not _is_multibyte(data, encoding):
                raise InputError(f"{fault}; leave out --encoding {encoding}, which garbles that")
            warn(f"{fault}; if that is right, leave out --encoding")
    return _open(_to_utf8(data, encoding), options)


def _open_legacy(data: bytes, options: ReadOptions) -> Delimited:
    """Text that is not all UTF-8. No byte of a count has a say in how the keys are decoded."""
    names = [*options.key_columns, *options.count_titles]
    encodings = _encodings_that_spell(data[:_HEAD_BYTES], names)
    try:
        top = _open(_to_utf8_leniently(data[:_HEAD_BYTES], encodings[0]), options)
    except InputError as error:
        if "".join(names).isascii():
            raise
        raise InputError(f"{error} The file is not UTF-8: {_NAME_ENCODING}.") from None
    # Latin-1 hands over every byte as it is.
    raw = _open(data.decode("latin-1").encode(), options, header_from=top)
    keys = [key.encode("latin-1") for key in _accented_keys(raw, options)]
    in_utf8 = [key for key in keys if _is_valid(key)]
    if in_utf8 == keys:
        return _open(_to_utf8_leniently(data, "utf-8" if keys else encodings[0]), options)
    titles = [title.encode("latin-1") for title in raw.titles() if not title.isascii()]
    sample = titles + keys[:: len(keys) // _SAMPLE_WORDS + 1]
    guesses = _guess_encodings(sample, [name for name in encodings if name != "utf-8"])
    example = next(key for key in keys if not _is_valid(key))
    if in_utf8 and not (guesses and _is_multibyte(example, guesses[0])):
        raise InputError(
            f"the file mixes encodings: {quote(in_utf8[0].decode())} is UTF-8 and "
            f"{quote(example.decode(errors='replace'))} is not. Save it all in one or, if it is "
            f"in one, {_NAME_ENCODING}."
        )
    if not guesses or not all(_is_valid(key, guesses[0]) for key in keys):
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
    return _open(_to_utf8_leniently(data, guesses[0]), options)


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


def _declared_encoding(data: bytes, encoding: str | None) -> str | None:
    """The encoding that the file marks, or else the one that the user named."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and b"\0" in (start := data[:200]):
        # ASCII text in UTF-16 has a zero in every other byte.
        even, odd = start[::2].count(0), start[1::2].count(0)
        if min(even, odd) * 8 > max(even, odd) or max(even, odd) * 8 < len(start):
            raise InputError(
                "the file holds NUL bytes, but is not a workbook, Parquet, Arrow or UTF-16"
            )
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def marks_another_encoding(data: bytes, encoding: str | None) -> bool:
    """Whether the file's byte-order mark is that of another encoding than the named one."""
    if encoding is None or not data.startswith(tuple(_MARKS)):
        return False
    named, marked = (
        re.sub(r"\W|_", "", str(n).lower()) for n in (encoding, _declared_encoding(data, None))
    )
    return not named.startswith(marked.removesuffix("sig"))


def _is_valid(data: bytes, encoding: str = "utf-8") -> bool:
    try:
        return data.isascii() or bool(data.decode(encoding))
    except UnicodeError:
        return False


def _is_multibyte(data: bytes, encoding: str) -> bool:
    return len(_to_utf8(data, encoding).decode()) < len(data)


def _to_utf8(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        wider = _WIDER.get(codecs.lookup(encoding).name)
        remedy = f"try --encoding {wider}" if wider and _is_valid(data, wider) else None
        if data.startswith(tuple(_MARKS)):
            remedy = "it may be damaged or cut short"
        raise InputError(
            f"the file is not valid {encoding} ({error}); "
            f"{remedy or 'name another --encoding, or leave it out to have it guessed'}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None


def _to_utf8_leniently(data: bytes, encoding: str) -> bytes:
    """UTF-8 with U+FFFD for stray bytes, but for those that Windows writes in a count."""
    if encoding != "utf-8":
        return data.decode(encoding, "replace").encode()
    text = data.decode(errors="surrogateescape")
    for mark in _IN_COUNTS:
        text = text.replace(chr(0xDC00 + mark.encode("cp1252")[0]), mark)
    return text.encode(errors="surrogateescape").decode(errors="replace").encode()


def _encodings_that_spell(head: bytes, names: Sequence[str]) -> list[str]:
    """The encodings under which the top of a file holds the most of the user's column names."""
    words = [plain(word) for name in names for word in re.split(r"\.\.|\s", name)]
    found = dict.fromkeys(("utf-8", *_LEGACY), 0)
    if words := [word for word in words if not word.isascii()]:
        for encoding in found:
            text = head.decode(encoding, "replace").casefold()
            found[encoding] = sum(word in text for word in words)
    return [encoding for encoding, number in found.items() if number == max(found.values())]


def _guess_encodings(words: Sequence[bytes], encodings: Sequence[str]) -> list[str]:
    """The encodings that make convincing text of `words`, the likeliest first."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(words) + b"\n"
    sample *= 1 + _LEAST_BYTES // len(sample)
    scores, fits = {}, {}
    for encoding in encodings:
        match = from_bytes(
            sample, cp_isolation=[encoding], threshold=100, preemptive_behaviour=False
        ).best()
        if match is not None:
            text = sample.decode(encoding, "replace")
            if (doubt := min(match.chaos, 0.5) / 2 + _oddity(text)) < _MAX_DOUBT:
                # The frequencies of letters mean little in a few names.
                fits[encoding] = 0.2 * match.coherence * (len(words) >= 20)
                rare = sum(not _is_valid(word, _CORES.get(encoding, encoding)) for word in words)
                scores[encoding] = doubt + 0.2 * (_foreign_share(text) + rare / len(words))
    # Nor may they alone unseat the commonest encoding: by them, Añasco can become Ańasco.
    if _LEGACY[0] in fits:
        fits[_LEGACY[0]] = max(fits.values())
    scores = {encoding: score - fits[encoding] for encoding, score in scores.items()}
    return [encoding for encoding in scores if scores[encoding] <= min(scores.values()) + _TIE]


def _oddity(text: str) -> float:
    """The share of the characters beyond ASCII that no name would have where they stand: a wrong
    code page makes signs of letters, as in Bia³ystok, and mixes alphabets or cases in a word."""
    odd = 0
    for before, char in pairwise(f" {text}"):
        if before.isalpha() and char.isalpha() and not (before + char).isascii():
            odd += (before.islower() and char.isupper()) or (before < "\u0370") != (char < "\u0370")
        elif not " " <= char <= "~" and char not in "\t\r\n":
            odd += unicodedata.category(char)[0] not in "LM" and char not in _PUNCTUATION
    return odd / max(sum(not char.isascii() for char in text), 1)


def _foreign_share(text: str) -> float:
    """The share of the accented Latin letters that the best-fitting alphabet lacks."""
    letters = [char for char in text.lower() if "ß" <= char <= "ž"]
    foreign = min(sum(char not in alphabet for char in letters) for alphabet in _ALPHABETS)
    return foreign / max(len(letters), 1)
