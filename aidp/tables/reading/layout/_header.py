"""Find the header on a page, and in it the columns that the flags name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import listing, plain, quote, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading.cells import could_be_count

HEADER_SEARCH = 100
_MAX_HEIGHT = 3

# The top of a sheet, or of a text split at one separator: by the row on which each record
# starts, the row on which it ends and its cells.
Page = Mapping[int, tuple[int, Sequence[str]]]
_NONE: tuple[int, Sequence[str]] = (0, ())

_POSITION = re.compile(r"@([1-9][0-9]{0,4})")
_NUMBER = re.compile(r"\W*[0-9][0-9\s.,']*(\D*|\(.*)")


@dataclass(frozen=True)
class Header:
    """Where the table starts, and the positions of its columns."""

    first_row: int
    last_row: int
    titles: Sequence[str]
    keys: dict[str, int]
    counts: dict[str, int]  # by the flag's name or, in a wide table, by title
    reads_counts: bool
    of_records: bool = False

    @property
    def count_columns(self) -> dict[str, int]:
        """The counts to read, under names of our own; their titles could be anything."""
        return {f"\0count {title}": i for title, i in self.counts.items() if self.reads_counts}

    @property
    def columns(self) -> dict[str, int]:
        return self.keys | self.count_columns


class _Titles:
    """One to three rows, read as a header. A column answers to its lowest title, to all its
    titles in a row ('2020 men') and, unless the last row may be data, to an upper title."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        if rows[1:] and _is_numbering(rows[-1], rows[0]):
            rows = rows[:-1]
        self.stacks: list[list[str]] = []
        spanning = [""] * len(rows)
        for position in range(max(map(len, rows))):
            cells = [_title_at(row, position) for row in rows]
            # A title over several columns stands in the first of them.
            for depth, title in enumerate(cells):
                if title:
                    spanning[depth:] = [title] + [""] * (len(rows) - depth - 1)
            lowest = max((depth for depth, title in enumerate(cells) if title), default=-1)
            self.stacks.append(list(dict.fromkeys(filter(None, spanning[: lowest + 1]))))
        self.own = [stack[-1] if stack else "" for stack in self.stacks]
        self.joined = [" ".join(stack) for stack in self.stacks]
        self.upper = len(rows) > 1 and not any(map(_NUMBER.fullmatch, rows[-1]))

    def find(self, name: str) -> list[int]:
        """The columns of this name. An exact match beats a loose one, and both a position."""
        exact, loose = " ".join(name.split()), plain(name)
        found = [i for i, title in enumerate(self.own) if title == exact]
        for titles in (self.own, self.joined):
            found = found or [i for i, title in enumerate(titles) if plain(title) == loose]
        if self.upper and not found:
            found = [i for i, stack in enumerate(self.stacks) if loose in map(plain, stack)]
        if not found and (position := _POSITION.fullmatch(name)):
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


def find_header(pages: Sequence[Page], options: ReadOptions) -> tuple[int, Header]:
    """The first rows that name every column, and which of the pages has them."""
    keys = _keys_sought(pages, options)
    if options.header_row == 0:
        index = max(range(len(pages)), key=lambda i: len(pages[i].get(1, (1, ()))[1]))
        titles = _Titles([[""] * len(pages[index].get(1, (1, ()))[1])])
        if missing := titles.missing(keys, options):
            raise InputError(
                f"there is no column {listing(missing)}: without a header, the columns are "
                f"called @1 to @{len(titles.own)}."
            )
        return index, _locate(titles, keys, options, 1, 0)
    names = [*keys, *options.count_titles]
    unnamed = options.header_row is None and all(re.fullmatch(r"[@0-9.]*@\d+", n) for n in names)
    unnamed = unnamed and bool(names)  # folders may give all the keys of records
    likeliest = None
    for index, first, last, rows in _candidates(pages, options.header_row):
        titles = _Titles(rows)
        missing = titles.missing(keys, options)
        if not missing:
            header = _locate(titles, keys, options, first, last)
            used = [*header.keys.values(), *header.counts.values()]
            if unnamed and not any(titles.own[max(*used, len(titles.own) > 1) :]):
                continue  # a title
            if options.header_row is None and used:
                _refuse_data_above(pages[index], header)
            if unnamed and not set(names) <= set(titles.own):
                _doubt_header(header, options)
            return index, _with_subtitles(pages[index], header, options)
        score = (-len(missing), -len(rows), sum(not t[0].isdigit() for t in titles.own if t))
        if likeliest is None or score > likeliest[0]:
            likeliest = score, first, titles, missing
    if likeliest is None:
        if options.header_row:
            raise InputError(f"row {options.header_row} is empty.")
        raise InputError(f"the first {HEADER_SEARCH} rows are empty; give --header-row.")
    _, row, titles, missing = likeliest
    shown = [title or f"@{position}" for position, title in enumerate(titles.joined, start=1)]
    raise InputError(
        f"there is no column {listing(missing)}. The likeliest header is row {row}, with "
        f"{listing(shown, most=40)}; --header-row names another, and @2 is the second column."
    )


