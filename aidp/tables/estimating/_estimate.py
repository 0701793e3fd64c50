"""From the measurements to the values that are published, and simulations of that step."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp._validation import Floats, Seed, generator
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.estimating._nonnegative import make_nonnegative, marginals_to_settle
from aidp.tables.estimating._rounding import round_table
from aidp.tables.model import Marginal, Measurements, Strategy, TableShape

_BATCH_CELLS = 2**20


class Estimate:
    """Cells that fit the measurements and keep the exact totals. They start as real values."""

    def __init__(self, measurements: Measurements, *, nonnegative: bool = False) -> None:
        self.strategy, self._exact = measurements.strategy, measurements.exact
        self._invariants = {m: self._exact[m] for m in self.strategy.invariants}
        fit = TableLeastSquares(self.strategy)
        self.cells: NDArray[Any] = fit.reconcile(measurements.noisy | self._invariants)
        self._unbiased = self.cells if nonnegative else None
        if nonnegative:
            marginals = marginals_to_settle(self.strategy)
            estimates = totals_of(fit.table, marginals, self.cells, {})
            self.cells = make_nonnegative(fit, estimates, self._invariants)

    def round(self, uniforms: Callable[[int], Floats]) -> None:
        self.cells = round_table(
            self.strategy.table,
            self.cells,
            self._invariants,
            uniforms,
            nonnegative=self._unbiased is not None,
            noise=min(self.strategy.deviations.values()),
        )

    def totals(self, upper: Sequence[Marginal]) -> dict[Marginal, NDArray[Any]]:
        return totals_of(self.strategy.table, upper, self.cells, self._exact)

    def shift(self) -> dict[Marginal, float]:
        """If the cells were made non-negative, how far each measured marginal is from the
        unbiased fit, in root mean square."""
        if self._unbiased is None:
            return {}
        measured, moved = [*self.strategy.deviations], self.cells - self._unbiased
        moves = totals_of(self.strategy.table, measured, moved, {})
        return {m: math.sqrt(np.vdot(d, d) / max(d.size, 1)) for m, d in moves.items()}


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


def simulate(
    strategy: Strategy,
    cells: Floats,
    size: int | None = None,
    *,
    rng: Seed = None,
    nonnegative: bool = False,
) -> Floats:
    """The unrounded estimates of the true `cells`, with a first axis of `size` runs if given.

    The noise is NumPy's, so they are for studies and never to publish.
    """
    random, table = generator(rng), strategy.table
    replicates = () if size is None else (size,)
    noisy = {}
    for marginal in strategy.deviations:
        shape = (*replicates, table.size(marginal))
        noise = strategy.law.simulate(random, shape)
        noise *= np.sqrt(strategy.variances(marginal))
        true = table.total(cells, table.cells, marginal)
        noisy[marginal] = true + noise.reshape(*replicates, *true.shape)
    exact = {m: table.total(cells, table.cells, m) for m in strategy.invariants}
    return Estimate(Measurements(strategy, noisy, exact), nonnegative=nonnegative).cells


def sample_errors(strategy: Strategy, size: int, rng: np.random.Generator) -> Floats:
    """A row of the flattened cells' errors for each run. They do not depend on the counts."""
    zeros = np.zeros(strategy.table.shape(strategy.table.cells))
    errors = np.empty((size, *zeros.shape))
    step = max(1, _BATCH_CELLS // zeros.size)
    for batch in (errors[start : start + step] for start in range(0, size, step)):
        batch[:] = simulate(strategy, zeros, len(batch), rng=rng)
        if strategy.whole:
            batch[:] = _rounded(strategy, batch, rng)
    return errors.reshape(size, -1)


def _rounded(strategy: Strategy, runs: Floats, rng: np.random.Generator) -> Floats:
    """The runs stand side by side under a new top level, and are rounded as one table."""
    copies = (np.tile(children, len(runs)) for children in strategy.table.tree.children)
    table = TableShape(Hierarchy([[len(runs)], *copies]), strategy.table.categories)
    invariants = [m.at(m.level + 1) for m in strategy.invariants]
    side_by_side = np.moveaxis(runs, 0, -2)
    whole = round_table(
        table,
        side_by_side.reshape(table.shape(table.cells)),
        {m: np.zeros(table.shape(m)) for m in invariants},
        rng.random,
        nonnegative=False,
        noise=min(strategy.deviations.values()),
    )
    return np.moveaxis(whole.reshape(side_by_side.shape), -2, 0).astype(float)
