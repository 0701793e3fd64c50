"""Make a reconciled table non-negative, keeping its invariants and the accuracy of its totals.

Clipping pushes small counts up, and the push adds up in any sum that is not held in place. So the
marginals are *settled* in turn, the cells last. Each becomes the nearest non-negative one that adds
up to those before it. docs/reconciling.md has the method and its errors.
"""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aidp._cores import usable_cores
from aidp._errors import ConvergenceError
from aidp._validation import Floats
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.model import Marginal, Strategy, TableShape, finest

# A margin is met once it is this many standard errors away, in root mean square.
_NEAR = 0.1
# Sweeps stop after so many, or once one leaves this fraction of the largest gap.
_MOST_SWEEPS, _STALLED = 30, 0.98
# Three invariants are met to this fraction of each root's total, which is its rounding error.
_EXACT = 2e-15
_MOST_EXACT_SWEEPS = 300


class _Margin(NamedTuple):
    """The `sums` that a finer marginal should have, and the error by which a gap is judged."""

    marginal: Marginal
    sums: Floats
    error: float

    def gap(self, present: Floats) -> float:
        return math.sqrt(np.mean((present - self.sums) ** 2)) / self.error


def marginals_to_settle(strategy: Strategy) -> list[Marginal]:
    """The measured ones, and each level in total and by all attributes. Sums come before parts."""
    table = strategy.table
    levels = [table.cells.at(level) for level in range(strategy.root, table.tree.depth + 1)]
    wanted = {*strategy.deviations, *levels, *(m.by(frozenset()) for m in levels)}
    noisy = (m for m in wanted if not any(exact.gives(m) for exact in strategy.invariants))
    return sorted(
        filter(table.size, noisy),
        key=lambda m: (m.level, -m.overlay, len(m.attributes), sorted(m.attributes)),
    )


def make_nonnegative(
    fit: TableLeastSquares,
    estimates: Mapping[Marginal, Floats],
    invariants: Mapping[Marginal, Floats],
) -> Floats:
    """The cells, from the unbiased `estimates` of `marginals_to_settle`."""
    table, least_error = fit.table, min(fit.strategy.deviations.values())
    settled: list[_Margin] = []
    for target, estimate in estimates.items():
        variance = np.repeat(fit.variance(target), table.siblings(target), axis=1)
        # A count without error still needs a weight. The invariants hold it in place.
        weight = np.maximum(variance / (variance.max() or 1), 1e-6)
        weight = weight[0] if len(weight) == 1 else weight
        sources = {} if target.overlay else {target.shared(m): m for m in invariants}
        exact = [
            _Margin(m, table.total(invariants[sources[m]], sources[m], m), least_error)
            for m in finest(sources)
        ]
        noisy = [margin for margin in settled if target.gives(margin.marginal)]
        values = _settle(table, target, estimate, weight, noisy, exact)
        settled.append(_Margin(target, values, max(math.sqrt(variance.mean()), least_error / 10)))
    return _Projection(table, table.cells, exact).meet_exactly(values, weight)


def _settle(
    table: TableShape,
    target: Marginal,
    estimate: Floats,
    weight: Floats,
    noisy: list[_Margin],
    exact: list[_Margin],
) -> Floats:
    """Non-negative values near `estimate` that meet the margins, or the more accurate of them."""

    def error_norm(margin: _Margin) -> float:
        return margin.error * math.sqrt(table.size(margin.marginal))

    def largest_gap() -> float:
        gaps = (m.gap(table.total(values, target, m.marginal)) for m in noisy + exact)
        return max(gaps, default=0)

    noisy = sorted(noisy, key=error_norm, reverse=True)
    # The finest margins in the tree are often enough, and they cut the table into small chunks.
    in_tree = [m for m in noisy + exact if m.marginal.overlay == target.overlay]
    first = finest(m.marginal for m in in_tree)
    values = _project(table, target, estimate, weight, [m for m in in_tree if m.marginal in first])
    # Margins that were settled apart may conflict, and the misses of fine ones add up in coarse
    # ones. So all are swept. Whenever that fails to halve the gap, the noisiest give way.
    while (gap := largest_gap()) > _NEAR:
        # Zeros move reluctantly. There are so many that they would take up most of each shift.
        reluctant = np.where(values > 0, weight, weight / 30)
        values = _project(table, target, values, reluctant, noisy + exact)
        if largest_gap() > gap / 2:
            if not noisy:
                break
            noisy = [margin for margin in noisy if error_norm(margin) < error_norm(noisy[0]) / 2]
    return values