def header_of(names: Sequence[str], options: ReadOptions) -> Header:
    """The header of a format that stores the names of its columns."""
    titles, keys = _Titles([names]), _keys_sought([{1: (1, names)}], options)
    if missing := titles.missing(keys, options):
        raise InputError(
            f"there is no column {listing(missing)}; the columns are {listing(names, most=40)}"
        )
    return _locate(titles, keys, options, 0, 0)


def _candidates(
    pages: Sequence[Page], header_row: int | None
) -> Iterator[tuple[int, int, int, list[Sequence[str]]]]:
    """Single records and then stacks of them: the page, the first and last row, the cells."""
    for height in range(1, _MAX_HEIGHT + 1):
        for first in pages[0]:
            for index in sorted(range(len(pages)), key=lambda i: -len(pages[i][first][1])):
                last, rows = first - 1, list[Sequence[str]]()
                while len(rows) < height and last + 1 in pages[index]:
                    last, cells = pages[index][last + 1]
                    if any(map(plain, cells)):
                        rows.append(cells)
                    elif not rows or last >= (header_row or 0):
                        break  # only a header that is said to go on can span an empty row
                if len(rows) == height and first <= (header_row or first) <= last:
                    yield index, first, last, rows


def _keys_sought(pages: Sequence[Page], options: ReadOptions) -> list[str]:
    """All, or in a public list the most that one row names, or else those that are positions."""
    keys = options.key_columns
    rows = [{plain(cell) for cell in cells} for page in pages for _, cells in page.values()]
    if not options.is_list:
        return [
            key for key in options.keys_among(set().union(*rows)) if key not in options.in_folders
        ]
    if options.is_join:  # a key that stands higher in a tall header must not be missed
        best = max(range(len(rows)), key=lambda i: len(rows[i] & {*map(plain, keys)}), default=0)
        rows = [set().union(*rows[max(best - _MAX_HEIGHT + 1, 0) : best + 1])]
    named = max(([k for k in keys if plain(k) in row] for row in rows), key=len, default=[])
    return named or list(filter(_POSITION.fullmatch, keys)) or keys


def _locate(titles: _Titles, names: list[str], options: ReadOptions, *rows: int) -> Header:
    keys = {name: titles.one(name) for name in (*names, *filter(titles.find, options.in_folders))}
    positions: list[int] = []
    for name in options.count_titles:
        ends = sorted(titles.one(end) for end in titles.ends(name, options.is_wide))
        positions += range(ends[0], ends[-1] + 1)
        for position in range(ends[0] + 1, ends[-1]):
            if titles.own[ends[0]] and not titles.own[position]:
                raise InputError(
                    f"--wide: column {position + 1} lies in {name!r} and has no title. If it is "
                    f"empty, list the ranges on either side; if not, add it as @{position + 1}"
                )
    labels = list(options.count_titles)
    if options.is_wide:
        labels = [titles.own[position] or f"@{position + 1}" for position in positions]
        if len(set(labels)) < len(labels):
            labels = [titles.joined[position] or f"@{position + 1}" for position in positions]
    seen: dict[int, str] = {}
    for name, position in [*keys.items(), *zip(labels, positions, strict=True)]:
        if position in seen:
            raise InputError(
                f"{seen[position]!r} and {name!r} name the same column, which can be one key "
                "or hold counts, but not both or twice"
            )
        seen[position] = name
    if len(set(labels)) < len(labels):
        twice = next(label for label in labels if labels.count(label) > 1)
        raise InputError(f"two columns of --wide are both called {quote(twice)}; rename one")
    counts = dict(zip(labels, positions, strict=True))
    return Header(rows[0], rows[1], titles.own, keys, counts, options.reads_counts, options.records)


