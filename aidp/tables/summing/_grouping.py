"""Which counts of one part go into which sum, in the coarsest marginal that can say so."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.files import (
    ReleasedPart,
    columns_of,
    is_csv,
    number_rows,
    one_of_each,
    reading,
    row_keys,
    scan,
    unguarded,
)
from aidp.tables.model import SPACES, Marginal, listing, more, quote
from aidp.tables.model.keys import Coded
from aidp.tables.reading import Condition, as_frame, as_keys, as_text, encode_all

Columns = Mapping[str, Coded]


class Join:
    """`keys` are the columns that it shares with the release, and `own` those that are asked for.

    Every column is numbered as text. `found` marks the rows that some part has matched.
    """

    def __init__(
        self, table: Any, keys: Sequence[str], wanted: Collection[str], weight: str | None
    ) -> None:
        self._is_csv = isinstance(table, str | os.PathLike) and is_csv(Path(table))
        self._rows = _read(table, [*keys, *wanted, *filter(None, [weight])], keys)
        shared = [name for name in keys if name in self._rows.columns]
        own = [name for name in self._rows.columns if name in wanted and name not in keys]
        coded = encode_all([as_text(self._rows[name]) for name in (*shared, *own)])
        self.keys = dict(zip(shared, coded, strict=False))
        self.own = dict(zip(own, coded[len(shared) :], strict=True))
        self.types = {name: self._rows[name].dtype for name in own}
        self.weights = None if weight is None else _weights(self._rows[weight])
        self.found = np.zeros(self._rows.height, bool)
        self._own_rows = self._rows.select(own) if set(self.types.values()) - {pl.String} else None
        del self._rows

    def places(self, name: str, known: pl.Series) -> Indices:
        """For each distinct key of a column, its place among the release's, or −1."""
        names = self.keys[name].names
        places = _places_among(names, known)
        # A table made from a released CSV file has the apostrophes that guard its keys.
        if self._is_csv and not (plain := unguarded(names)).equals(names):
            restored = _places_among(plain, known)
            places = restored if (restored >= 0).sum() > (places >= 0).sum() else places
        return places

    def labels(self, name: str, rows: Indices) -> pl.Series:
        """The values of one of the user's own columns, in their own type."""
        if self._own_rows is not None:
            return self._own_rows[name].gather(rows)
        return labels(self.own[name], rows).alias(name)

    def describe(self, row: int, own: Sequence[str] = ()) -> str:
        columns = self.keys | {name: self.own[name] for name in own}
        at = np.array([row])
        return row_keys(pl.DataFrame({name: labels(c, at) for name, c in columns.items()}), 0)

    def check_found(self, rows: Indices, examples: Mapping[str, str]) -> None:
        """`examples` has one of the release's own keys for each column."""
        if (missing := rows[~self.found[rows]]).size:
            example = ", ".join(f"{name}={quote(examples[name])}" for name in self.keys)
            raise InputError(
                f"the release has no cell with {self.describe(int(missing[0]))}, which the join "
                f"table lists{more(missing.size)}. Keys are compared as text, and the release's "
                f"are like {example}"
            )


def labels(column: Coded, rows: Indices) -> pl.Series:
    return column.names.replace("", None).gather(column.codes[rows])


def _read(table: Any, needed: Sequence[str], keys: Sequence[str]) -> pl.DataFrame:
    """Those of the `needed` columns that the table has, which must be all but some `keys`."""
    if isinstance(table, str | os.PathLike):
        path = Path(table)
        with reading(path):
            rows = scan(path)
            titles = rows.collect_schema().names()
            pairs = zip(titles, columns_of(path), strict=True)
            names = [title if title in needed else restored for title, restored in pairs]
            _check_names(names, needed, keys)
            chosen = [pl.nth(i).alias(name) for i, name in enumerate(names) if name in needed]
            frame = rows.select(chosen).collect()
        if is_csv(path) and (blank := _blank_lines(frame)).any():
            frame = frame.filter(~blank)
    else:
        table = as_frame(table, "join")
        _check_names(names := list(map(str, table.columns)), needed, keys)
        is_polars = isinstance(table, pl.DataFrame)
        frame = pl.DataFrame(
            as_keys(table.to_series(i) if is_polars else table.iloc[:, i]).alias(name)
            for i, name in enumerate(names)
            if name in needed
        )
    if frame.is_empty():
        raise InputError("the join table has no rows")
    return frame


