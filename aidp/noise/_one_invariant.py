"""Maximum-entropy noise under one invariant, in O(n), for many groups of one size at once.

Scale a group's weights b so that the largest, b_m, is ±1. For r ≥ 0 and i ≠ m let fᵢ(r) be the
root in [0, 1] of r·f(1 − f) + f² = bᵢ², and choose r so that Σfᵢ = 1. Draw independent normals
with variance 1 in cell m and r·fᵢ/bᵢ² in the others, then let cell i absorb the share fᵢ of
their weighted sum. The equation for fᵢ says that every variance is then 1, and the law has a
diagonal precision, which makes it the optimum. r = 0 is the balance boundary.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats, Indices
from aidp.elliptope._balance import BALANCE_TOLERANCE, balance_witness
from aidp.noise._block import is_negligible

_MAX_STEPS = 200
_ROOT_TOLERANCE = 4e-15


@dataclass(frozen=True)
class OneInvariant:
    """The block x = u − absorb·(weights·u), u = spread∘z, with one group in each row."""

    weights: Floats
    spread: Floats
    absorb: Floats
    largest: tuple[Indices, Indices]
    root: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        draws = rng.standard_normal((count, *self.weights.shape))
        draws *= self.spread
        draws -= self.absorb * np.vecdot(draws, self.weights)[..., None]
        return draws.reshape(count, self.weights.size)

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
    scratch = np.abs(weights)
    largest = np.arange(len(weights)), scratch.argmax(axis=1)
    weights /= scratch[largest][:, None]
    squares = np.square(weights, out=scratch)
    squares[largest] = 0
    totals = squares.sum(axis=1)

    boundary = _boundary_groups(weights, largest[1], totals)
    # Park those groups on a problem that the first guess solves; they are filled in below.
    squares[boundary], totals[boundary] = 0, 1
    squares[boundary, 0] = 1
    root, ratios, shares = _find_root(squares, totals)

    absorb = np.multiply(ratios, weights, out=scratch)
    absorb /= shares[:, None]
    ratios *= root[:, None]
    spread = np.sqrt(ratios, out=ratios)
    if len(edge := weights[boundary]):
        root[boundary], spread[boundary] = 0, edge == 0
        absorb[boundary] = np.sign(edge) / (np.abs(edge).sum(axis=1, keepdims=True) - 1)
    spread[largest], absorb[largest] = 1, 0
    return OneInvariant(weights, spread, absorb, largest, root)


def _boundary_groups(weights: Floats, largest: Indices, totals: Floats) -> Indices:
    """Return the groups whose only solution has rank 1; raise for an unbalanced one."""
    # Σbᵢ² > 1 implies Σ|bᵢ| > 1, which settles most groups.
    doubtful = np.flatnonzero(totals <= 1 + 2 * BALANCE_TOLERANCE)
    if len(doubtful) == 0:
        return doubtful
    others = np.abs(weights[doubtful])
    others[np.arange(len(doubtful)), largest[doubtful]] = 0
    slack = others.sum(axis=1) - 1
    if len(unbalanced := doubtful[slack < -BALANCE_TOLERANCE]):
        witness = np.zeros(weights.shape)
        witness[unbalanced] = balance_witness(weights[unbalanced])
        raise InfeasibleError("the weights are not balanced", witness.ravel())
    # A tie for the largest leaves room for any third cell, however small its weight.
    roomy = (others == 1).any(axis=1) & (np.count_nonzero(others, axis=1) > 1)
    return doubtful[(slack <= BALANCE_TOLERANCE) & ~roomy]


def _find_root(squares: Floats, totals: Floats) -> tuple[Floats, Floats, Floats]:
    """Return r, fᵢ/bᵢ² and Σfᵢ, by Newton's method on 1/Σfᵢ, which is nearly linear in r."""
    # In terms of h = r/2, fᵢ/bᵢ² = 1/(h + √((h − bᵢ²)² + bᵢ²(1 − bᵢ²))): nothing cancels.
    offsets = 1 - squares
    offsets *= squares
    # Start from r's series in 1/Σbᵢ², which is exact for equal weights; fᵢ ≤ 2bᵢ²/r bounds it.
    fourth = np.vecdot(squares, squares)
    correction = (fourth - 2 * np.vecdot(offsets, squares) - fourth**2 / totals) / totals**2
    root = totals + fourth / totals + np.where(totals > 2, correction, 0)
    low, high = np.zeros_like(root), 2 * totals
    radicals, ratios, fractions = (np.empty_like(squares) for _ in range(3))
    for _ in range(_MAX_STEPS):
        half = root[:, None] / 2
        np.square(np.subtract(half, squares, out=radicals), out=radicals)
        np.sqrt(np.add(radicals, offsets, out=radicals), out=radicals)
        np.divide(1, np.add(radicals, half, out=ratios), out=ratios)
        shares = np.multiply(ratios, squares, out=fractions).sum(axis=1)
        unsettled = np.abs(shares - 1) > _ROOT_TOLERANCE
        if not unsettled.any():
            return root, ratios, shares
        low, high = np.where(shares > 1, root, low), np.where(shares > 1, high, root)
        # A tie puts a kink at r = 2. The step is NaN there, and bisection takes over.
        with np.errstate(divide="ignore", invalid="ignore"):
            np.divide(fractions, radicals, out=radicals)
            slopes = np.vecdot(radicals, np.subtract(1, fractions, out=fractions)) / 2
            newton = root + shares * (shares - 1) / slopes
        safe = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        root = np.where(unsettled, safe, root)
    raise ConvergenceError(f"the one-invariant solver did not converge in {_MAX_STEPS} steps")


def _reciprocal(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
