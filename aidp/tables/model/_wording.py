"""How values, lists and column names are written in messages and compared."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from unicodedata import normalize

# Characters that cannot be seen at either end of a key, a count or a header.
SPACES = " \t\r\n\v\f\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"
_LONGEST_LISTING = 200
_OWN_FRAMES = ("aidp.", "contextlib")


def quote(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def reason(error: BaseException) -> str:
    """A library's complaint as one printable line."""
    return repr((str(error).splitlines() or [type(error).__name__])[0][:150])[1:-1]


def listing(values: Iterable[object], most: int = 12) -> str:
    """At most so many of the values, and fewer if they are long."""
    shown: list[str] = []
    for value in values:
        if len(shown) == most or sum(map(len, shown)) > _LONGEST_LISTING:
            return ", ".join([*shown, "..."])
        shown.append(quote(value))
    return ", ".join(shown)


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def more(number: int, lead: str = "and", noun: str = "row") -> str:
    """What follows the mention of the first among `number`."""
    return f" ({lead} {plural(number - 1, f'more {noun}')})" if number > 1 else ""


def plain(name: object) -> str:
    """A column name without its case, and with single spaces between its words."""
    return " ".join(normalize("NFC", str(name)).strip(SPACES).casefold().split())


_HELD: ContextVar[list[tuple[str, type[Warning]]] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect what `warn` would raise. `warnings.catch_warnings` would silence other threads."""
    held: list[tuple[str, type[Warning]]] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, kind: type[Warning] = UserWarning) -> None:
    """A warning that points to the caller's own line, however deep in aidp it arises."""
    if (held := _HELD.get()) is not None:
        return held.append((message, kind))
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(_OWN_FRAMES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
