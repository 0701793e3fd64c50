"""Turn text into UTF-8, guessing a legacy encoding from public words alone.

The guess reads the header and the sorted keys of the rows that are kept, never a count or the order
of the rows. The keys of records are protected, so for those it is only suggested. Refused are text
that no guess makes convincing, keys in two encodings, and an --encoding that would garble UTF-8.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise

from aidp._errors import InputError
from aidp.tables.model import plain

# Among equally plausible encodings the earlier, which is the commoner, wins.
LEGACY = (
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


def declared(data: bytes, encoding: str | None) -> str | None:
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


def overrules(data: bytes, encoding: str | None) -> bool:
    """Whether the file's byte-order mark is that of another encoding than the named one."""
    if encoding is None or not data.startswith(tuple(_MARKS)):
        return False
    named, marked = (re.sub(r"\W|_", "", str(n).lower()) for n in (encoding, declared(data, None)))
    return not named.startswith(marked.removesuffix("sig"))


def is_valid(data: bytes, encoding: str = "utf-8") -> bool:
    try:
        return data.isascii() or bool(data.decode(encoding))
    except UnicodeError:
        return False


def is_multibyte(data: bytes, encoding: str) -> bool:
    return len(to_utf8(data, encoding).decode()) < len(data)


def to_utf8(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except UnicodeError as error:
        wider = _WIDER.get(codecs.lookup(encoding).name)
        remedy = f"try --encoding {wider}" if wider and is_valid(data, wider) else None
        if data.startswith(tuple(_MARKS)):
            remedy = "it may be damaged or cut short"
        raise InputError(
            f"the file is not valid {encoding} ({error}); "
            f"{remedy or 'name another --encoding, or leave it out to have it guessed'}"
        ) from None
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None


def salvage(data: bytes, encoding: str) -> bytes:
    """UTF-8 with U+FFFD for stray bytes, but for those that Windows writes in a count."""
    if encoding != "utf-8":
        return data.decode(encoding, "replace").encode()
    text = data.decode(errors="surrogateescape")
    for mark in _IN_COUNTS:
        text = text.replace(chr(0xDC00 + mark.encode("cp1252")[0]), mark)
    return text.encode(errors="surrogateescape").decode(errors="replace").encode()


def spelling(head: bytes, names: Sequence[str]) -> list[str]:
    """The encodings under which the top of a file holds the most of the user's column names."""
    words = [plain(word) for name in names for word in re.split(r"\.\.|\s", name)]
    found = dict.fromkeys(("utf-8", *LEGACY), 0)
    if words := [word for word in words if not word.isascii()]:
        for encoding in found:
            text = head.decode(encoding, "replace").casefold()
            found[encoding] = sum(word in text for word in words)
    return [encoding for encoding, number in found.items() if number == max(found.values())]


def guess(words: Sequence[bytes], encodings: Sequence[str]) -> list[str]:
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
                rare = sum(not is_valid(word, _CORES.get(encoding, encoding)) for word in words)
                scores[encoding] = doubt + 0.2 * (_foreign_share(text) + rare / len(words))
    # Nor may they alone unseat the commonest encoding: by them, Añasco can become Ańasco.
    if LEGACY[0] in fits:
        fits[LEGACY[0]] = max(fits.values())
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
