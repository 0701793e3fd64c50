"""A checked table: a tree of areas, crossed with the categories of any attributes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._tree import Hierarchy
from aidp._validation import Floats, Indices
from aidp.tables._counts import Counts
from aidp.tables.model import Marginal, Provenance, TableShape, limits
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading._refusals import Remedies
from aidp.tables.reading.cells._domain import find_combinations, number_combinations
from aidp.tables.reading.cells._key_numbering import Mask, Positions, detached

# Equal sums of real values may differ by this fraction, once they are added as doubles.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Tally:
    """What became of the input's rows. It is for the curator, and never goes into an output."""

    read: int
    dropped: int
    total: int | Decimal | None  # None if the counts were not read
    capped: int | None = None  # of the dropped rows, those beyond a person's cap, if there is one
    added_areas: int = 0  # those of the public lists that have no row
    added_categories: frozenset[tuple[str, str]] = frozenset()  # likewise, each with its attribute
    negative: float = 0  # the sum of the sizes of the values below zero

    @classmethod
    def of(cls, rows: pl.DataFrame, count: str | None) -> "Tally":
        if count is None:
            return cls(rows.height, 0, None)
        total, negative = rows[count].sum(), rows[count].filter(rows[count] < 0).sum()
        assert not isinstance(total, float)
        return cls(rows.height, 0, total, negative=-float(negative))

    @property
    def kept(self) -> int:
        return self.read - self.dropped

    @property
    def sum_of_sizes(self) -> float:
        return float(self.total or 0) + 2 * self.negative


