"""Search for the shares at which the targets cost least.

A measurement's strength is 1/σ² for Gaussian noise and 1/b for Laplace noise. Costs are linear in
the strengths, and any shares meet the targets once they are strong enough, so all have a price.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product

import numpy as np

from aidp._errors import ConvergenceError
from aidp._validation import Floats
from aidp.tables.model import Settings
from aidp.tables.planning._descent import LinearDescent, LogarithmicDescent, ShareFactors
from aidp.tables.planning._targets import Watch

Progress = Callable[[int, int], None]

# Prices this close are the same: a budget of four digits cannot tell them apart.
_CLOSE = 1e-6
# Up to this many factors, every choice of those that are used gets a start.
_FEW = 5
_RUNNERS_UP, _PROMISING = 3, 1.05
_MAX_STARTS = 300
_MAX_ROUNDS = 60


class ShareSearch:
    """`changes` are the rows of `NeighbourCosts`."""

    def __init__(self, settings: Settings, changes: Floats, watch: Watch) -> None:
        self.factors = ShareFactors(settings)
        self._settings, self._changes, self._watch = settings, changes, watch
        self._power = 2 // settings.law.norm  # from a strength to a precision
        # A marginal that costs nothing follows from the invariants, on this table.
        self._useful = self._marking(changes.max(axis=0) > 0)

    def best(self, progress: Progress) -> Floats:
        """The factors of the cheapest shares that were found.

        For Gaussian noise without a list the problem is convex, and one descent settles it.
        Otherwise strength pays best where it is concentrated, and each choice of what to measure
        has an optimum of its own. So the choices near the best so far are tried in turn.
        """
        progress(0, 1)
        everything = self.factors.accepted(self._useful)
        self._watch.confirms(self._precisions(everything))
        best = self._settle(everything)
        if self._power == 1 and not self._settings.listed:
            return best
        price, tried = self._price(best), set[bytes]()
        optima = {self._choice(best): (price, best)}
        while len(tried) < _MAX_STARTS:
            starts = self._starts(optima.values())
            waiting = {key: s for s in starts if (key := (s > 0).tobytes()) not in tried}
            if not waiting:
                break
            choice, start = next(iter(waiting.items()))
            tried.add(choice)
            # The watched counts alone can only understate a price.
            found = self._descend(self.factors.accepted(start), _CLOSE)
            if self._price(found) < price * (1 - _CLOSE):
                found = self._settle(found)
            if self._price(found) < price * (1 - _CLOSE):
                best, price = found, self._price(found)
                optima.pop(self._choice(best), None)
            optima.setdefault(self._choice(found), (self._price(found), found))
            progress(1, min(len(tried) + len(waiting) - 1, _MAX_STARTS))
        return best

    def _starts(self, optima: Iterable[tuple[float, Floats]]) -> Iterator[Floats]:
        """The corners, and the choices near the best optimum and near those that come close."""
        (least, best), *others = sorted(optima, key=lambda optimum: optimum[0])
        yield from self._corners()
        yield from self._near(best, swaps=True)
        for price, factors in others[:_RUNNERS_UP]:
            if price < least * _PROMISING:
                yield from self._near(factors, swaps=False)

    def _corners(self) -> Iterator[Floats]:
        """The targets alone, each of them alone, and the cells alone; or every choice."""
        useful, marginals = np.flatnonzero(self._useful), self._settings.measurable
        if useful.size <= _FEW:
            for choice in [*product([0, 1], repeat=useful.size)][1:]:
                yield np.array(choice) @ np.eye(self.factors.size)[useful]
        root = self._settings.root
        targets = [m if m.level >= root else m.at(root) for m in self._settings.targets()]
        for wanted in [targets, *([m] for m in [*targets, marginals[-1]])]:
            yield self._marking(np.array([m in wanted for m in marginals])) * self._useful

    def _near(self, factors: Floats, *, swaps: bool) -> Iterator[Floats]:
        """With one factor less, one more, or one in the place of another."""
        factors = np.where(self._at_floor(factors), 0, factors)
        used, unused = np.flatnonzero(factors), np.flatnonzero((factors == 0) & (self._useful > 0))
        unit, kinds = np.eye(factors.size), self.factors.kinds
        yield from (factors * (1 - unit[old]) for old in used)
        yield from (factors + unit[new] for new in unused)
        for old, new in sorted(product(used, unused), key=lambda pair: abs(pair[0] - pair[1])):
            if swaps and kinds[old] == kinds[new]:
                yield factors + factors[old] * (unit[new] - unit[old])

    def _settle(self, factors: Floats) -> Floats:
        """Descend until that gains nothing, and no count of the whole table is further out."""
        for _ in range(_MAX_ROUNDS):
            before, factors = self._price(factors), self._descend(factors, _CLOSE / 100)
            settled = self._price(factors) > before * (1 - _CLOSE)
            if self._watch.confirms(self._precisions(factors)) and settled:
                pruned = self._pruned(factors)
                if pruned is factors:
                    return factors
                factors = pruned
        raise ConvergenceError("the search for shares did not converge; try other targets")

    def _pruned(self, factors: Floats) -> Floats:
        """Without the factors at their floor that do no good."""
        cells = self.factors.of_marginal[-1]
        for small in np.setdiff1d(np.flatnonzero(self._at_floor(factors)), cells):
            limit = self._price(factors) * (1 + _CLOSE / 10)
            without = np.where(np.arange(factors.size) == small, 0, factors)
            if self._price(without) > limit:
                without = self._descend(without, _CLOSE / 100)
            if self._price(without) <= limit:
                factors = without
        return factors

    def _descend(self, start: Floats, tolerance: float) -> Floats:
        """To the nearest optimum. Logarithms are slow to take a factor to 0, but they straighten
        the valleys along which a product of two factors stays the same."""
        for kind in (LinearDescent, LogarithmicDescent):
            found, is_done = kind(self.factors, self._changes, self._margins, start).run(tolerance)
            start = min(start, found, key=self._price)
            if is_done:
                break
        return start

    def _price(self, factors: Floats) -> float:
        """The dearest change's cost, at the strength at which the watched counts meet targets."""
        cost = (self._changes @ self.factors.shares(factors)).max()
        return float(cost / self._margins(factors)[0].min(initial=math.inf))

    def _margins(self, factors: Floats) -> tuple[Floats, Floats]:
        """How many times the needed strength each watched count has, and its slopes by shares."""
        shares, power = self.factors.shares(factors), self._power
        rooms, slopes = self._watch.rooms(shares**power)
        margins = rooms ** (1 / power)
        return margins, (margins / rooms)[:, None] * slopes * shares ** (power - 1)

    def _precisions(self, factors: Floats) -> Floats:
        return self.factors.shares(factors) ** self._power

    def _choice(self, factors: Floats) -> bytes:
        return ((factors > 0) & ~self._at_floor(factors)).tobytes()

    def _marking(self, marginals: np.ndarray) -> Floats:
        """1 for each factor of these marginals."""
        numbers = self.factors.of_marginal[marginals]
        return np.isin(np.arange(self.factors.size), numbers).astype(float)

    def _at_floor(self, factors: Floats) -> np.ndarray:
        """The small factors of the shares that are as small as they may be."""
        heights = self.factors.heights(factors)
        return (self._marking((heights > 0) & (heights < 10)) > 0) & (factors < 0.03)
