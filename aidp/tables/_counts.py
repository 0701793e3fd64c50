"""The protected counts of a table. They go from `reading` to `measuring`, and no further."""

from aidp._validation import Floats
from aidp.tables.model import Marginal, TableShape


class Counts:
    """Whole counts, which add exactly as doubles. `cells` has the shape of the table."""

    def __init__(self, table: TableShape, cells: Floats) -> None:
        self.table, self._levels = table, table.tree.sums(cells)
        for level in self._levels:
            level.flags.writeable = False

    def of(self, marginal: Marginal) -> Floats:
        """The true counts of a marginal. The array may be shared, and must not be written to."""
        level = marginal.level
        return self.table.total(self._levels[level], self.table.cells.at(level), marginal)