def _with_subtitles(page: Page, header: Header, options: ReadOptions) -> Header:
    """Take in the rows below that hold no keys but further titles, such as units."""
    while not (options.records or options.in_folders or options.is_join):
        last, cells = page.get(header.last_row + 1, _NONE)
        keys = {i: _title_at(cells, i) for i in header.keys.values()}
        # Some offices number their columns: (1), (2), (3).
        numbered = all(title == f"({i + 1})" for i, title in enumerate(cells)) and len(cells) > 1
        if not last or not (numbered or all(keys[i] in ("", header.titles[i]) for i in keys)):
            break
        for name, i in header.counts.items():
            spans = (
                _title_at(cells, i)
                and _title_at(cells, i + 1)
                and not _title_at(header.titles, i + 1)
            )
            if spans and f"@{i + 1}" not in options.count_titles:
                raise InputError(
                    f"{quote(name)} stands over several columns, which row {last} calls "
                    f"{listing(filter(plain, cells[i : i + 2]))}, ...; name those instead"
                )
        counts = [_title_at(cells, i) for i in header.counts.values()]
        if any(_is_count(text, options) for text in counts):
            break
        header = replace(header, last_row=last)
    if options.reads_counts and header.keys:
        _doubt_numbering(page, header)
    return header


def _doubt_numbering(page: Page, header: Header) -> None:
    """A row such as 1, 2, 3 or A, B, 1 may be data, so it stays: no count may decide that."""
    filled = [page[row] for row in page if row > header.last_row and any(map(plain, page[row][1]))]
    (last, cells), (_, next_cells) = [*filled, _NONE, _NONE][:2]
    first = _title_at(next_cells, next(iter(header.keys.values())))
    others = [i for i in range(len(next_cells)) if i not in header.counts.values()]
    is_alike = first in cells or all(len(_title_at(next_cells, i)) < 2 for i in others)
    if _is_numbering(cells, header.titles) and not is_alike:
        warn(
            f"row {last} ({listing(cells, most=4)}) is counted, but it may only number the "
            f"columns; if so, give --header-row {last}",
            TotalWarning,
        )


def _is_count(text: str, options: ReadOptions) -> bool:
    if text in options.zero_marks or (_NUMBER.fullmatch(text) and text[0] not in "(['"):
        return True
    return bool(pl.select(could_be_count(pl.lit(text), options.zero_marks)).item())


def _refuse_data_above(page: Page, header: Header) -> None:
    """Sorting a sheet can carry its header down among the rows, which must not pass for titles."""
    titled = [position for position, title in enumerate(header.titles) if title]
    position = [*header.keys.values(), *header.counts.values()][-1]
    for row, (last, cells) in page.items():
        has_number = re.fullmatch(r"[-−]?\d[\d\s.,']*", _title_at(cells, position))
        is_full = len(cells) == len(header.titles) and all(_title_at(cells, i) for i in titled)
        is_data: object = is_full and titled[1:] and has_number
        if header.of_records:
            has_keys = all(_title_at(cells, i) for i in header.keys.values())
            is_data = has_keys and (not titled[1:] or len(list(filter(plain, cells))) > 1)
        if last < header.first_row and is_data:
            raise InputError(
                f"row {row} looks like data, but the header is below it, in row "
                f"{header.first_row}. Move the header to the top, or skip what is above it: "
                f"--header-row {header.first_row}."
            )


def _doubt_header(header: Header, options: ReadOptions) -> None:
    """Positions alone do not show that a row is the header, and not the first of the table."""
    row = f"row {header.first_row} ({listing(filter(None, header.titles), most=4)})"
    counts = [header.titles[position] for position in header.counts.values()]
    has_keys = any(header.titles[position] for position in header.keys.values())
    has_count = any(_is_count(title, options) for title in counts)
    if options.records or (has_keys and has_count):
        raise InputError(
            f"{row} may be the header or data. Give the header's row, as in "
            f"--header-row {header.first_row}, or --header-row 0 if there is none."
        )
    warn(f"{row} is taken for the header; --header-row names another, or 0 for none", TotalWarning)


def _is_numbering(row: Sequence[str], titles: Sequence[str]) -> bool:
    """Whether a row reads 1, 2, 3 or A, B, 1 below all the titles."""
    marks = [mark for cell in row if (mark := plain(cell))]
    letters = "".join(filter(str.isalpha, marks))
    numbers = [str(i + 1) for i in range(len(marks) - len(letters))]
    return (
        len(marks) > 2
        and marks == [*letters, *numbers]
        and letters in ("abcd"[: len(letters)], "абвг"[: len(letters)])
        and all(_title_at(row, i) for i, title in enumerate(titles) if plain(title))
    )


def _title_at(row: Sequence[str], position: int) -> str:
    text = row[position] if position < len(row) else ""
    return " ".join(text.split()) if text and plain(text) else ""
