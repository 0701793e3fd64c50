"""Maximum-entropy noise under one invariant, in O(n), for many groups of one size at once.

Scale a group's weights b so that the largest, b_m, is ±1. For r ≥ 0 and i ≠ m let fᵢ(r) be the
root in [0, 1] of r·f(1 − f) + f² = bᵢ², and choose r so that Σfᵢ = 1. Draw independent normals
with variance 1 in cell m and r·fᵢ/bᵢ² in the others, then let cell i absorb the share fᵢ of
their weighted sum. The equation for fᵢ says that every variance is then 1, and the law has a
diagonal precision, which makes it the optimum. r = 0 is the balance boundary.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.linalg import block_diag
from scipy.special import logsumexp

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats, Indices
from aidp.solver._block import is_negligible
from aidp.solver._dense import scaled_to_one

_MAX_STEPS = 200
_ROOT_TOLERANCE = 4e-15
# Weights this close to the largest differ from it by rounding alone.
_TIE = 1 - 4 * np.finfo(float).eps
# Long groups are worked on in chunks, since fresh memory costs more than the arithmetic.
_CHUNK = 16_000
_SMALL_T = 1e-4
_SERIES = np.array([1.0, 1, 2, 5])
_SERIES_OF_SQUARE_ROOT = (1, 1 / 2, 7 / 8, 33 / 16)
# From here on, each pass through the equation divides the error in r by r/2 or more.
_LEAST_ROOT = 8
# Slack this close to zero is the boundary: (0.1, 0.7, 0.8) misses it by rounding alone.
BALANCE_TOLERANCE = 1e-14


@dataclass(frozen=True)
class OneInvariant:
    """The block x = u − absorb·(weights·u), u = spread∘z, with one group in each row.

    It stores `terms` = weights∘spread, or the weight itself where the spread is 0. Two arrays
    then serve for a draw, and each one more would cost a tenth of the time to solve.
    """

    terms: Floats
    spread: Floats
    largest: tuple[Indices, Indices]
    root: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        draws = rng.standard_normal((count, *self.terms.shape))
        of_largest = draws[:, *self.largest]
        rates = (np.vecdot(draws, self.terms) * _reciprocal(self.root))[..., None]
        for chunk in _chunks(self.terms):
            draws[..., chunk] -= self.terms[:, chunk] * rates
            draws[..., chunk] *= self.spread[:, chunk]
        if (boundary := self.root == 0).any():
            totals = (of_largest * self.terms[self.largest])[:, boundary, None]
            draws[:, boundary] -= self._absorb_on_boundary() * totals
        draws[:, *self.largest] = of_largest
        return draws.reshape(count, self.terms.size)

    @cached_property
    def weights(self) -> Floats:
        return self.terms / np.where(self.spread > 0, self.spread, 1)

    @cached_property
    def absorb(self) -> Floats:
        absorb = self.spread * self.terms * _reciprocal(self.root)[:, None]
        absorb[self.root == 0] = self._absorb_on_boundary()
        absorb[self.largest] = 0
        return absorb

    def _absorb_on_boundary(self) -> Floats:
        edge = self.terms[self.root == 0]
        return np.sign(edge) / (np.abs(edge).sum(axis=1, keepdims=True) - 1)

    def variances(self) -> Floats:
        own = self.spread**2 * (1 - 2 * self.absorb * self.weights)
        total = ((self.spread * self.weights) ** 2).sum(axis=1, keepdims=True)
        return (own + self.absorb**2 * total).ravel()

    def correlation(self) -> Floats:
        identity = np.eye(self.weights.shape[1])
        factors = (identity - self.absorb[..., None] * self.weights[:, None]) * self.spread[:, None]
        return block_diag(*(factors @ factors.mT))

    def rank(self) -> int:
        # On the boundary the cells with zero spread only follow the largest.
        return int(np.count_nonzero(self.spread) - np.count_nonzero(self.root))

    def precisions(self) -> Floats:
        precisions = _reciprocal(self.spread**2)
        precisions[self.largest] = 1 - _reciprocal(self.root)
        # On the boundary the cells with a weight move as one, and share its precision.
        tied = self.terms[self.root == 0] != 0
        precisions[self.root == 0] = np.where(tied, 1 / tied.sum(axis=1, keepdims=True), 1)
        return precisions.ravel()

    def contains(self, vector: Floats) -> bool:
        groups = vector.reshape(self.weights.shape)
        free = np.where(self.spread > 0, groups, 0)
        projected = free - self.absorb * np.vecdot(free, self.weights)[:, None]
        return is_negligible(groups - projected, groups)

    def log_pdet(self, sigma: Floats) -> float:
        log_variance = 2 * np.log(sigma).reshape(self.weights.shape)
        inside, tied = self.root > 0, self.weights != 0
        # Inside: det(W)·|A|²/(AWAᵀ), where AWAᵀ = r²/(r − 1) and W_m = r/(r − 1).
        log_weights = np.log(np.abs(self.weights), where=tied, out=np.full(tied.shape, -np.inf))
        norms = logsumexp(2 * log_weights[inside] - log_variance[inside], axis=1)
        total = (log_variance[inside] + 2 * np.log(self.spread[inside])).sum()
        total += (norms - np.log(self.root[inside])).sum()
        # On the boundary the cells with a weight share one direction.
        total += logsumexp(log_variance[~inside], b=tied[~inside], axis=1).sum()
        return float(total + log_variance[~inside][~tied[~inside]].sum())


def solve_groups(weights: Floats) -> OneInvariant:
    """Solve for each row of non-zero vectors, which is scaled in place and kept."""
    groups, highest, lowest = np.arange(len(weights)), weights.argmax(1), weights.argmin(1)
    largest = groups, np.where(weights[groups, highest] < -weights[groups, lowest], lowest, highest)
    weights /= np.abs(weights[largest])[:, None]
    # Until the end, `weights` holds the other cells only.
    signs, weights[largest] = weights[largest], 0
    root, spread = _solve_by_series(weights) or _solve_by_newton(weights, largest[1])
    weights[largest], spread[largest] = signs, 1
    edge = weights[root == 0]
    weights *= spread
    weights[root == 0] = edge
    return OneInvariant(weights, spread, largest, root)


def _solve_by_newton(weights: Floats, largest: Indices) -> tuple[Floats, Floats]:
    """Return r and the spreads, whatever the weights."""
    moments = _power_sums(weights, 3)
    boundary = _boundary_groups(weights, largest, moments[0])
    if len(edge := weights[boundary]):
        # Park these groups on a problem that the first guess solves; they are filled in below.
        weights[boundary], moments[:, boundary] = np.arange(weights.shape[1]) == 0, 1
    ratios = np.empty_like(weights)
    root, shares = _find_root(weights, moments, ratios)
    # Dividing by Σfᵢ keeps the invariant to the last bit.
    ratios *= (root / shares)[:, None]
    spread = np.sqrt(ratios, out=ratios)
    if len(edge):
        weights[boundary], root[boundary], spread[boundary] = edge, 0, edge == 0
    return root, spread


def _boundary_groups(weights: Floats, largest: Indices, totals: Floats) -> Indices:
    """Return the groups whose only solution has rank 1; raise for an unbalanced one."""
    # Σbᵢ² > 1 implies Σ|bᵢ| > 1, which settles most groups.
    doubtful = np.flatnonzero(totals <= 1 + 2 * BALANCE_TOLERANCE)
    if len(doubtful) == 0:
        return doubtful
    others = np.abs(weights[doubtful])
    slack = others.sum(axis=1) - 1
    if len(unbalanced := doubtful[slack < -BALANCE_TOLERANCE]):
        weights[unbalanced, largest[unbalanced]] = 1
        witness = np.zeros(weights.shape)
        witness[unbalanced] = balance_witness(weights[unbalanced])
        raise InfeasibleError("the weights are not balanced", witness.ravel())
    # A tie for the largest can balance any third cell, however small its weight.
    interior = (others >= _TIE).any(axis=1) & (np.count_nonzero(others, axis=1) > 1)
    tied = weights[doubtful[interior]]
    weights[doubtful[interior]] = np.where(np.abs(tied) >= _TIE, np.sign(tied), tied)
    return doubtful[(slack <= BALANCE_TOLERANCE) & ~interior]


def _find_root(weights: Floats, moments: Floats, ratios: Floats) -> tuple[Floats, Floats]:
    """Return r and Σfᵢ, and write fᵢ/bᵢ² into `ratios`.

    This is Newton's method on 1/Σfᵢ, which is nearly linear in r.
    """
    # Start from r's series in 1/Σbᵢ², which is exact for equal weights; fᵢ ≤ 2bᵢ²/r bounds it.
    second, fourth, sixth = moments
    correction = (2 * sixth - fourth - fourth**2 / second) / second**2
    root = second + fourth / second + np.where(second > 2, correction, 0)
    low, high = np.zeros_like(root), 2 * second
    # A tie puts a kink at r = 2. The step is NaN there, and bisection takes over.
    with np.errstate(divide="ignore", invalid="ignore"):
        for _ in range(_MAX_STEPS):
            shares, derivative = _evaluate(weights, root[:, None] / 2, ratios)
            excess = shares - 1
            settled = np.abs(excess) <= _ROOT_TOLERANCE
            if settled.all():
                return root, shares
            low, high = np.where(excess > 0, (root, high), (low, root))
            newton = root + 2 * shares * excess / derivative
            safe = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
            root = np.where(settled, root, safe)
    raise ConvergenceError(f"the one-invariant solver did not converge in {_MAX_STEPS} steps")


def _evaluate(weights: Floats, half: Floats, ratios: Floats) -> Floats:
    """Write fᵢ/bᵢ² into `ratios`; return Σfᵢ and minus its derivative in h = r/2."""
    sums = np.empty((2, len(weights), len(_chunks(weights))))
    for index, chunk in enumerate(_chunks(weights)):
        # fᵢ/bᵢ² = 1/(h + √((h − bᵢ²)² + bᵢ²(1 − bᵢ²))), in which nothing cancels.
        squares = weights[:, chunk] ** 2
        radical, work = half - squares, 1 - squares
        radical *= radical
        radical += np.multiply(work, squares, out=work)
        np.sqrt(radical, out=radical)
        ratio = np.divide(1, np.add(radical, half, out=work), out=ratios[:, chunk])
        shares = np.multiply(ratio, squares, out=squares)
        derivative = np.vecdot(
            np.divide(shares, radical, out=radical), np.subtract(1, shares, out=work)
        )
        sums[..., index] = shares.sum(axis=1), derivative
    return sums.sum(axis=2)


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


def _solve_by_series(weights: Floats) -> tuple[Floats, Floats] | None:
    """Return r and the spreads √C(t), or None if the groups are short or a few cells rule one.

    This takes a fixed number of passes, however uneven the weights. With t = bᵢ²(r − 1)/r²,
    r·fᵢ/bᵢ² is the Catalan series C(t) = 2/(1 + √(1 − 4t)) = 1 + t + 2t² + 5t³ + …. So Σfᵢ = 1
    reads r = Σ bᵢ²·C(t). Nearly all cells have so small a t that four terms give C to rounding
    error, and they enter that equation through their power sums alone. The others, at most
    10,000 in a group, take the closed form.
    """
    if weights.shape[1] < _CHUNK or (root := np.vecdot(weights, weights)).min() < _LEAST_ROOT:
        return None
    # No weight is above 1, and t < bᵢ²/Σbᵢ².
    limit = np.sqrt(_SMALL_T * root)[:, None]
    found = np.flatnonzero((weights > limit) | (weights < -limit) if limit.min() < 1 else [])
    large = np.unravel_index(found, weights.shape)
    values, weights[large] = weights[large], 0
    coefficients = _SERIES[:, None] * _power_sums(weights, len(_SERIES))
    weights[large] = values
    groups, squares = large[0], values**2
    members = np.split(squares, np.searchsorted(groups, np.arange(1, len(root))))
    for _ in range(math.ceil(math.log(1e16, root.min() / 2))):
        rate = (root - 1) / root**2
        exact = [(b * _catalan(b * each)).sum() for b, each in zip(members, rate, strict=True)]
        root = polyval(rate, coefficients, tensor=False) + exact
    rate = (root - 1) / root**2
    spread = _small_spreads(weights, rate[:, None])
    spread[large] = np.sqrt(_catalan(squares * rate[groups]))
    return root, spread


def _chunks(weights: Floats) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, weights.shape[1], _CHUNK)]


def _power_sums(weights: Floats, count: int) -> Floats:
    """Return the first `count` of Σbᵢ², Σbᵢ⁴, Σbᵢ⁶ and Σbᵢ⁸ for each group."""
    sums = np.empty((count, len(weights), len(_chunks(weights))))
    for index, chunk in enumerate(_chunks(weights)):
        second = weights[:, chunk] ** 2
        fourth = second**2
        factors = [(second, second), (second, fourth), (fourth, fourth)][: count - 1]
        sums[..., index] = second.sum(axis=1), *(np.vecdot(*pair) for pair in factors)
    return sums.sum(axis=2)


def _catalan(t: Floats) -> Floats:
    return 2 / (1 + np.sqrt(1 - 4 * t))


def _small_spreads(weights: Floats, rate: Floats) -> Floats:
    spread = np.empty_like(weights)
    zeroth, first, second, third = (c * rate**k for k, c in enumerate(_SERIES_OF_SQUARE_ROOT))
    for chunk in _chunks(weights):
        squares = weights[:, chunk] ** 2
        series = squares * third
        for coefficient in second, first:
            series += coefficient
            series *= squares
        np.add(series, zeroth, out=spread[:, chunk])
    return spread


def balance_witness(vector: Floats) -> Floats:
    """Return y with Σyᵢ < 0 and Σyᵢxᵢ² ≥ 0 whenever b·x = 0, for each unbalanced b.

    With m the largest entry and S the sum of the other |bᵢ|, Cauchy–Schwarz gives
    (b_m x_m)² ≤ S Σ|bᵢ|xᵢ². So yᵢ = S|bᵢ| and y_m = −b_m² will do, and Σyᵢ = S² − b_m².
    """
    witness = np.abs(scaled_to_one(vector))
    largest = witness == 1
    witness[largest] = 0
    others = witness.sum(axis=-1, keepdims=True)
    # Going a little towards Σy = 0 keeps the form semidefinite after rounding.
    witness *= others * (1 + (1 - others) / 4)
    witness[largest] = -1
    return witness
