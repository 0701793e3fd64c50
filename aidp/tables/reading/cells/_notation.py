"""How counts are written: their digits, the flags after them and the marks in their place.

Digits may be grouped by commas, points, spaces or apostrophes. --strip-flags drops the e of 80 e,
and likewise in 80(1), 80 [p], 80* and 80², and after a --zero mark. It keeps the k of 5k.
"""

import re
import shlex
from collections.abc import Sequence

import polars as pl

from aidp.tables.model import SPACES, listing, quote

SPACERS = " \xa0\u2009\u202f'’"
OTHER_MARK = {".": ",", ",": "."}
FULL_WIDTH = dict(zip("０１２３４５６７８９．，", "0123456789.,", strict=True))

# After a count: (1), [p], a footnote's 1), up to three letters, stars, daggers or superscripts.
_FLAGS = r"(\s*([(\[][\w, ]{1,6}[)\]]|\s[0-9]\)|[A-Za-z]{1,3}\b\)?|[*†‡§#⁰¹²³⁴-⁹⁽⁾ᵃ-ᵛʳ]))+$"
_MULTIPLE = r"(?i)[0-9]\s*(k|m|mn|mm|mln|mil|mio|mrd|bn|tsd|ths)\b"
_NIL = r"(?i)^([-‐-―−－─]+|nil|none|zero)$"


def number_pattern(decimal: str) -> str:
    """The pattern of a number with this decimal mark, its digits grouped or not."""
    groups = "|".join(f"([{marks}][0-9]{{3}})+" for marks in (OTHER_MARK[decimal], SPACERS))
    grouped = f"[1-9][0-9]{{0,2}}({groups})"
    if decimal == ".":
        grouped += "|[1-9][0-9]?(,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    digits = f"({grouped}|[0-9]+)([{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+−]?({digits})([eE][-+]?[0-9]{{1,4}})?$"


def looks_numeric(text: pl.Expr) -> pl.Expr:
    either = f"{number_pattern('.')}|{number_pattern(',')}"
    return text.str.strip_chars(SPACES).str.contains(either).fill_null(False)


def without_flags(text: pl.Expr) -> pl.Expr:
    """A word for thousands or millions is no flag: without it the count would be another."""
    return (
        pl.when(text.str.contains(_MULTIPLE))
        .then(text)
        .otherwise(text.str.replace(f"([0-9]){_FLAGS}", "$1"))
    )


def means_zero(text: pl.Expr, marks: Sequence[str], flagged: bool) -> pl.Expr:
    """One of the `marks` or, if `flagged`, one with a flag after it, as in ': p'."""
    text = text.fill_null("").str.strip_chars(SPACES)
    found = text.is_in(marks)
    for mark in filter(None, marks) if flagged else ():
        # Letters that run on from a letter are another word, and no flag.
        apart = r"\b" if mark[-1].isalpha() else ""
        found |= text.str.contains(f"^{pl.escape_regex(mark)}{apart}{_FLAGS}")
    return found


def could_be_count(text: pl.Expr, marks: Sequence[str]) -> pl.Expr:
    """Whatever some flags would read as a count, a blank aside. Such a row is never passed over."""
    text = text.cast(pl.String).str.strip_chars(SPACES)
    number = looks_numeric(without_flags(text.str.replace_many(FULL_WIDTH)))
    return number | means_zero(text, list(filter(None, marks)), flagged=True)


def remedies_for_marks(unfit: pl.Series) -> list[str]:
    values = unfit.unique(maintain_order=True).to_frame()
    is_flagged = looks_numeric(without_flags(pl.first()))
    flagged = values.filter(is_flagged).to_series()
    marks = values.filter(~pl.first().str.contains(r"\d|\p{C}|.{12}")).to_series()
    remedies = []
    if not flagged.is_empty():
        remedies.append(
            f"To drop what follows a number, as in {quote(flagged[0])}, give --strip-flags."
        )
    if not marks.is_empty():
        flags = " ".join(f"--zero={shlex.quote(mark)}" for mark in marks.head(5))
        remedies.append(f"Give {flags} if zero is meant by {listing(marks, most=5)}.")
    if values.height > flagged.len() + marks.str.contains(_NIL).sum():
        remedies.append(
            "A count that is withheld or unknown is not zero: a release needs its true value. "
            "If the table ends above this row, give --last-row."
        )
    return remedies


def zero_codes(marks: Sequence[str]) -> list[float]:
    """The marks that a stored number can be, as -999 or 99.9 can; 1.000 is a matter of text."""
    return [float(mark) for mark in marks if re.fullmatch(r"-?[0-9]+(\.[0-9]*[1-9])?", mark)]