def _blank_lines(frame: pl.DataFrame) -> pl.Series:
    return frame.select(pl.all_horizontal(pl.all().is_null())).to_series()


def _check_names(names: Sequence[str], needed: Sequence[str], keys: Sequence[str]) -> None:
    if not set(names) & set(keys):
        raise InputError(
            f"the join table has none of the release's keys ({listing(keys, 30)}); its columns "
            f"are {listing(names, 30)}"
        )
    for name in needed:
        if name not in (*names, *keys):
            raise InputError(
                f"there is no column {name!r}; the release's keys are {listing(keys, 30)} and "
                f"the join table has {listing(names, 30)}"
            )
        if names.count(name) > 1:
            raise InputError(f"the join table has two columns called {name!r}")


def _weights(column: pl.Series) -> Floats:
    given = column if column.dtype.is_numeric() or column.dtype == pl.Boolean else as_text(column)
    given = given.str.strip_chars(SPACES) if given.dtype == pl.String else given
    weights = given.cast(pl.Float64, strict=False).to_numpy()
    sizes = np.abs(weights)
    if not (good := (sizes == 0) | ((sizes > 1e-100) & (sizes < 1e100))).all():
        value = column[int(good.argmin())]
        raise InputError(
            f"the weight {column.name!r} must be a number such as 1, -1 or 0.25, got "
            f"{'a blank' if value is None else quote(value)}{more(int((~good).sum()))}"
        )
    return weights


class Entries(NamedTuple):
    """Entry i adds `weights[i]` times a count of the marginal to a sum. `keys` names the sums."""

    marginal: Marginal
    keys: list[pl.Series]
    size: int
    sums: Indices
    counts: Indices
    weights: Floats


