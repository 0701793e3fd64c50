"""Make a reconciled table non-negative from the top down, keeping its invariants.

Each level is projected on the non-negative tables that add up to the level above. A node is thus
settled before its children, and their bias cannot add up in it.
"""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from aidp._cores import usable_cores
from aidp._errors import ConvergenceError
from aidp._validation import Floats
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.model import Marginal, TableShape, finest

Margins = Mapping[Marginal, Floats]

# Two margins can be met exactly from any point, so their projection only has to come within this
# fraction of the noise. More than two must be met by the iteration itself, to the rounding error
# of each root's own total.
_NEAR, _MOST_SWEEPS_FOR_TWO = 0.01, 200
_EXACT, _MOST_SWEEPS = 1e-15, 20_000


def make_nonnegative(noise: TableLeastSquares, cells: Floats, invariants: Margins) -> Floats:
    """`cells` are the least-squares cells, and `invariants` their exact marginals."""
    table, everything = noise.table, noise.table.cells.attributes
    estimates = {table.tree.depth: cells}
    for level in reversed(range(noise.root, table.tree.depth)):
        estimates[level] = table.tree.up(level, estimates[level + 1])

    def fixed(level: int) -> dict[Marginal, Floats]:
        """What the invariants of this level and those below it say of this level."""
        sources = {source.at(level): source for source in invariants if source.level >= level}
        return {m: table.total(invariants[sources[m]], sources[m], m) for m in finest(sources)}

    def project(target: Marginal, margins: Margins) -> Floats:
        estimate = table.total(estimates[target.level], Marginal(target.level, everything), target)
        weight = noise.looseness.get(target.level, np.ones(estimate.shape[-1]))
        near = _NEAR * noise.strategy.deviations[table.cells]
        return _project(table, target, estimate, weight, margins, near)

    # Where a level has two fixed margins, a table for its parents may leave it no solution.
    start = max((level for level in estimates if len(fixed(level)) > 1), default=noise.root)
    upper = {source: known for source, known in invariants.items() if source.level < start}
    values = project(Marginal(start, everything), upper | fixed(start))
    for level in range(start + 1, table.tree.depth + 1):
        parents, rows = Marginal(level - 1, everything), fixed(level)
        if not rows and everything:
            totals = table.total(values, parents, Marginal(level - 1))
            rows = {Marginal(level): project(Marginal(level), {Marginal(level - 1): totals})}
        values = project(Marginal(level, everything), {parents: values} | rows)
    return values


def _project(
    table: TableShape,
    target: Marginal,
    estimate: Floats,
    weight: Floats,
    margins: Margins,
    near: float,
) -> Floats:
    """Minimise Σ (x − estimate)²/weight over the non-negative x with these margins."""
    if target in margins:
        return np.broadcast_to(margins[target], estimate.shape)
    result = np.empty(estimate.shape)

    def solve(chunk: TableShape, places: Sequence[slice]) -> None:
        own = places[target.level]
        sums = {margin: known[..., places[margin.level]] for margin, known in margins.items()}
        result[..., own] = _Projection(chunk, target, sums).solve(
            estimate[..., own], weight[own], near
        )

    chunks = table.chunks(min(margin.level for margin in margins), target.level)
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda chunk: solve(*chunk), chunks))
    return result


class _Projection:
    """Ascent on the dual: x = max(0, estimate + weight · the sum of one shift for each margin)."""

    def __init__(self, table: TableShape, target: Marginal, margins: Margins) -> None:
        self.table, self.target, self.margins = table, target, margins

    def solve(self, estimate: Floats, weight: Floats, near: float) -> Floats:
        shifted = estimate.copy()
        for margin, sums in self.margins.items():
            shifted += self._spread(np.where(sums > 0, 0, -np.inf), margin)
        many = len(self.margins) > 2
        top = Marginal(min(margin.level for margin in self.margins))
        allowed = _EXACT * self._total(np.abs(estimate), top) if many else near
        for _ in range(_MOST_SWEEPS if many else _MOST_SWEEPS_FOR_TWO):
            gaps = [
                self.table.total(self._meet(margin, shifted, weight), margin, top, np.maximum)
                for margin in self.margins
            ]
            if len(gaps) == 1 or (np.max(gaps, axis=0) <= allowed).all():
                break
        else:
            if many:
                raise ConvergenceError(
                    f"no non-negative table with these invariants was found in {_MOST_SWEEPS:,} "
                    "sweeps; keep two invariants at most, or allow negative values"
                )
        values = np.maximum(shifted, 0)
        return values if many else self._repair(values)

    def _meet(self, margin: Marginal, shifted: Floats, weight: Floats) -> Floats:
        """Shift in place until one margin holds, and return how far off each total was.

        The sum is convex and piecewise linear in the shift. So after its first step Newton's
        method only descends, dropping entries, and it is exact once it drops none.
        """
        active = shifted > 0
        for step in range(shifted.size + 2):
            gap = self.margins[margin] - self._total(np.maximum(shifted, 0), margin)
            slope = self._total(active * weight, margin)
            shift = np.divide(gap, slope, out=np.zeros(slope.shape), where=slope > 0)
            if step == 0:
                first_gap = np.abs(gap)
                if (stuck := (slope == 0) & (gap > 0)).any():
                    # Overshoot: the highest entry alone would fill the gap.
                    reach = self._total(
                        (shifted - self._spread(gap, margin)) / weight, margin, np.maximum
                    )
                    shift = np.where(stuck & np.isfinite(reach), -reach, shift)
            else:
                shift = np.minimum(shift, 0)  # rounding must not bring an entry back
            shifted += self._spread(shift, margin) * weight
            before, active = active, shifted > 0
            if np.array_equal(before, active):
                break
        return first_gap

    def _repair(self, values: Floats) -> Floats:
        """Meet one or two margins exactly, staying non-negative (Altschuler et al. 2017).

        Scale down what is over a margin, then fill what both lack in proportion to both.
        """
        for margin, sums in self.margins.items():
            present = self._total(values, margin)
            wanted = sums if len(self.margins) == 1 else np.minimum(sums, present)
            values /= self._spread(np.where(present > 0, present, 1), margin)
            values *= self._spread(wanted, margin)
        if len(self.margins) == 1:
            return values
        (first, one), (second, other) = (
            (margin, np.maximum(sums - self._total(values, margin), 0))
            for margin, sums in self.margins.items()
        )
        shared = first.shared(second)
        lacking = self._spread(self.table.total(one, first, shared), shared)
        joint = self.target.by(first.attributes | second.attributes)
        cells = self.table.categories.members(self.target.attributes, joint.attributes)
        lacking = lacking * self.table.spread(cells, joint, self.target)
        one = self._spread(one, first) / np.where(lacking > 0, lacking, 1)
        return values + one * self._spread(other, second)

    def _total(self, values: Floats, margin: Marginal, combine: np.ufunc = np.add) -> Floats:
        return self.table.total(values, self.target, margin, combine)

    def _spread(self, values: Floats, margin: Marginal) -> Floats:
        return self.table.spread(values, margin, self.target)