@dataclass(frozen=True)
class Cells:
    """Level 0 of the tree is the grand total, and level d is `levels[d - 1]`.

    Nodes and categories are in the order of their keys, as text. `rows`, `position` and
    `tally` show how the input was written, so no output may depend on them.
    """

    levels: tuple[str, ...]
    by: tuple[str, ...]
    count: str | None
    tree: Hierarchy
    nodes: list[Coded]  # for each of `levels`, the key of each node
    categories: list[pl.Series]
    rows: pl.DataFrame  # the source's row numbers and the counts, if any
    position: Positions  # of each row in a flat array of `shape`
    remedies: Remedies
    provenance: Provenance
    tally: Tally
    listed: pl.DataFrame | None = None  # the combinations that exist, unless all do
    overlays: Sequence[Coded] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.keys.table.shape(self.keys.table.cells)

    @cached_property
    def keys(self) -> Keys:
        combinations = (
            None if self.listed is None else number_combinations(self.listed, self.categories)
        )
        return Keys(self.tree, self.nodes, self.categories, combinations, self.overlays)

    @cached_property
    def counts(self) -> Counts:
        table, counts = self.keys.table, self.rows[str(self.count)]
        if counts.dtype.is_integer():
            return Counts(table, _dense(counts, self.position, self.shape))
        return _DecimalCounts(table, counts, self.position)

    def sums(self, depth: int, attributes: tuple[int, ...] = ()) -> Floats:
        """The true counts of one level by some attributes."""
        return self.counts.of(Marginal(depth, frozenset(attributes)))

    def area_totals(self) -> Floats:
        return self.sums(len(self.levels)).ravel()

    def with_categories(self, categories: Sequence[pl.Series]) -> "Cells":
        """The same table over longer lists of categories; the new cells are zero."""
        wider = [
            detached(names.unique().sort().alias(name))
            for name, names in zip(self.by, categories, strict=True)
        ]
        if all(new.equals(old) for new, old in zip(wider, self.categories, strict=True)):
            return self
        table = replace(self, categories=wider)
        new = {
            name: own.cast(pl.Enum(names)).to_physical().to_numpy()[self.entries(name)]
            for name, own, names in zip(self.by, self.categories, wider, strict=True)
        }
        return replace(table, position=table.positions(self.position % self.shape[-1], new))

    def positions(self, area: Positions, codes: Mapping[str, Indices]) -> Positions:
        """Turn each row's `area` into its cell, given the numbers of its categories.

        That is negative if its combination is not listed.
        """
        stride = self.tree.sizes[-1]
        if (combinations := self.keys.combinations) is not None:
            _check_size(self.levels, self.tree, [pl.Series(", ".join(self.by), combinations[:, 0])])
            area += find_combinations(combinations, self.by, codes, area.size) * stride
            return area
        _check_size(self.levels, self.tree, self.categories)
        for names in reversed(self.categories):
            area += codes[names.name].astype(np.int32) * np.int32(stride)
            stride *= len(names)
        return area

    def column(self, name: str) -> Coded:
        """The key of each node of a level, or the categories of an attribute."""
        if name in self.levels:
            return self.nodes[self.levels.index(name)]
        names = self.categories[self.by.index(name)]
        return Coded(names, np.arange(len(names)))

    def entries(self, name: str, rows: Indices | slice = slice(None)) -> Indices:
        """For each of the input's rows, its place in `column(name)`."""
        position = self.position[rows].astype(np.intp)
        if name in self.by:
            categories = self.keys.table.categories
            codes = categories.codes(categories.attributes, self.by.index(name))
            return codes[position // self.shape[-1]]
        node = position % self.shape[-1]
        for level in range(len(self.levels) - 1, self.levels.index(name), -1):
            node = np.searchsorted(self.tree.first_child[level], node, side="right") - 1
        return node

    def rows_with_keys(self, rows: Indices) -> pl.DataFrame:
        """Some of the input's rows, with their keys as text."""
        columns = {name: self.column(name) for name in (*self.levels, *self.by)}
        keys = [c.names.gather(c.codes[self.entries(name, rows)]) for name, c in columns.items()]
        return self.rows[rows].with_columns(keys)


def same_sums(one: np.ndarray, other: Floats, negative: float) -> Mask:
    """Values that cancel leave more rounding than their sum shows; `negative` bounds their size."""
    return np.abs(one - other) <= ROUNDING * (np.abs(other) + 2 * negative)


def _check_size(levels: Sequence[str], tree: Hierarchy, categories: Sequence[pl.Series]) -> None:
    """Refuse more cells than fit in memory, before any array of that size is made."""
    areas, limit = tree.sizes[-1], limits.MAX_ROWS
    cells = areas * math.prod(map(len, categories))
    if cells <= limit:
        return
    sizes = " × ".join(f"{len(names):,} of {names.name!r}" for names in categories)
    without = {f"the attribute {names.name!r}": cells // len(names) for names in categories}
    if len(levels) > 1:
        without[f"the level {levels[-1]!r}"] = cells // areas * tree.sizes[-2]
    enough = [name for name, left in without.items() if left <= limit]
    largest = min(without, key=without.__getitem__)
    raise InputError(
        f"{areas:,} areas × {sizes} make {cells:,} cells, and the limit is {limit:,}. "
        f"Leave out {' or '.join(enough) or f'{largest} and more'}, merge categories, or release "
        "the table in parts. A column whose keys differ from area to area is a level, "
        "not an attribute."
    )


class _DecimalCounts(Counts):
    """Real values, which are added as decimals and only then rounded to doubles.

    So no total depends on how its cells divide it.
    """

    def __init__(self, table: TableShape, counts: pl.Series, position: Positions) -> None:
        self.table, self._decimals = table, {table.cells: (counts, position)}
        self._doubles: dict[Marginal, Floats] = {}

    def of(self, marginal: Marginal) -> Floats:
        if marginal not in self._doubles:
            if marginal not in self._decimals:
                self._decimals[marginal] = self._add(marginal)
            counts, position = self._decimals[marginal]
            if marginal != self.table.cells:
                # By way of text a total becomes the nearest double; a cast may miss by a bit.
                counts = counts.cast(pl.String)
            self._doubles[marginal] = _dense(counts, position, self.table.shape(marginal))
            self._doubles[marginal].flags.writeable = False
        return self._doubles[marginal]

    def _add(self, marginal: Marginal) -> tuple[pl.Series, Positions]:
        table = self.table
        source = min((known for known in self._decimals if known.gives(marginal)), key=table.size)
        counts, position = self._decimals[source]
        entry = table.owners(source, marginal)[position]
        groups = pl.DataFrame({"entry": entry, "sum": counts}).group_by("entry").sum()
        groups = groups.filter(pl.col("entry") >= 0)
        return groups["sum"], groups["entry"].to_numpy()


def is_rising(position: Positions) -> bool:
    return bool((position[1:] > position[:-1]).all())


def _dense(counts: pl.Series, position: Positions, shape: tuple[int, ...]) -> Floats:
    values = counts.cast(pl.Float64).to_numpy()
    if position.size != math.prod(shape) or not is_rising(position):
        values = np.bincount(position, values, math.prod(shape))
    return values.astype(np.float64, copy=False).reshape(shape)
