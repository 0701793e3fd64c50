"""Which counts of one part go into which sum, in the coarsest marginal that can say so."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.loading._join import Join, labels
from aidp.tables.loading._numbering import combine, matches, one_of_each
from aidp.tables.loading._part import Part
from aidp.tables.model import SPACES, Marginal
from aidp.tables.model.keys import Coded
from aidp.tables.reading import Condition

Columns = Mapping[str, Coded]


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

    def entries(self, part: Part) -> Entries:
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
        sums, size = combine([Coded(c.names, c.codes[at]) for _, c, at in columns], row.size)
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

    def _columns(self, part: Part) -> tuple[Marginal, Columns, Columns]:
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
            number, count = combine(both, size + rows.size)
            return matches(number[size:], number[:size], count)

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

    def _note_namesakes(self, part: Part, level: int, node: Indices) -> None:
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
