"""Many runs of a release at once, on NumPy's noise. They are for studies, never to publish."""

import numpy as np

from aidp._tree import Hierarchy
from aidp._validation import Floats, Seed, generator
from aidp.tables.estimating._estimate import Estimate
from aidp.tables.estimating._rounding import round_table
from aidp.tables.model import Measurements, Strategy, TableShape

_BATCH_CELLS = 2**20


def simulate(
    strategy: Strategy,
    cells: Floats,
    size: int | None = None,
    *,
    rng: Seed = None,
    nonnegative: bool = False,
) -> Floats:
    """The unrounded estimates of the true `cells`, with a first axis of `size` runs if given."""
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
