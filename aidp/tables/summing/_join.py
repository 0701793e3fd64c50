"""A user's own table, which puts the release's cells into groups and may weigh them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.files import Published, guarded, one_of_each, row_keys
from aidp.tables.model import SPACES, listing, more, plain, plural, quote, warn
from aidp.tables.model.keys import Coded
from aidp.tables.reading import as_text, encode_all, loosely, rank, read_join_table

# Some places of an array. A slice takes all of them without a copy.
Some = Indices | slice


class Join:
    """`keys` are the columns that it shares with the release, and `own` those that are asked for.

    Every column is numbered as text. `found` marks the rows that some part has matched.
    """

    def __init__(
        self,
        source: Any,
        release: Published,
        wanted: Sequence[str],
        weight: str | None,
        *,
        skip: bool,
    ) -> None:
        keys, self._skip = release.certificate.keys, skip
        own = [name for name in dict.fromkeys(wanted) if name not in keys]
        rows, self._empty_rows = _read(source, keys, own, [weight] if weight else [])
        shared = [name for name in keys if name in rows.columns]
        coded = encode_all([as_text(rows[name]) for name in (*shared, *own)])
        coded = _trimmed(coded, release)
        self.keys = dict(zip(shared, coded, strict=False))
        self.own = dict(zip(own, coded[len(shared) :], strict=True))
        self.weights = None if weight is None else _weights(rows[weight])
        self.found = np.zeros(rows.height, bool)
        self._typed = {name: rows[name] for name in own if rows[name].dtype != pl.String}
        self._loose = {name: _loosely(c.names).sort() for name, c in self.keys.items() if skip}
        self._near_misses: list[str] = []
        self._guarded = {n for n, c in self.keys.items() if c.names.str.starts_with("'").any()}

    def codes(self, name: str, column: Coded) -> Indices:
        """The keys in one of a part's columns, as this table numbers them, or −1."""
        places = _places_among(column.names, self.keys[name].names)
        if name in self._guarded:  # it may have been made from a released CSV file
            others = _places_among(guarded(column.names), self.keys[name].names)
            places = others if (others >= 0).sum() > (places >= 0).sum() else places
        if self._skip:  # a misspelt key would be left out among the foreign ones
            unnamed = column.names.filter(places < 0)
            alike = unnamed.filter(_places_among(_loosely(unnamed), self._loose[name]) >= 0)
            self._near_misses += alike.to_list()
        return places.astype(np.int32)[column.codes]

    def labels(self, name: str, rows: Indices) -> pl.Series:
        """The values of one of the user's own columns, in their own type."""
        if name in self._typed:
            return self._typed[name].gather(rows)
        return labels(self.own[name], rows).alias(name)

    def describe(self, row: int, own: Sequence[str] = ()) -> str:
        columns = self.keys | {name: self.own[name] for name in own}
        at = np.array([row])
        return row_keys(pl.DataFrame({name: labels(c, at) for name, c in columns.items()}), 0)

    def check_found(self, rows: Indices, examples: Mapping[str, str]) -> None:
        """`examples` has one of the release's own keys for each column."""
        if not (missing := rows[~self.found[rows]]).size:
            return
        first = self.describe(int(missing[0]))
        if self._skip and missing.size < rows.size:
            warn(
                f"left out {missing.size:,} of the join table's {plural(rows.size, 'row')}, for "
                f"which the release has no cell; the first has {first}"
            )
            if near_misses := listing(dict.fromkeys(self._near_misses)):
                warn(
                    f"the release has {near_misses}, which the join table seems to spell in "
                    "another way; those cells are in no sum until it is corrected"
                )
            return
        example = ", ".join(f"{name}={quote(examples[name])}" for name in self.keys)
        remedy = ". To leave such rows out, give --skip-unmatched (skip_unmatched=True in Python)"
        raise InputError(
            f"the release has no cell with {first}, which the join table lists"
            f"{more(missing.size)}. Keys are compared as text, and the release's are like "
            f"{example}{remedy if missing.size < rows.size else ''}"
        )

    def doubt_empty_rows(self, with_blanks: set[str]) -> None:
        """Some programs write a row of missing keys as an empty line."""
        if not self._empty_rows or not with_blanks >= self.keys.keys():
            return
        if not np.all([column.blank() for column in self.keys.values()], axis=0).any():
            warn(
                f"skipped {plural(self._empty_rows, 'empty row')} of the join table, though the "
                f"release has cells with a blank {listing(self.keys)}; to include those, give "
                "their row some text in another column"
            )


