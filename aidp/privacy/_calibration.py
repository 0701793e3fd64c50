"""How much Gaussian noise a privacy budget needs: Theorem 1, and the tight value."""

import math
import sys
from typing import Literal

from scipy.special import wrightomega

from aidp._errors import InputError
from aidp._validation import one_of, positive, probability
from aidp.privacy._gaussian_curve import SAFETY, tight_multiplier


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
    multipliers = {"tight": tight_multiplier, "paper": _theorem1_multiplier}
    multiplier = multipliers[one_of("method", method, list(multipliers))](epsilon, delta)
    sigma = sensitivity * multiplier * SAFETY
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
