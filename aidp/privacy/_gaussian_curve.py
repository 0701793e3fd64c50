"""The exact (ε, δ) curve of a Gaussian mechanism (Balle and Wang 2018, Theorem 8).

With μ the Mahalanobis distance between neighbours and t = ε/μ − μ/2,
δ = Φ(−t) − e^ε Φ(−t − μ) = φ(t) (M(t) − M(t + μ)), where M is Mills' ratio.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx

from aidp._validation import Floats, non_negative, positive, probability

# A thousand times the error of `_log_delta` and its roots, and always spent on the safe side.
SAFETY = 1 + 1e-11

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Beyond this t, δ is below the smallest float.
_UNDERFLOW = 40.0


def gaussian_delta(*, epsilon: float, mu: float) -> float:
    """Return the smallest δ at which a μ-Gaussian mechanism is (ε, δ)-private.

    Examples
    --------
    >>> round(gaussian_delta(epsilon=1.0, mu=1.0), 4)
    0.1269
    """
    return math.exp(_log_delta(non_negative("epsilon", epsilon), positive("mu", mu)))


def gaussian_epsilon(*, delta: float, mu: float) -> float:
    """Return the smallest ε at which a μ-Gaussian mechanism is (ε, δ)-private, rounded up.

    Examples
    --------
    >>> round(gaussian_epsilon(delta=1e-6, mu=0.25), 4)
    1.0607
    """
    target = math.log(probability("delta", delta))
    mu = positive("mu", mu) * SAFETY
    if _log_delta(0.0, mu) <= target:
        return 0.0
    return _threshold(lambda epsilon: _log_delta(epsilon, mu) <= target)


def tight_multiplier(epsilon: float, delta: float) -> float:
    """Return the smallest σ/sensitivity that is (ε, δ)-private."""
    target = math.log(delta)
    return _threshold(lambda multiplier: _log_delta(epsilon, 1 / multiplier) <= target)


def _threshold(is_safe: Callable[[float], bool]) -> float:
    """Bisect for the least safe positive float; a root finder could end on either side."""
    low, high = 1e-308, 1e308
    if not is_safe(high):
        return math.inf
    while low < (middle := math.sqrt(low) * math.sqrt(high)) < high:
        low, high = (low, middle) if is_safe(middle) else (middle, high)
    return high


def _log_delta(epsilon: float, mu: float) -> float:
    t = epsilon / mu - mu / 2
    if t > _UNDERFLOW:
        return -math.inf
    log_density = -t * t / 2 - math.log(2 * math.pi) / 2
    if mu < 1:
        # The two ratios nearly cancel, so integrate −M′(s) = 1 − s M(s) between them.
        s = t + mu * (_NODES + 1) / 2
        return log_density + math.log(mu) + math.log(_WEIGHTS @ (1 - s * _mills(s)) / 2)
    if t < 0:
        # δ can be close to 1 here, and its complement is a sum.
        return math.log1p(-math.exp(log_density) * float(_mills(-t) + _mills(t + mu)))
    return log_density + math.log(_mills(t) - _mills(t + mu))


def _mills(t: ArrayLike) -> Floats:
    return math.sqrt(math.pi / 2) * erfcx(np.divide(t, math.sqrt(2)))
