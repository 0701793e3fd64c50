import math

import mpmath
import pytest

import aidp
from aidp.privacy import gaussian_delta, gaussian_epsilon


def true_delta(epsilon, mu):
    with mpmath.workdps(120):
        epsilon, mu = mpmath.mpf(epsilon), mpmath.mpf(mu)
        t = epsilon / mu - mu / 2
        return mpmath.ncdf(-t) - mpmath.exp(epsilon) * mpmath.ncdf(-t - mu)


@pytest.mark.parametrize("epsilon", [1e-9, 1e-3, 0.1, 1, 10, 200, 1e4])
@pytest.mark.parametrize("delta", [1e-300, 1e-40, 1e-6, 0.3, 1 - 1e-9])
def test_tight_sigma_is_safe_and_no_larger_than_needed(epsilon, delta):
    sigma = aidp.calibrate(epsilon=epsilon, delta=delta, sensitivity=3)
    assert true_delta(epsilon, 3 / sigma * (1 + 5e-12)) <= delta
    assert true_delta(epsilon, 3 / sigma * (1 + 2e-11)) > delta
    assert sigma < aidp.calibrate(epsilon=epsilon, delta=delta, sensitivity=3, method="paper")


@pytest.mark.parametrize(("epsilon", "delta"), [(1e-3, 1e-300), (0.3, 1e-5), (200, 0.5)])
def test_theorem1_sigma_solves_its_equation(epsilon, delta):
    ratio = aidp.calibrate(epsilon=epsilon, delta=delta, sensitivity=2, method="paper") / 2
    t = mpmath.mpf(epsilon) * ratio - 1 / (2 * mpmath.mpf(ratio))
    assert 1 - 1e-7 < mpmath.npdf(t) / t / delta <= 1


@pytest.mark.parametrize("epsilon", [0, 1e-3, 1, 30])
@pytest.mark.parametrize("mu", [1e-4, 0.5, 0.999, 1, 3, 100])
def test_delta_matches_the_curve(epsilon, mu):
    expected = float(true_delta(epsilon, mu))
    assert gaussian_delta(epsilon=epsilon, mu=mu) == pytest.approx(expected, rel=1e-12, abs=1e-310)


@pytest.mark.parametrize(("delta", "mu"), [(1e-40, 1e-3), (1e-6, 0.3), (0.1, 20)])
def test_epsilon_is_rounded_up(delta, mu):
    epsilon = gaussian_epsilon(delta=delta, mu=mu)
    assert true_delta(epsilon, mu) <= delta < true_delta(epsilon * (1 - 1e-10), mu)


def test_epsilon_at_the_extremes():
    assert gaussian_epsilon(delta=0.1, mu=0.2) == 0
    assert gaussian_epsilon(delta=0.1, mu=1e200) == math.inf


@pytest.mark.parametrize("name", ["epsilon", "delta", "sensitivity", "method"])
@pytest.mark.parametrize("value", [0, -1, math.nan, math.inf, "1", None, True])
def test_bad_arguments_are_named(name, value):
    arguments = {"epsilon": 1, "delta": 1e-6, "sensitivity": 1} | {name: value}
    with pytest.raises(aidp.InputError, match=f"{name} must .*got {value!r}"):
        aidp.calibrate(**arguments)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: aidp.calibrate(epsilon=1, delta=1, sensitivity=1), "delta must"),
        (lambda: aidp.calibrate(epsilon=1, delta=1e-9, sensitivity=1e308), "outside the range"),
        (lambda: aidp.calibrate(epsilon=1, delta=0.1, sensitivity=5e-324), "outside the range"),
        (lambda: gaussian_delta(epsilon=-1e-9, mu=1), "epsilon must"),
        (lambda: gaussian_delta(epsilon=1, mu=0), "mu must"),
        (lambda: gaussian_epsilon(delta=0, mu=1), "delta must"),
    ],
)
def test_out_of_range(call, message):
    with pytest.raises(aidp.InputError, match=message):
        call()
