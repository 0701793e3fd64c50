"""The names that the columns of a header answer to."""

import re
from collections.abc import Sequence

from aidp._errors import InputError
from aidp.tables.model import plain, quote
from aidp.tables.reading._options import ReadOptions

POSITION = re.compile(r"@([1-9][0-9]{0,4})")
NUMBER = re.compile(r"\W*[0-9][0-9\s.,']*(\D*|\(.*)")


class Titles:
    """One to three rows, read as a header. A column answers to its lowest title, to all its
    titles in a row ('2020 men') and, unless the last row may be data, to an upper title."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        if rows[1:] and is_numbering(rows[-1], rows[0]):
            rows = rows[:-1]
        self.stacks: list[list[str]] = []
        spanning = [""] * len(rows)
        for position in range(max(map(len, rows))):
            cells = [title_at(row, position) for row in rows]
            # A title over several columns stands in the first of them.
            for depth, title in enumerate(cells):
                if title:
                    spanning[depth:] = [title] + [""] * (len(rows) - depth - 1)
            lowest = max((depth for depth, title in enumerate(cells) if title), default=-1)
            self.stacks.append(list(dict.fromkeys(filter(None, spanning[: lowest + 1]))))
        self.own = [stack[-1] if stack else "" for stack in self.stacks]
        self.joined = [" ".join(stack) for stack in self.stacks]
        self.upper = len(rows) > 1 and not any(map(NUMBER.fullmatch, rows[-1]))

    def find(self, name: str) -> list[int]:
        """The columns of this name. An exact match beats a loose one, and both a position."""
        exact, loose = " ".join(name.split()), plain(name)
        found = [i for i, title in enumerate(self.own) if title == exact]
        for titles in (self.own, self.joined):
            found = found or [i for i, title in enumerate(titles) if plain(title) == loose]
        if self.upper and not found:
            found = [i for i, stack in enumerate(self.stacks) if loose in map(plain, stack)]
        if not found and (position := POSITION.fullmatch(name)):
            return [int(position[1]) - 1] * (int(position[1]) <= len(self.own))
        return found

    def one(self, name: str) -> int:
        first, *others = self.find(name)
        if others:
            choices = [f"@{i + 1} ({quote(self.joined[i])})" for i in (first, others[0])]
            raise InputError(
                f"columns {first + 1} and {others[0] + 1} are both called {name!r}; "
                f"name one by its position: {' or '.join(choices)}"
            )
        return first

    def ends(self, name: str, wide: bool) -> list[str]:
        """The name itself, or the two ends of a range."""
        if wide and not self.find(name):
            for dots in re.finditer(r"(?=\.\.)", name):
                ends = [name[: dots.start()].strip(), name[dots.start() + 2 :].strip()]
                if all(end and self.find(end) for end in ends):
                    return ends
        return [name]

    def missing(self, keys: Sequence[str], options: ReadOptions) -> list[str]:
        counts = [end for name in options.count_titles for end in self.ends(name, options.is_wide)]
        return [name for name in (*keys, *counts) if not self.find(name)]


def is_numbering(row: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether a row reads 1, 2, 3 or A, B, 1 below all the titles."""
    marks = [mark for cell in row if (mark := plain(cell))]
    letters = "".join(filter(str.isalpha, marks))
    numbers = [str(i + 1) for i in range(len(marks) - len(letters))]
    return (
        len(marks) > 2
        and marks == [*letters, *numbers]
        and letters in ("abcd"[: len(letters)], "абвг"[: len(letters)])
        and all(title_at(row, i) for i, title in enumerate(titles) if plain(title))
    )


def title_at(row: Sequence[str], position: int) -> str:
    text = row[position] if position < len(row) else ""
    return " ".join(text.split()) if text and plain(text) else ""
