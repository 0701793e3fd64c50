"""The shares that a release accepts, as products of factors that a search may set freely."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from aidp._validation import Floats
from aidp.tables.model import LEAST_RATIO, Settings

# The cells must be measured, so they keep this much of the largest share.
_LEAST_FOR_CELLS = 1e-4
# Raising another share to this costs too little to show in a budget.
_LEAST_SHARE = 1e-7
# Room for rounding the factors to four digits.
_ROOM = 1.003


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
            self.floors[:] = LEAST_RATIO * _ROOM

    def shares(self, factors: Floats) -> Floats:
        return factors[self.of_marginal].prod(axis=1)

    def slopes(self, factors: Floats) -> Floats:
        """Of the shares, by the factors that are not 0."""
        used = factors > 0
        return self._has[:, used] * self.shares(factors)[:, None] / factors[used]

    def largest(self, factors: Floats) -> Floats:
        """For each factor, the largest of its kind."""
        return np.where(self.kinds, factors[self.kinds].max(initial=0), factors[~self.kinds].max())

    def heights(self, factors: Floats) -> Floats:
        """Each share over its floor."""
        shares = self.shares(factors)
        return shares / (self.floors * shares.max())

    def accepted(self, factors: Floats) -> Floats:
        """With the cells measured, and drawn together until every share is above its floor."""
        factors, cells = factors.copy(), self.of_marginal[-1]
        factors[cells] = np.maximum(factors[cells], 1e-30)
        factors /= self.largest(factors)
        factors[cells] = np.maximum(factors[cells], self.floors[-1])
        heights = self.heights(factors)
        low = (heights > 0) & (heights < 1)
        powers = np.log(self.floors[low]) / np.log(self.floors[low] * heights[low])
        return factors ** powers.min(initial=1)

    def rounded(self, factors: Floats, digits: int) -> Floats:
        """Shares that add up to about 1. A product keeps every digit of its rounded factors."""
        largest = self.largest(factors)
        total = self.shares(factors / largest).sum()
        factors = factors / largest / np.where(self.kinds, 1, total)
        short = np.array([float(f"{factor:.{digits}g}") for factor in factors])
        return np.array([float(f"{share:.14g}") for share in self.shares(short)])


# One local descent of the dearest change's cost, by the factors of the shares that are not 0.
#
# The last unknown stands for that cost. The constraints keep every change below it, every share
# above its floor, and every watched count within its target. SLSQP gets no bounds, since that of
# older SciPy warns when it steps a last bit past one.


# From the factors to each watched count's strength over what it needs, with slopes by the shares.
Margins = Callable[[Floats], tuple[Floats, Floats]]


class LinearDescent:
    """The unknowns are the factors, in units that give each about the same curvature."""

    _STEPS = 25

    def __init__(
        self, factors: ShareFactors, changes: Floats, margins: Margins, start: Floats
    ) -> None:
        self._factors, self._margins, self._start, self._used = factors, margins, start, start > 0
        shares = factors.shares(start)
        self._measured = np.eye(shares.size)[shares > 0]
        self._floors = factors.floors[shares > 0]
        # At the start the dearest change costs 1, and the least margin is just enough.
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
        margins, margin_slopes = (each / self._enough for each in self._margins(values))
        slack, slopes = self._slack(self._factors.shares(values), margins, margin_slopes)
        point, stretch = self._point(values[self._used])
        slopes = slopes @ self._factors.slopes(values) * stretch
        # Where `_unpacked` has moved a factor, the constraints go on in a straight line.
        slack += slopes @ (x[:-1] - point)
        is_cost = np.arange(slack.size) < len(self._changes)
        return slack + is_cost * x[-1], np.column_stack([slopes, is_cost])

    def _values(self, point: Floats) -> Floats:
        return point * self._units

    def _point(self, values: Floats) -> tuple[Floats, Floats]:
        """The unknowns for these factors, and the factors' slopes by them."""
        return values / self._units, self._units

    def _slack(self, shares: Floats, margins: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        """The constraints without the last unknown, and their slopes by the shares."""
        above_floor = self._measured.copy()
        above_floor[:, shares.argmax()] -= self._floors
        linear = np.vstack([-self._changes, above_floor / np.sqrt(self._floors)[:, None]])
        return np.append(linear @ shares, margins - 1), np.vstack([linear, slopes])


class LogarithmicDescent(LinearDescent):
    """The same problem in the logarithms of the factors and of the constraints."""

    _STEPS = 60

    def _values(self, point: Floats) -> Floats:
        return np.exp(np.minimum(point, 100))

    def _point(self, values: Floats) -> tuple[Floats, Floats]:
        return np.log(values), values

    def _slack(self, shares: Floats, margins: Floats, slopes: Floats) -> tuple[Floats, Floats]:
        costs, own = self._changes @ shares, self._measured @ shares
        above_floor = self._measured / own[:, None]
        above_floor[:, shares.argmax()] -= 1 / shares.max()
        heights = own / (self._floors * shares.max())
        return (
            np.concatenate([-1 - np.log(costs), np.log(heights), np.log(margins)]),
            np.vstack([-self._changes / costs[:, None], above_floor, slopes / margins[:, None]]),
        )
