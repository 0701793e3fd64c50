"""How much Gaussian noise a privacy budget needs: by Theorem 1, and by the exact (ε, δ) curve.

The curve is Theorem 8 of Balle and Wang (2018). With μ the Mahalanobis distance between neighbours
and t = ε/μ − μ/2, δ = Φ(−t) − e^ε Φ(−t − μ) = φ(t) (M(t) − M(t + μ)), where M is Mills' ratio.
"""

import math
import sys
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfcx, wrightomega

from aidp._errors import InputError
from aidp._validation import Floats, non_negative, one_of, positive, probability

# A thousand times the error of `_log_delta` and its roots, and always spent on the safe side.
_SAFETY = 1 + 1e-11

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Beyond this t, δ is below the smallest float.
_UNDERFLOW = 40.0


def calibrate(
    *,
    epsilon: float,
    delta: float,
    sensitivity: float,
    method: Literal["tight", "paper"] = "tight",
) -> float:
    """Return the σ that makes the noise N(0, σ²R) (ε, δ)-differentially private.

    Parameters
    ----------
    epsilon, delta : float
        The budget: ε > 0 and 0 < δ < 1.
    sensitivity : float
        √a_M of Theorem 1, as `aidp.privacy.sensitivity` computes it for R.
    method : {"tight", "paper"}
        "tight" gives the least σ possible (Balle and Wang 2018). "paper" gives the larger σ
        of Lafferty and Roy's Theorem 1, with t as its proof defines it.

    Returns
    -------
    float
        σ, raised by one part in 10¹¹ so that rounding never leaves it too small.

    Examples
    --------
    >>> round(calibrate(epsilon=1, delta=1e-5, sensitivity=2**0.5), 3)
    5.276
    >>> round(calibrate(epsilon=1, delta=1e-5, sensitivity=2**0.5, method="paper"), 3)
    6.208
    """
    epsilon, delta = positive("epsilon", epsilon), probability("delta", delta)
    sensitivity = positive("sensitivity", sensitivity)
    multipliers = {"tight": _tight_multiplier, "paper": _theorem1_multiplier}
    multiplier = multipliers[one_of("method", method, list(multipliers))](epsilon, delta)
    sigma = sensitivity * multiplier * _SAFETY
    if not sys.float_info.min <= sigma < math.inf:
        raise InputError(
            f"epsilon={epsilon}, delta={delta} and sensitivity={sensitivity} "
            "need a sigma outside the range of floating-point numbers"
        )
    return sigma


def _theorem1_multiplier(epsilon: float, delta: float) -> float:
    """Solve εx − 1/(2x) = t for x = σ/√a, where κ(t) = φ(t)/t = δ."""
    # t² = W(1/(2πδ²)) for Lambert's W, and Wright's ω(z) = W(e^z) cannot overflow.
    t = math.sqrt(wrightomega(-math.log(2 * math.pi) - 2 * math.log(delta)))
    return (t + math.sqrt(t * t + 2 * epsilon)) / (2 * epsilon)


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
    mu = positive("mu", mu) * _SAFETY
    if _log_delta(0.0, mu) <= target:
        return 0.0
    return _threshold(lambda epsilon: _log_delta(epsilon, mu) <= target)


def _tight_multiplier(epsilon: float, delta: float) -> float:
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
