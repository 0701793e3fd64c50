"""Find the least budget, and its shares, at which no standard error exceeds its target.

A measurement's strength is 1/σ² for Gaussian noise and 1/b for Laplace noise. Costs are linear in
the strengths, and any shares meet the targets once they are strong enough, so all have a price.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import product

import numpy as np

from aidp._errors import ConvergenceError
from aidp._validation import Floats
from aidp.tables.measuring import NeighbourCosts, calibrate_table
from aidp.tables.model import LEAST_RATIO, Marginal, Progress, PublicFacts, Settings, TableShape
from aidp.tables.planning._targets import TargetErrors, WorkingSet

# From the factors to each count's strength over what it needs, with gradients by the shares.
Margins = Callable[[Floats], tuple[Floats, Floats]]

# Prices this close are the same: a budget of four digits cannot tell them apart.
_CLOSE = 1e-6
# Up to this many factors, every choice of those that are used gets a start.
_FEW = 5
_RUNNERS_UP, _PROMISING = 3, 1.05
_MAX_STARTS = 300
_MAX_ROUNDS = 60
# Budgets are given to this many digits, so that they can be typed.
_DIGITS = 4
# Shares get the fewest at which their rounding does not raise the budget.
_SHARE_DIGITS = range(4, 8)
_LEAST_BUDGET = 1e-9

# The cells must be measured, so they keep this much of the largest share.
_LEAST_FOR_CELLS = 1e-4
# Raising another share to this costs too little to show in a budget.
_LEAST_SHARE = 1e-7
# The floors are raised by this much, which rounding the factors to four digits may take back.
_ROUNDING_MARGIN = 1.003


def meet_target(
    settings: Settings, facts: PublicFacts, tables: Sequence[TableShape], progress: Progress
) -> Settings:
    """The same settings with a budget and shares in place of the target."""
    unit = "rho" if not settings.law.is_pure and settings.delta is None else "epsilon"
    names, cells = list(map(settings.names.name, settings.measurable)), settings.measurable[-1]

    def with_budget(budget: float, shares: Floats | None) -> Settings:
        named = None
        if shares is not None:
            named = {name: float(s) for name, s in zip(names, shares, strict=True) if s}
        return replace(settings, target=None, shares=named, **{unit: budget})  # type: ignore[arg-type]

    def meets(shares: Floats | None) -> Callable[[float], bool]:
        """Whether a budget is enough. It scales all the noise alike, so one fit serves all."""

        def noise(budget: float) -> dict[Marginal, float]:
            return calibrate_table(with_budget(budget, shares), facts).deviations

        usual = noise(1)
        errors = TargetErrors(settings, tables, usual)
        # The margin covers the last bits in which a release's own errors may differ.
        return lambda budget: (
            not any(errors.missed((noise(budget)[cells] / usual[cells]) ** 2 * (1 + 1e-10)))
        )

    equal = calibrate_table(with_budget(1, None), facts)  # refuses a table with nothing to hide
    TargetErrors(settings, tables, equal.deviations).check_targets()
    if settings.mechanism != "levels":
        return with_budget(_least(meets(None)), None)
    changes = NeighbourCosts(settings, facts).of_neighbours()
    search = ShareSearch(settings, changes, WorkingSet(settings, tables))
    factors = search.best(progress)
    *shorter, longest = (search.factors.rounded(factors, n) for n in _SHARE_DIGITS)
    budget = _least(meets(longest))
    return with_budget(budget, next((s for s in shorter if meets(s)(budget)), longest))


def _least(is_enough: Callable[[float], bool]) -> float:
    """The least budget of `_DIGITS` digits that is enough."""
    exponent = 0
    while not is_enough(10.0**exponent):
        exponent += 1
    while 10.0**exponent > _LEAST_BUDGET and is_enough(10.0 ** (exponent - 1)):
        exponent -= 1

    def budget(digits: int) -> float:
        return float(f"{digits}e{exponent - _DIGITS}")

    digits = range(10 ** (_DIGITS - 1) + 1, 10**_DIGITS + 1)
    return budget(digits[bisect_left(digits[:-1], True, key=lambda n: is_enough(budget(n)))])


class ShareSearch:
    """`changes` are the rows of `NeighbourCosts`."""

    def __init__(self, settings: Settings, changes: Floats, counts: WorkingSet) -> None:
        self.factors = ShareFactors(settings)
        self._settings, self._changes, self._counts = settings, changes, counts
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
        self._counts.confirms(self._precisions(everything))
        best = self._converge(everything)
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
            # The working set alone can only understate a price.
            found = self._descend(self.factors.accepted(start), _CLOSE)
            if self._price(found) < price * (1 - _CLOSE):
                found = self._converge(found)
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

    def _converge(self, factors: Floats) -> Floats:
        """Descend until that gains nothing, and no count of the whole table is further out."""
        for _ in range(_MAX_ROUNDS):
            before, factors = self._price(factors), self._descend(factors, _CLOSE / 100)
            settled = self._price(factors) > before * (1 - _CLOSE)
            if self._counts.confirms(self._precisions(factors)) and settled:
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
        """The worst-case cost, at the strength at which the working set meets its targets."""
        cost = (self._changes @ self.factors.shares(factors)).max()
        return float(cost / self._margins(factors)[0].min(initial=math.inf))

    def _margins(self, factors: Floats) -> tuple[Floats, Floats]:
        """How many times the needed strength each count has, and its gradients by shares."""
        shares, power = self.factors.shares(factors), self._power
        ratios, gradients = self._counts.ratios(shares**power)
        margins = ratios ** (1 / power)
        return margins, (margins / ratios)[:, None] * gradients * shares ** (power - 1)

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
        over_floor = self.factors.over_floor(factors)
        return (self._marking((over_floor > 0) & (over_floor < 10)) > 0) & (factors < 0.03)


class ShareFactors:
    """With a list, a share is a factor for its place times one for its attributes.

    Otherwise each share is a factor of its own. A factor of 0 leaves its marginals unmeasured.

    Attributes
    ----------
    of_marginal
        A row for each measurable marginal, with the numbers of its factors.
    kinds
        For each factor, whether it is for attributes.
    floors
        For each marginal, the least fraction of the largest share that it may have, but for 0.
    """

    def __init__(self, settings: Settings) -> None:
        marginals = settings.measurable
        keys: list[list[object]] = [list(marginals)]
        if settings.listed:
            keys = [[m.by(frozenset()) for m in marginals], [m.attributes for m in marginals]]
        distinct = list(dict.fromkeys(key for kind in keys for key in kind))
        self.of_marginal = np.transpose([list(map(distinct.index, kind)) for kind in keys])
        self.kinds = np.array([isinstance(key, frozenset) for key in distinct])
        self.size = len(distinct)
        self._has = np.eye(self.size)[self.of_marginal].sum(axis=1)
        self.floors = np.full(len(marginals), _LEAST_SHARE)
        self.floors[-1] = _LEAST_FOR_CELLS
        if settings.listed or settings.overlay:
            self.floors[:] = LEAST_RATIO * _ROUNDING_MARGIN

    def shares(self, factors: Floats) -> Floats:
        return factors[self.of_marginal].prod(axis=1)

    def jacobian(self, factors: Floats) -> Floats:
        """Of the shares, by the factors that are not 0."""
        used = factors > 0
        return self._has[:, used] * self.shares(factors)[:, None] / factors[used]

    def largest(self, factors: Floats) -> Floats:
        """For each factor, the largest of its kind."""
        return np.where(self.kinds, factors[self.kinds].max(initial=0), factors[~self.kinds].max())

    def over_floor(self, factors: Floats) -> Floats:
        """Each share over its floor."""
        shares = self.shares(factors)
        return shares / (self.floors * shares.max())

    def accepted(self, factors: Floats) -> Floats:
        """With the cells measured, and drawn together until every share is above its floor."""
        factors, cells = factors.copy(), self.of_marginal[-1]
        factors[cells] = np.maximum(factors[cells], 1e-30)
        factors /= self.largest(factors)
        factors[cells] = np.maximum(factors[cells], self.floors[-1])
        over_floor = self.over_floor(factors)
        low = (over_floor > 0) & (over_floor < 1)
        powers = np.log(self.floors[low]) / np.log(self.floors[low] * over_floor[low])
        return factors ** powers.min(initial=1)

    def rounded(self, factors: Floats, digits: int) -> Floats:
        """Shares that add up to about 1. A product keeps every digit of its rounded factors."""
        largest = self.largest(factors)
        total = self.shares(factors / largest).sum()
        factors = factors / largest / np.where(self.kinds, 1, total)
        short = np.array([float(f"{factor:.{digits}g}") for factor in factors])
        return np.array([float(f"{share:.14g}") for share in self.shares(short)])


class LinearDescent:
    """One local descent of the worst-case cost, by the factors of the shares that are not 0.

    The unknowns are the factors, in units that give each about the same curvature, and that cost.
    The constraints keep every change below it, every share above its floor, and every count of the
    working set within its target. SLSQP gets no bounds, since that of older SciPy warns when it
    steps a last bit past one.
    """

    _STEPS = 25

    def __init__(
        self, factors: ShareFactors, changes: Floats, margins: Margins, start: Floats
    ) -> None:
        self._factors, self._margins, self._start, self._used = factors, margins, start, start > 0
        shares = factors.shares(start)
        self._measured = np.eye(shares.size)[shares > 0]
        self._floors = factors.floors[shares > 0]
        # At the start the worst-case cost is 1, and the least margin is just enough.
        self._changes = changes[changes @ shares > 0] / (changes @ shares).max()
        self._enough = margins(start)[0].min()
        # Powers of two, so that the first point is the start, whose margins are remembered.
        self._units = 2 ** np.round(np.log2(np.maximum(start[self._used], 1e-4)) / 2)

    def run(self, tolerance: float) -> tuple[Floats, bool]:
        """The factors that it reaches, and whether it converged there."""
        from scipy.optimize import minimize  # slow to load, and needed only for targets

        constraints = lru_cache(1)(lambda point: self._constraints(np.frombuffer(point)))
        result = minimize(
            lambda x: x[-1],
            np.append(self._point(self._start[self._used])[0], 1),
            jac=lambda x: np.eye(x.size)[-1],
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda x: constraints(x.tobytes())[0],
                "jac": lambda x: constraints(x.tobytes())[1],
            },
            options={"maxiter": self._STEPS, "ftol": tolerance},
        )
        return self._factors.accepted(self._unpacked(result.x)), bool(result.success)

    def _unpacked(self, x: Floats) -> Floats:
        """No factor falls far below its floor, where the fit would lose its digits."""
        values = np.zeros(self._start.size)
        values[self._used] = np.clip(np.nan_to_num(self._values(x[:-1])), 1e-12, 1e12)
        least = self._factors.largest(values) * self._floors.min() / 2
        return np.maximum(values, self._used * least)

    def _constraints(self, x: Floats) -> tuple[Floats, Floats]:
        values = self._unpacked(x)
        margins, margin_gradients = (each / self._enough for each in self._margins(values))
        slack, gradients = self._slack(self._factors.shares(values), margins, margin_gradients)
        point, stretch = self._point(values[self._used])
        gradients = gradients @ self._factors.jacobian(values) * stretch
        # Where `_unpacked` has moved a factor, the constraints go on in a straight line.
        slack += gradients @ (x[:-1] - point)
        is_cost = np.arange(slack.size) < len(self._changes)
        return slack + is_cost * x[-1], np.column_stack([gradients, is_cost])

    def _values(self, point: Floats) -> Floats:
        return point * self._units

    def _point(self, values: Floats) -> tuple[Floats, Floats]:
        """The unknowns for these factors, and the factors' gradients by them."""
        return values / self._units, self._units

    def _slack(self, shares: Floats, margins: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """The constraints without the last unknown, and their gradients by the shares."""
        above_floor = self._measured.copy()
        above_floor[:, shares.argmax()] -= self._floors
        linear = np.vstack([-self._changes, above_floor / np.sqrt(self._floors)[:, None]])
        return np.append(linear @ shares, margins - 1), np.vstack([linear, gradients])


class LogarithmicDescent(LinearDescent):
    """The same problem in the logarithms of the factors and of the constraints."""

    _STEPS = 60

    def _values(self, point: Floats) -> Floats:
        return np.exp(np.minimum(point, 100))

    def _point(self, values: Floats) -> tuple[Floats, Floats]:
        return np.log(values), values

    def _slack(self, shares: Floats, margins: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        costs, own = self._changes @ shares, self._measured @ shares
        above_floor = self._measured / own[:, None]
        above_floor[:, shares.argmax()] -= 1 / shares.max()
        over_floor = own / (self._floors * shares.max())
        return (
            np.concatenate([-1 - np.log(costs), np.log(over_floor), np.log(margins)]),
            np.vstack([-self._changes / costs[:, None], above_floor, gradients / margins[:, None]]),
        )