@dataclass
class Grouping:
    """One question, put to each part in turn. It notes what only all of them together can tell."""

    by: Sequence[str]
    where: Sequence[Condition]
    join: Join | None

    def __post_init__(self) -> None:
        self.matched: set[Condition] = set()
        self.examples: dict[str, str] = {}
        self.shared = list(self.join.keys) if self.join else []
        self.rows = np.zeros(1, np.intp)  # without a join, one row matches every cell
        if self.join:
            self.rows = np.flatnonzero(self._passes(self.join.own, self.join.found.size))
        self.namesakes: list[pl.DataFrame] = []

    def entries(self, part: ReleasedPart) -> Entries:
        marginal, areas, categories = self._columns(part)
        nodes = part.keys.table.areas(marginal)
        groups = part.keys.table.categories.size(marginal.attributes)
        self.examples = {name: c.names[-1] for name, c in {**areas, **categories}.items()}
        row, node, group = self._matches(areas, nodes, categories, groups)
        if self.where:
            kept = self._passes(areas, nodes)[node] & self._passes(categories, groups)[group]
            row, node, group = row[kept], node[kept], group[kept]
        self._note_namesakes(part, marginal.level, node)

        own = self.join.own if self.join else {}
        sources = [(own, row), (areas, node), (categories, group)]
        columns = [(name, c[name], at) for name in self.by for c, at in sources if name in c]
        sums, size = number_rows([Coded(c.names, c.codes[at]) for _, c, at in columns], row.size)
        size = size if row.size else 0
        first = one_of_each(sums, size)
        keys = [
            self.join.labels(name, at[first])
            if self.join and name in own
            else labels(column, at[first]).alias(name)
            for name, column, at in columns
        ]
        counts, weights = group * nodes + node, np.ones(row.size)
        if self.join and self.join.weights is not None:
            weights = self.join.weights[row]
        elif self.join:
            self._refuse_repeats(self.join, row, sums, counts, groups * nodes)
        return Entries(marginal, keys, size, sums, counts, weights)

    def _columns(self, part: ReleasedPart) -> tuple[Marginal, Columns, Columns]:
        """The marginal, and the named keys of each of its areas and groups of categories."""
        keys, settings = part.keys, part.settings
        named = {*self.by, *self.shared, *(condition.column for condition in self.where)}
        levels = {name: i for i, name in enumerate(settings.levels, 1) if name in named}
        overlays = {
            n: c for n, c in zip(settings.overlay, keys.overlays, strict=True) if n in named
        }
        level = keys.tree.depth if overlays else max([settings.root, *levels.values()])
        attributes = frozenset(a for a, name in enumerate(settings.by) if name in named)
        areas = {
            name: Coded(
                keys.nodes[i - 1].names, keys.tree.spread(keys.nodes[i - 1].codes, i, level)
            )
            for name, i in levels.items()
        }
        categories = {
            settings.by[a]: Coded(keys.categories[a], keys.table.categories.codes(attributes, a))
            for a in sorted(attributes)
        }
        return Marginal(level, attributes), areas | overlays, categories

    def _matches(
        self, areas: Columns, nodes: int, categories: Columns, groups: int
    ) -> tuple[Indices, Indices, Indices]:
        """Each row of the join with each area and group of categories that it names."""
        rows, places = self.rows, {}
        for name, column in (self.join.keys if self.join else {}).items():
            assert self.join
            places[name] = self.join.places(name, {**areas, **categories}[name].names)
            if (places[name] < 0).any():  # most rows may be for other parts
                rows = rows[places[name][column.codes[rows]] >= 0]

        def paired(rows: Indices, columns: Columns, size: int) -> tuple[Indices, Indices]:
            both = []
            for name in places.keys() & columns.keys():
                assert self.join
                own, names = columns[name].codes, columns[name].names
                wanted = places[name].astype(own.dtype)[self.join.keys[name].codes[rows]]
                both.append(Coded(names, np.concatenate([own, wanted])))
            number, count = number_rows(both, size + rows.size)
            return _equal_pairs(number[size:], number[:size], count)

        which, node = paired(rows, areas, nodes)
        row, group = rows[which], np.zeros(which.size, np.intp)
        if categories:
            which, group = paired(row, categories, groups)
            row, node = row[which], node[which]
        if self.join:
            self.join.found[row] = True
        return row, node, group

    def _passes(self, columns: Columns, size: int) -> NDArray[np.bool_]:
        """In every column, one of the wanted values and no unwanted one."""
        passes = np.ones(size, bool)
        for name, column in columns.items():
            if own := [condition for condition in self.where if condition.column == name]:
                names = column.names.str.strip_chars(SPACES)
                self.matched.update(c for c in own if (names == c.value).any())
                allowed = ~names.is_in([c.value for c in own if not c.keep])
                if wanted := [c.value for c in own if c.keep]:
                    allowed &= names.is_in(wanted)
                passes &= allowed.to_numpy()[column.codes]
        return passes

    def _note_namesakes(self, part: ReleasedPart, level: int, node: Indices) -> None:
        """A key is unique only under its parent, so one that comes alone may mean several areas."""
        levels = part.settings.levels
        named = [name for name in levels if name in (*self.by, *self.shared)]
        if not named or len(named) == (depth := levels.index(named[-1]) + 1):
            return
        above = part.keys.tree.spread(np.arange(part.keys.tree.sizes[depth]), depth, level)
        used = np.flatnonzero(np.bincount(above[node]))
        self.namesakes.append(part.keys.areas(depth)[used].drop_nulls(named[-1]).select(named))

    def _refuse_repeats(
        self, join: Join, row: Indices, sums: Indices, counts: Indices, size: int
    ) -> None:
        if np.bincount(counts).max(initial=0) < 2:
            return
        pairs = sums * size + counts
        ordered = np.sort(pairs)
        if (twice := ordered[1:][ordered[1:] == ordered[:-1]]).size:
            first = int(row[(pairs == twice[0]).argmax()])
            keys = join.describe(first, [name for name in self.by if name in join.own])
            raise InputError(
                f"the join table lists {keys} twice, so its cells would count twice; remove the "
                "repeats, or give each row a weight"
            )


def _places_among(names: pl.Series, known: pl.Series) -> Indices:
    """The place of each name among the `known` ones, or −1. Both are sorted and distinct."""
    if names.equals(known):
        return np.arange(len(names))
    places = known.search_sorted(names).clip(upper_bound=len(known) - 1)
    return np.where(
        (known.gather(places) == names).to_numpy(), places.to_numpy().astype(np.intp), -1
    )


def _equal_pairs(wanted: Indices, offered: Indices, count: int) -> tuple[Indices, Indices]:
    """Every pair of a place in `wanted` and one in `offered` with the same number below `count`."""
    sizes = np.bincount(offered, minlength=count)
    if sizes.max() == 1 == sizes.min():
        return np.arange(wanted.size), one_of_each(offered, count)[wanted]
    repeats, firsts = sizes[wanted], (np.cumsum(sizes) - sizes)[wanted]
    left = np.repeat(np.arange(wanted.size), repeats)
    right = np.arange(left.size) + (firsts - np.cumsum(repeats) + repeats)[left]
    return left, np.argsort(offered, kind="stable")[right]
