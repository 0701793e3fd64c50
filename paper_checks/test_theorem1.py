"""Theorem 1: the (ε, δ) guarantee, the σ that it asks for, and the steps of its proof."""

import math

import numpy as np
import pytest
from dp_accounting import gaussian_mechanism
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import aidp
from paper_checks import exact, table1
from paper_checks.formulas import kappa, kappa_inverse, mended_sigma, mp, printed_sigma, true_delta
from paper_checks.strategies import deltas, epsilons, full_rank_rows, integer_arrays, log_uniform


@st.composite
def instances(draw):
    """Invariants A, a rational R of rank n − k with RAᵀ = 0, and differences inside ker A."""
    rows = draw(full_rank_rows())
    basis = exact.null_space(rows)
    free = len(basis)
    root = exact.rational(draw(integer_arrays(free, free, limit=2)))
    covariance = basis.T @ (root @ root.T + exact.identity(free)) @ basis
    steps = np.vstack([np.eye(free)[:1], draw(integer_arrays(2, free, limit=2))])
    return rows, covariance, exact.rational(steps[steps.any(axis=1)]) @ basis


def a_m(basis, covariance, differences):
    """The theorem's a_M, exactly, with the rows of `basis` as M."""
    precision = exact.inverse(basis @ covariance @ basis.T)
    return max(v @ precision @ v for v in differences @ basis.T)


def test_the_printed_t_never_reaches_its_target_at_epsilon_one():
    # The printed t rises with σ, but only towards ε/√a.
    assert 1 / mp.sqrt(2) < kappa_inverse(1e-5)
    assert printed_sigma(1, 1e-5, a=2) < 0


def test_the_printed_sigma_is_not_private_at_epsilon_ten(key_number):
    sigma = printed_sigma(10, 1e-5, a=2)
    assert float(kappa(10 / math.sqrt(2) - math.sqrt(2) / (2 * sigma))) == pytest.approx(1e-5)
    delta = true_delta(10, math.sqrt(2) / sigma)
    assert delta > 0.5
    key_number(delta, "true δ of the printed σ for ε = 10, δ = 1e-5, a = 2", digits=2)


@given(instances(), epsilons, deltas)
def test_the_sigma_of_the_proof_is_private_for_every_neighbour(instance, epsilon, delta):
    rows, covariance, differences = instance
    sigma = mended_sigma(epsilon, delta, float(a_m(exact.null_space(rows), *instance[1:])))
    pseudo_inverse = linalg.pinvh(covariance.astype(float), rtol=1e-12)
    for v in differences.astype(float):
        assert true_delta(epsilon, math.sqrt(v @ pseudo_inverse @ v) / sigma) <= delta


@given(instances(), st.data())
def test_a_m_is_the_same_for_any_m_that_completes_the_invariants(instance, data):
    rows, covariance, differences = instance
    basis = exact.null_space(rows)
    free = len(basis)
    mixing = np.tril(data.draw(integer_arrays(free, free)), -1) + 2 * np.eye(free)
    slant = data.draw(integer_arrays(free, len(rows))) @ rows
    other = exact.rational(mixing) @ basis + exact.rational(slant)
    expected = a_m(basis, covariance, differences)
    assert a_m(other, covariance, differences) == expected
    computed = aidp.privacy.sensitivity(
        covariance.astype(float), rows, neighbours=differences.astype(float)
    )
    assert computed**2 == pytest.approx(float(expected), rel=1e-7)


def test_a_release_can_hold_counts_that_no_database_has(key_number):
    noise = aidp.max_entropy(table1.STATES, table1.SIGMA).sample(2000, rng=0)
    releases = table1.COUNTS + noise
    assert np.all(releases % 1 != 0)
    negative = stats.norm.cdf(-table1.COUNTS.min() / table1.SIGMA)
    seen = int(np.sum(releases[:, table1.COUNTS.argmin()] < 0))
    assert stats.binomtest(seen, len(releases), negative).pvalue > 1e-4
    key_number(negative, "chance that Table 1's smallest block is released negative", digits=2)


@given(instances())
def test_a_release_keeps_the_invariants(instance):
    rows, covariance, _ = instance
    varying = covariance.diagonal() > 0
    sigma = np.sqrt(covariance.diagonal()[varying].astype(float))
    noise = aidp.max_entropy(rows[:, varying], sigma).sample(5, rng=0)
    assert np.abs(noise @ rows[:, varying].T).max() <= 1e-11 * sigma.max()


def test_the_privacy_loss_is_normal_with_mean_half_its_variance(key_number):
    noise = aidp.max_entropy(table1.STATES, np.sqrt(table1.COUNTS) / 10)
    v = max(table1.moves(table1.STATE_SIZES), key=noise.mahalanobis)
    mu = noise.mu("move")
    # SciPy's density of the singular law knows nothing of the library's Mahalanobis distance.
    law = stats.multivariate_normal(cov=noise.covariance(), allow_singular=True)
    draws = noise.sample(50_000, rng=0)
    loss = law.logpdf(draws) - law.logpdf(draws + v)
    assert stats.kstest(loss, stats.norm(mu**2 / 2, mu).cdf).pvalue > 1e-4
    assert stats.kstest(loss, stats.norm(mu**2 / 2, 1.1 * mu).cdf).pvalue < 1e-4
    key_number(loss.var() / mu**2, "variance of the simulated privacy loss over a/σ²", digits=2)


@given(deltas)
def test_mills_inequality_and_the_inverse_of_kappa(delta):
    t = kappa_inverse(delta)
    assert abs(kappa(t) / delta - 1) < 1e-40
    assert mp.ncdf(-t) < delta


@given(epsilons, deltas, log_uniform(1e-6, 1e6))
def test_both_calibrations_are_safe_and_the_tight_one_is_smaller(epsilon, delta, sensitivity):
    budget = {"epsilon": epsilon, "delta": delta, "sensitivity": sensitivity}
    paper, tight = (aidp.calibrate(**budget, method=method) for method in ("paper", "tight"))
    assert paper == pytest.approx(mended_sigma(epsilon, delta, sensitivity**2), rel=1e-9)
    assert tight < paper
    mu = mp.mpf(sensitivity) / tight
    assert true_delta(epsilon, mu) <= delta < true_delta(epsilon, mu * (1 + 1e-8))


@given(log_uniform(0.01, 20), log_uniform(1e-12, 0.1))
def test_the_tight_sigma_agrees_with_dp_accounting(epsilon, delta):
    expected = gaussian_mechanism.get_sigma_gaussian(epsilon, delta)
    sigma = aidp.calibrate(epsilon=epsilon, delta=delta, sensitivity=1)
    assert sigma == pytest.approx(expected, rel=1e-7)


def test_the_theorem_asks_for_more_noise_than_is_needed(key_number):
    def excess(epsilon):
        tight = aidp.calibrate(epsilon=epsilon, delta=1e-5, sensitivity=math.sqrt(2))
        return mended_sigma(epsilon, 1e-5, a=2) / tight

    assert 1 < excess(1) < excess(0.1)
    key_number(excess(1), "the theorem's σ over the least private σ at ε = 1, δ = 1e-5")
