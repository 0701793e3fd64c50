"""The ε of a move under Laplace noise that keeps a plain sum; docs/laplace.md has the proof.

The theorem holds for every choice of its parameters q and γ. We search for the pair with the least
η = q + 3/(2γ) that meets δ, so a poor search could only give an ε that is too large.
"""

import math
from bisect import bisect_left
from fractions import Fraction

import numpy as np

from aidp._errors import InputError
from aidp._validation import Floats

# A hundred times the rounding error of the logarithm of δ, for each cell and each unit of ε.
_LOG_MARGIN = 1e-12
_ROUND_UP = 1 + 1e-14


def independent_epsilon(scale: float) -> float:
    """Return the ε of a move between two cells with independent Laplace noise, rounded up."""
    return 2 / scale * _ROUND_UP


def plain_sum_epsilon(cells: int, scale: float, delta: float) -> float:
    """Return the theorem's ε for a group of `cells` or more, rounded up."""
    eta = _least_eta(cells, scale, delta, refinements=6)
    if eta is None:
        raise InputError(
            f"a group of {cells:,} {'cell' if cells == 1 else 'cells'} is too small for a "
            f"guarantee at delta={delta:g} and scale {scale:g}; {_remedy(scale, delta)}"
        )
    return independent_epsilon(scale) * math.sqrt(1 + eta)


def _remedy(scale: float, delta: float) -> str:
    def enough(cells: int) -> bool:
        return _least_eta(cells, scale, delta, refinements=0) is not None

    ample = next((2**power for power in range(2, 41) if enough(2**power)), None)
    if ample is None:
        return "so is any group, so use a larger scale"
    return f"each group needs at least {bisect_left(range(ample), True, key=enough):,} cells"


def _least_eta(cells: int, scale: float, delta: float, refinements: int) -> float | None:
    """Return the least η found that meets δ, or None."""
    if cells < 3:
        return None
    # The chance of a dominant cell, as a fraction: exact, or too large far below the least float.
    remaining = Fraction(delta) - Fraction(cells, 2 ** min(cells - 1, 2000))
    if remaining <= 0:
        return None
    log_remaining = math.log(remaining.numerator) - math.log(remaining.denominator)
    # δ first falls as η grows, and then rises with e^(ε/2), so bisection could miss it.
    etas, least = np.geomspace(1 / cells, 1e12, 400), None
    for _ in range(1 + refinements):
        met = np.flatnonzero(_log_rest_of_delta(etas, cells, scale) <= log_remaining)
        if len(met) == 0:
            break
        least = float(etas[met[0]])
        etas = np.linspace(etas[max(met[0] - 1, 0)], least, 33)
    return least


def _log_rest_of_delta(etas: Floats, cells: int, scale: float) -> Floats:
    """Return log((1 + e^(ε/2))·(A + B)) at the best q found for each η, rounded up."""
    low, high, rows = np.zeros_like(etas), np.minimum(etas, 1), np.arange(len(etas))
    # At q = 1 the term A drops out.
    least = _log_small_sum(etas - 1, cells)
    for _ in range(7):
        q = np.linspace(low, high, 17)
        chances = np.logaddexp(_log_large_share(q, cells), _log_small_sum(etas - q, cells))
        least, best = np.minimum(least, chances.min(axis=0)), chances.argmin(axis=0)
        low, high = q[np.maximum(best - 1, 0), rows], q[np.minimum(best + 1, 16), rows]
    with np.errstate(over="ignore"):
        epsilons = independent_epsilon(scale) * np.sqrt(1 + etas)
    return np.logaddexp(0, epsilons / 2) + least + _LOG_MARGIN * (cells + epsilons)


def _log_large_share(q: Floats, cells: int) -> Floats:
    """Return log A, where A = (n − 1)(1 − u)ⁿ⁻²."""
    u = np.minimum(q, np.sqrt(q) / (1 + np.sqrt(q)))
    return math.log(cells - 1) + (cells - 2) * np.log1p(-u)


def _log_small_sum(rest: Floats, cells: int) -> Floats:
    """Bound log B from above, where B = P(Gamma(n − 1) < γ) and 3/(2γ) = `rest`.

    B is the chance that a Poisson count of mean γ reaches n − 1, and each term of that series is
    at most γ/n of the one before. SciPy's incomplete gamma function would underflow to zero.
    """
    usable = rest > 1.5 / (cells - 1)
    gamma = 1.5 / np.where(usable, rest, 1)
    first_term = (cells - 1) * np.log(gamma) - gamma - math.lgamma(cells)
    return np.where(usable, first_term - np.log1p(-gamma / cells), np.inf)
