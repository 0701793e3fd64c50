"""Which counts of one part go into which sum, in the coarsest marginal that can say so."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.files import ReleasedPart, number_rows, one_of_each, row_keys
from aidp.tables.model import SPACES, Marginal, TableShape, listing, warn
from aidp.tables.model.keys import Coded
from aidp.tables.reading import Condition
from aidp.tables.summing._join import Join, RowIndex, labels

Columns = Mapping[str, Coded]


class Entries(NamedTuple):
    """Entry i adds `weights[i]` times a count of the marginal to one of `size` sums."""

    marginal: Marginal
    size: int
    sums: Indices
    counts: Indices
    weights: Floats

    def of_totals(self, table: TableShape, coarser: Marginal) -> "Entries | None":
        """The same sums of a coarser marginal, if each weighs all of a total's counts alike."""
        owners = table.owners(self.marginal, coarser)
        rows = sparse.coo_array((self.weights, (self.sums, self.counts)), (self.size, owners.size))
        rows.sum_duplicates()
        sums, totals = rows.row.astype(np.intp), owners[rows.col]
        _, first, pair, touched = np.unique(
            sums * owners.size + totals, return_index=True, return_inverse=True, return_counts=True
        )
        are_whole = (touched == np.bincount(owners)[totals[first]]).all()
        if are_whole and (rows.data == rows.data[first][pair]).all():
            return Entries(coarser, self.size, sums[first], totals[first], rows.data[first])
        return None


class Grouping:
    """One question, put to each part in turn. `finish` tells what only all of them can show."""

    def __init__(self, by: Sequence[str], where: Sequence[Condition], join: Join | None) -> None:
        self.by, self.where, self.join = by, where, join
        self._matched: set[Condition] = set()
        self._examples: dict[str, str] = {}
        self._with_blanks: set[str] = set()
        self._areas_used: dict[tuple[str, ...], list[pl.DataFrame]] = defaultdict(list)
        self._shared = join.keys if join else {}
        self._rows = np.zeros(1, np.intp)  # without a join, one row matches every cell
        if join:
            self._rows = np.flatnonzero(self._passes(join.own, join.found.size)).astype(np.int32)
        self._index = RowIndex(self._shared, self._rows)

    def entries(self, part: ReleasedPart) -> tuple[list[pl.Series], Entries]:
        """The keys that name the part's sums, and what each is made of."""
        table, join = part.keys.table, self.join
        marginal, areas, categories = self._columns(part)
        nodes, groups = table.areas(marginal), table.categories.size(marginal.attributes)
        for name, column in {**areas, **categories}.items():
            self._examples[name] = column.names[-1]
            self._with_blanks.update([name] * column.has_blank)
        row, node, group = self._matches(areas, nodes, categories, groups)
        self._note_areas(part, marginal.level, areas, np.bincount(node, minlength=nodes) > 0)
        if self.where:
            kept = self._passes(areas, nodes)[node] & self._passes(categories, groups)[group]
            row, node, group = row[kept], node[kept], group[kept]

        own = join.own if join else {}
        sources = [(own, row), (areas, node), (categories, group)]
        columns = [(name, c[name], at) for name in self.by for c, at in sources if name in c]
        sums, size = number_rows([Coded(c.names, c.codes[at]) for _, c, at in columns], row.size)
        size = size if row.size else 0
        first = one_of_each(sums, size)
        keys = [
            join.labels(name, at[first])
            if join and name in own
            else labels(column, at[first]).alias(name)
            for name, column, at in columns
        ]
        counts, weights = group * nodes + node, np.ones(row.size)
        if join and join.weights is not None:
            weights = join.weights[row]
        elif join:
            self._refuse_repeats(join, row, sums, counts, groups * nodes)
        return keys, Entries(marginal, size, sums, counts, weights)

    def finish(self, levels: Sequence[str]) -> None:
        if self.join:
            self.join.check_found(self._rows, self._examples)
            self.join.doubt_empty_rows(self._with_blanks)
        for condition in self.where:
            if condition not in self._matched:
                raise InputError(
                    f"--where {condition}: no {condition.column!r} is {condition.value!r}. Keys "
                    "are compared as text: for a range or a list, repeat --where or use --join"
                )
        for names, frames in self._areas_used.items():
            areas = pl.concat(frames).unique(maintain_order=True).select(names)
            if (twice := areas.is_duplicated()).any():
                above = [name for name in levels[: levels.index(names[-1])] if name not in names]
                is_dropped = {c.keep for c in self.where if c.column == names[-1]} == {False}
                warn(
                    f"several areas have {row_keys(areas, twice.arg_true()[0])}, and are "
                    f"{'taken' if is_dropped else 'summed'} together; to tell them apart, also "
                    f"name {listing(above)}"
                )

    def _columns(self, part: ReleasedPart) -> tuple[Marginal, Columns, Columns]:
        """The marginal, and the named keys of each of its areas and groups of categories."""
        keys, settings = part.keys, part.settings
        named = {*self.by, *self._shared, *(condition.column for condition in self.where)}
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
        join, index = self.join, self._index
        node, number = np.arange(nodes), np.zeros(nodes, np.intp)
        for name, column in areas.items():
            if join and name in join.keys:
                kept, number = index.narrow(number, name, join.codes(name, column)[node])
                node = node[kept]
        group = np.tile(np.arange(groups), node.size)
        node, number = np.repeat(node, groups), np.repeat(number, groups)
        for name, column in categories.items():
            if join and name in join.keys:
                kept, number = index.narrow(number, name, join.codes(name, column)[group])
                node, group = node[kept], group[kept]
        which, row = index.rows(number)
        if join:
            join.found[row] = True
        return row, node[which], group[which]

    def _passes(self, columns: Columns, size: int) -> NDArray[np.bool_]:
        """In every column, one of the wanted values and no unwanted one."""
        passes = np.ones(size, bool)
        for name, column in columns.items():
            if own := [condition for condition in self.where if condition.column == name]:
                self._matched.update(c for c in own if _among(column, [c.value]).any())
                allowed = ~_among(column, [c.value for c in own if not c.keep])
                if wanted := [c.value for c in own if c.keep]:
                    allowed &= _among(column, wanted)
                passes &= allowed[column.codes]
        return passes

    def _note_areas(
        self, part: ReleasedPart, level: int, areas: Columns, matched: NDArray[np.bool_]
    ) -> None:
        """A key is unique only under its parent, so one that comes alone may mean several areas."""
        levels, tree = part.settings.levels, part.keys.tree
        named = [name for name in levels if name in (*self.by, *self._shared)]
        for depth, name in enumerate(levels, 1):
            values = [c.value for c in self.where if c.column == name]
            names = (*(above for above in levels[: depth - 1] if above in named), name)
            if len(names) == depth or not (name in named[-1:] or (values and name not in named)):
                continue
            if name in named:
                used = matched & self._passes(areas, matched.size)
            else:  # the areas that a condition keeps or drops
                others = {other: column for other, column in areas.items() if other != name}
                used = matched & self._passes(others, matched.size)
                used &= _among(areas[name], values)[areas[name].codes]
            nodes = np.unique(tree.spread(np.arange(tree.sizes[depth]), depth, level)[used])
            self._areas_used[names].append(part.keys.areas(depth)[nodes].drop_nulls(name))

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


def _among(column: Coded, values: Sequence[str]) -> NDArray[np.bool_]:
    """For each of its distinct keys."""
    return column.names.str.strip_chars(SPACES).is_in(values).to_numpy()
