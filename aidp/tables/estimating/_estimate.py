"""From the measurements to the values that are published."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from aidp._validation import Floats
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.estimating._nonnegative import make_nonnegative
from aidp.tables.estimating._rounding import round_table
from aidp.tables.model import Marginal, Measurements, TableShape


class Estimate:
    """Cells that fit the measurements and keep the exact totals. They start as real values."""

    def __init__(self, measurements: Measurements, *, nonnegative: bool = False) -> None:
        self.strategy, self._exact = measurements.strategy, measurements.exact
        self._invariants = {m: self._exact[m] for m in self.strategy.invariants}
        self._nonnegative, fit = nonnegative, TableLeastSquares(self.strategy)
        self.cells: NDArray[Any] = fit.reconcile(measurements.noisy | self._invariants)
        if nonnegative:
            self.cells = make_nonnegative(fit, self.cells, self._invariants)

    def round(self, uniforms: Callable[[int], Floats]) -> None:
        self.cells = round_table(
            self.strategy.table,
            self.cells,
            self._invariants,
            uniforms,
            nonnegative=self._nonnegative,
            noise=min(self.strategy.deviations.values()),
        )

    def totals(self, upper: Sequence[Marginal]) -> dict[Marginal, NDArray[Any]]:
        return totals_of(self.strategy.table, upper, self.cells, self._exact)


def totals_of(
    table: TableShape,
    upper: Sequence[Marginal],
    cells: NDArray[Any],
    exact: Mapping[Marginal, Floats],
) -> dict[Marginal, NDArray[Any]]:
    """Every marginal above the cells, from the top: the exact ones, and sums of noisy cells."""
    sums = {table.cells: cells}
    for marginal in reversed(upper):
        if marginal in exact:
            sums[marginal] = exact[marginal].astype(cells.dtype)
        else:
            source = min((finer for finer in sums if finer.gives(marginal)), key=table.size)
            sums[marginal] = table.total(sums[source], source, marginal)
    return {marginal: sums[marginal] for marginal in upper}
