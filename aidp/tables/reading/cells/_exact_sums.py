"""Add up the rows' counts exactly, so that no total depends on how its cells divide it."""

import math

import numpy as np
import polars as pl

from aidp._validation import Floats
from aidp.tables._counts import Counts
from aidp.tables.model import Marginal, TableShape
from aidp.tables.reading.cells._key_numbering import Places


def counts_of_rows(table: TableShape, counts: pl.Series, position: Places) -> Counts:
    """`position` has each row's place among the flattened cells."""
    if counts.dtype.is_integer():
        return Counts(table, _dense(counts, position, table.shape(table.cells)))
    return _DecimalCounts(table, counts, position)


class _DecimalCounts(Counts):
    """Real values, which are added as decimals and only then rounded to doubles."""

    def __init__(self, table: TableShape, counts: pl.Series, position: Places) -> None:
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

    def _add(self, marginal: Marginal) -> tuple[pl.Series, Places]:
        table = self.table
        source = min((known for known in self._decimals if known.gives(marginal)), key=table.size)
        counts, position = self._decimals[source]
        entry = table.owners(source, marginal)[position]
        groups = pl.DataFrame({"entry": entry, "sum": counts}).group_by("entry").sum()
        groups = groups.filter(pl.col("entry") >= 0)
        return groups["sum"], groups["entry"].to_numpy()


def is_rising(position: Places) -> bool:
    return bool((position[1:] > position[:-1]).all())


def _dense(counts: pl.Series, position: Places, shape: tuple[int, ...]) -> Floats:
    values = counts.cast(pl.Float64).to_numpy()
    if position.size != math.prod(shape) or not is_rising(position):
        values = np.bincount(position, values, math.prod(shape))
    return values.astype(np.float64, copy=False).reshape(shape)