class RowIndex:
    """Finds rows by their keys, one column after another, in time that the table's length hardly
    affects. So a folder's parts do not each pay for the whole table.

    The rows that agree in the columns so far have one number. `narrow` goes on to the next column.
    """

    def __init__(self, columns: Mapping[str, Coded], rows: Indices) -> None:
        self._steps: dict[str, tuple[int, Indices]] = {}
        numbers, count = np.zeros(rows.size, np.intp), 1
        for name, column in columns.items():
            width = len(column.names)
            numbers *= width
            numbers += column.codes[rows]
            pairs, numbers[:] = rank(numbers, count * width)
            self._steps[name], count = (width, pairs), pairs.size
        self._sizes: Indices | None = None
        if count == rows.size:  # as in most tables, no two rows have the same keys
            self._rows = rows[one_of_each(numbers, count)]
        else:
            self._rows = rows[np.argsort(numbers, kind="stable")]
            self._sizes = np.bincount(numbers, minlength=count)
            self._starts = np.cumsum(self._sizes) - self._sizes

    def narrow(self, numbers: Indices, name: str, codes: Indices) -> tuple[Some, Indices]:
        """Which of the `numbers` some row continues with those `codes`, and their new numbers."""
        width, pairs = self._steps[name]
        if not pairs.size:
            return pairs, pairs
        wanted = numbers * width
        wanted += codes
        places = np.searchsorted(pairs, wanted)
        is_kept = (codes >= 0) & (pairs.take(places, mode="clip") == wanted)
        kept = slice(None) if is_kept.all() else np.flatnonzero(is_kept)
        return kept, places[kept]

    def rows(self, numbers: Indices) -> tuple[Some, Indices]:
        """After the last column: each pair of a place in `numbers` and a row with that number."""
        if self._sizes is None:
            return slice(None), self._rows[numbers]
        repeats = self._sizes[numbers]
        which = np.repeat(np.arange(numbers.size), repeats)
        shifts = self._starts[numbers] - (np.cumsum(repeats) - repeats)
        return which, self._rows[np.arange(which.size) + shifts[which]]


def labels(column: Coded, rows: Indices) -> pl.Series:
    return column.names.gather(column.codes[rows]).replace("", None)


def _read(
    source: Any, keys: Sequence[str], own: list[str], weight: list[str]
) -> tuple[pl.DataFrame, int]:
    """Any of the `keys`, and all the other columns. It also counts the empty rows."""
    others = list(dict.fromkeys([*own, *weight]))
    # A table that was made from a released CSV file has an apostrophe before a title such as =x.
    marked = guarded(pl.Series(names := [*keys, *others]))
    aliases = {title: name for title, name in zip(marked, names, strict=True) if title not in names}
    rows, titles, empty_rows = read_join_table(source, keys, [*others, *aliases], weight)
    used = {plain(name) for name in rows.columns}
    rows = rows.rename({t: n for t, n in aliases.items() if t in rows and n not in rows})
    if not set(rows.columns) & set(keys):
        raise InputError(
            f"the join table has none of the release's keys ({listing(keys, 30)}); its columns "
            f"are {listing(titles, 30)}. Give the one that holds a key that key's title"
        )
    for name in others:
        if name not in rows:
            raise InputError(
                f"there is no column {name!r}; the release's keys are {listing(keys, 30)} and "
                f"the join table has {listing(titles, 30)}"
            )
    if rows.is_empty():
        raise InputError("the join table has no rows")
    for key in keys:
        if key in rows:
            alike = [title for title in titles if plain(title) == plain(key)]
            alike = [title for title in alike if title != key and len(alike) > 1]
        else:
            alike = [t for t in titles if plain(t) not in used and _resembles(t, key)]
        if alike:
            warn(
                f"the join table's {listing(alike)} is not used; if it holds the release's "
                f"{key!r}, give it that title"
            )
    return rows, empty_rows


def _trimmed(columns: list[Coded], release: Published) -> list[Coded]:
    """Without the spaces around their text, unless the release's keys of that name have some."""

    def is_padded(names: pl.Series) -> bool:
        return (names.str.strip_chars(SPACES) != names).any()

    def trim(column: Coded) -> Coded:
        (trimmed,) = encode_all([column.names.str.strip_chars(SPACES)])
        return Coded(trimmed.names, trimmed.codes[column.codes])

    padded = {column.names.name for column in columns if is_padded(column.names)}
    for part in release.parts() if padded & {*release.certificate.keys} else ():
        areas = [column.names for column in (*part.keys.nodes, *part.keys.overlays)]
        padded -= {names.name for names in (*areas, *part.keys.categories) if is_padded(names)}
    return [trim(column) if column.names.name in padded else column for column in columns]


def _loosely(names: pl.Series) -> pl.Series:
    """A spreadsheet also drops the zeros before a code."""
    return pl.select(loosely(pl.lit(names), accents=False).str.strip_chars_start("0")).to_series()


def _resembles(title: str, key: str) -> bool:
    """As 'Towns', 'town_name' and 'TownCode' do 'town', and 'percentage' does not 'age'."""

    def words(text: str) -> str:
        return " ".join(re.findall(r"[^\W_]+", plain(re.sub(r"([a-z])([A-Z])", r"\1 \2", text))))

    one, other = words(title), words(key)
    return bool(one and other) and (f" {other}" in f" {one}" or f" {one} " in f" {other} ")


def _weights(column: pl.Series) -> Floats:
    given = column if column.dtype.is_numeric() or column.dtype == pl.Boolean else as_text(column)
    given = given.str.strip_chars(SPACES) if given.dtype == pl.String else given
    weights = given.cast(pl.Float64, strict=False).to_numpy()
    sizes = np.abs(weights)
    if not (good := (sizes == 0) | ((sizes > 1e-100) & (sizes < 1e100))).all():
        value = column[int(good.argmin())]
        raise InputError(
            f"the weight {column.name!r} must be a number such as 1, -1 or 0.25, got "
            f"{'a blank' if value in (None, '') else quote(value)}{more(int((~good).sum()))}"
        )
    return weights


def _places_among(names: pl.Series, known: pl.Series) -> Indices:
    """The place of each name among the `known` ones, which are sorted and distinct, or −1."""
    if names.equals(known):
        return np.arange(len(names))
    places = known.search_sorted(names).clip(upper_bound=len(known) - 1)
    return np.where(
        (known.gather(places) == names).to_numpy(), places.to_numpy().astype(np.intp), -1
    )