def _project(
    table: TableShape,
    target: Marginal,
    estimate: Floats,
    weight: Floats,
    margins: Sequence[_Margin],
) -> Floats:
    """Minimise Σ (x − estimate)²/weight over the non-negative x with these margins."""
    if not margins:
        return np.maximum(estimate, 0)
    result = np.empty(estimate.shape)

    def solve(chunk: TableShape, places: Sequence[slice]) -> None:
        own = places[target.level]
        sums = [m._replace(sums=m.sums[..., places[m.marginal.level]]) for m in margins]
        result[..., own] = _Projection(chunk, target, sums).solve(
            estimate[..., own], weight[..., own]
        )

    top = min(0 if m.marginal.overlay else m.marginal.level for m in margins)
    with ThreadPoolExecutor(usable_cores()) as pool:
        list(pool.map(lambda chunk: solve(*chunk), table.chunks(top, target.level)))
    return result


class _Projection:
    """Ascent on the dual: x = max(0, estimate + weight · the sum of one shift for each margin)."""

    def __init__(self, table: TableShape, target: Marginal, margins: Sequence[_Margin]) -> None:
        self.table, self.target, self.margins = table, target, margins

    def solve(self, estimate: Floats, weight: Floats) -> Floats:
        """Sweep over the margins until they are met, or the sweeps stop gaining."""
        shifted, weight = self._without_empty_totals(estimate, weight)
        sweeps, near = (_MOST_SWEEPS, _NEAR / 2) if len(self.margins) > 1 else (1, 0)
        gap, last = math.inf, shifted
        for sweep in range(sweeps):
            if sweep > 1:  # Nesterov's momentum, for margins that leave few counts free to move
                shifted, last = shifted + (sweep - 1) / (sweep + 2) * (shifted - last), shifted
            elif sweep:
                last = shifted.copy()
            before, gap = gap, max(self._meet(m, shifted, weight, near) for m in self.margins)
            if gap <= _NEAR or gap > _STALLED * before:
                break
        values = np.maximum(shifted, 0)
        return self._repair(values) if self._can_repair() else values

    def meet_exactly(self, values: Floats, weight: Floats) -> Floats:
        """The margins are the invariants, which the true table shows can be met."""
        if self._can_repair():
            return self._repair(values)
        shifted, weight = self._without_empty_totals(values, weight)
        top, sums, _ = self.margins[0]
        allowed = _EXACT * self.table.total(sums, top, Marginal(top.level))
        for _ in range(_MOST_EXACT_SWEEPS):
            if (self._root_gaps(values := np.maximum(shifted, 0)) <= allowed).all():
                return values
            for margin in self.margins:
                self._meet(margin, shifted, weight)
        # A linear program cuts the gaps to about 1e-7 of what they were, so three are plenty.
        for _ in range(3):
            if (self._root_gaps(values := self._linear_program(values)) <= allowed).all():
                break
        if (self._root_gaps(values) > 100 * allowed).any():
            raise ConvergenceError("the non-negative table misses its invariants; this is a bug")
        return values

    def _without_empty_totals(self, estimate: Floats, weight: Floats) -> tuple[Floats, Floats]:
        """Counts under a total of zero are zero, and have no weight to move by."""
        free = np.ones(estimate.shape, bool)
        for marginal, sums, _ in self.margins:
            free &= ~self._spread(sums <= 0, marginal)
        return estimate * free, weight * free

    def _meet(self, margin: _Margin, shifted: Floats, weight: Floats, near: float = 0) -> float:
        """Shift in place until one margin holds or is `near`, and return the gap that it had.

        The sum is convex and piecewise linear in the shift. So after its first step Newton's
        method only descends, dropping entries, and it is exact once it drops none.
        """
        (marginal, sums, _), active = margin, shifted > 0
        present = self._total(shifted * active, marginal)
        if (gap := margin.gap(present)) < near:
            return gap
        if (empty := (present == 0) & (sums > 0)).any():  # start these from all of their entries
            active |= self._spread(empty, marginal) & (weight > 0)
            present = self._total(shifted * active, marginal)
        for step in range(shifted.size + 2):
            slope = self._total(active * weight, marginal)
            shift = np.divide(sums - present, slope, out=np.zeros(slope.shape), where=slope > 0)
            if step:
                shift = np.minimum(shift, 0)  # rounding must not bring an entry back
            shifted += self._spread(shift, marginal) * weight
            if np.array_equal(active, active := shifted > 0):
                break
            if margin.gap(present := self._total(shifted * active, marginal)) < near:
                break
        return gap

    def _can_repair(self) -> bool:
        one, *others = (margin.marginal for margin in self.margins)
        if len(others) != 1 or one.overlay or others[0].overlay:
            return not others
        return self.table.categories.are_independent(one.attributes, others[0].attributes)

    def _repair(self, values: Floats) -> Floats:
        """Meet one or two margins exactly, staying non-negative (Altschuler et al. 2017).

        Scale down what is over a margin, then fill what both lack in proportion to both.
        """
        if len(self.margins) == 1:
            return self._scale(values, self.margins[0].marginal, self.margins[0].sums)
        for marginal, sums, _ in self.margins:
            values = self._scale(values, marginal, np.minimum(sums, self._total(values, marginal)))
        (first, one), (second, other) = (
            (marginal, np.maximum(sums - self._total(values, marginal), 0))
            for marginal, sums, _ in self.margins
        )
        table, shared = self.table, first.shared(second)
        joint = Marginal(max(first.level, second.level), first.attributes | second.attributes)
        lacking = table.spread(table.total(one, first, shared), shared, first)
        one = table.spread(one / np.where(lacking > 0, lacking, 1), first, joint)
        fill = one * table.spread(other, second, joint)
        if joint == self.target:
            return values + fill
        return self._scale(values, joint, self._total(values, joint) + fill)

    def _scale(self, values: Floats, marginal: Marginal, sums: Floats) -> Floats:
        """Divide each sum among its counts as they are now, or evenly if all of them are zero."""
        present = self._total(values, marginal)
        if (empty := (present == 0) & (sums > 0)).any():
            values = values + self._spread(empty, marginal)
            present = self._total(values, marginal)
        fractions = values / self._spread(np.where(present > 0, present, 1), marginal)
        return fractions * self._spread(sums, marginal)

    def _linear_program(self, values: Floats) -> Floats:
        """The least change in sum that closes the gaps, in units of each root's largest gap.

        A gap may stay open at a high price, so rounding error cannot make it infeasible.
        """
        from scipy.optimize import linprog  # slow to load, and seldom needed

        roots, scale = Marginal(self.margins[0].marginal.level), self._root_gaps(values)
        scale = np.where(scale > 0, scale, 1)
        cells, blocks, gaps = np.arange(values.size), [], []
        for marginal, sums, _ in self.margins:
            owners = self.table.owners(self.target, marginal)
            blocks.append(sparse.csr_array((np.ones(cells.size), (owners, cells))))
            gap = sums - self._total(values, marginal)
            gaps.append((gap / self.table.spread(scale, roots, marginal)).ravel())
        scale, slack = self._spread(scale, roots), sum(gap.size for gap in gaps)
        rises = sparse.hstack([sparse.vstack(blocks), sparse.eye_array(slack)])
        costs = np.append(np.ones(cells.size), np.full(slack, 1e4))
        bounds = np.tile([0, np.inf], (2, costs.size, 1))
        bounds[1, cells, 1] = np.minimum(values / scale, 1e6).ravel()
        solution = linprog(
            np.tile(costs, 2),
            A_eq=sparse.hstack([rises, -rises]),
            b_eq=np.concatenate(gaps),
            bounds=bounds.reshape(-1, 2),
        )
        if not solution.success:
            raise ConvergenceError(f"no non-negative table was found: {solution.message}")
        up, down = solution.x.reshape(2, -1)
        return np.maximum(values + (up - down)[cells].reshape(values.shape) * scale, 0)

    def _root_gaps(self, values: Floats) -> Floats:
        """The largest gap in each root."""
        roots = Marginal(self.margins[0].marginal.level)
        gaps = ((np.abs(sums - self._total(values, m)), m) for m, sums, _ in self.margins)
        return np.max([self.table.total(gap, m, roots, np.maximum) for gap, m in gaps], axis=0)

    def _total(self, values: Floats, marginal: Marginal) -> Floats:
        return self.table.total(values, self.target, marginal)

    def _spread(self, values: NDArray[Any], marginal: Marginal) -> NDArray[Any]:
        return self.table.spread(values, marginal, self.target)
