"""Numbers and plain Unicode text, as captions and tables show them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from pylatexenc.latexencode import (
    RULE_CALLABLE,
    UnicodeToLatexConversionRule,
    UnicodeToLatexEncoder,
)

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# After a single letter, as in a_M and σ_block, but not inside a file's name.
_NAMED_SUBSCRIPT = re.compile(r"(?<=\b\w)_([A-Za-z]+)\b")
_SCRIPT_RUNS = {"^": re.compile("[⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹ⁿᵀᵏ]+"), "_": re.compile("[₊₋₀-₉ᵢⱼₖₙₘ]+")}


def number(value: float, digits: int = 3) -> str:
    """Whole numbers in full; others to `digits` significant digits, with a power of ten if long."""
    if isinstance(value, int) or value == 0:
        return f"{int(value):,}".replace("-", "−")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = int(exponent)
    if -4 < power < 6:
        return f"{value:,.{max(digits - 1 - power, 0)}f}".replace("-", "−")
    return f"{mantissa.replace('-', '−')} × 10{str(power).translate(_SUPERSCRIPTS)}"


def setting(value: float) -> str:
    """A chosen value, with no more digits than it needs."""
    digits = next(d for d in range(1, 18) if math.isclose(float(f"{value:.{d}g}"), value))
    return number(value, digits).removeprefix("1 × ")


def vector(values: Iterable[float]) -> str:
    return f"({', '.join(map(setting, values))})"


def percent(fraction: float, decimals: int = 0) -> str:
    return f"{fraction:.{decimals}%}".replace("-", "−")


def listing(words: Iterable[str]) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def markdown(text: str) -> str:
    escaped = text.translate({ord(mark): f"\\{mark}" for mark in "\\`|*<[]$"})
    return _NAMED_SUBSCRIPT.sub(r"<sub>\1</sub>", escaped)


def latex(text: str) -> str:
    """Escape `text` for pdfLaTeX. Characters that it has no command for are kept."""
    return str(_ENCODER.unicode_to_latex(text))


def _script_run(text: str, position: int) -> tuple[int, str] | None:
    if name := _NAMED_SUBSCRIPT.match(text, position):
        return len(name[0]), rf"\textsubscript{{{name[1]}}}"
    for mark, pattern in _SCRIPT_RUNS.items():
        if run := pattern.match(text, position):
            plain = unicodedata.normalize("NFKC", run[0]).replace("−", "-")
            return len(run[0]), f"${{}}{mark}{{{plain}}}$"
    return None


_ENCODER = UnicodeToLatexEncoder(
    conversion_rules=[UnicodeToLatexConversionRule(RULE_CALLABLE, _script_run), "defaults"]
)
