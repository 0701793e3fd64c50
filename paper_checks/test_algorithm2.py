"""Algorithm 2, the penalised problem that it solves (equation (6)), and Figure 2."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import aidp
from aidp.elliptope import algorithm2, intraclass, rank_two_factor
from paper_checks import oracles
from paper_checks.mechanisms import tilted_optimum
from paper_checks.strategies import log_uniform, signs

WEIGHTS = np.arange(1.0, 6)

# Balanced with room to spare, and with a first weight that differs from the rest.
unequal_weights = st.lists(st.floats(1.2, 2), min_size=3, max_size=5).map(
    lambda others: np.array([1, *others])
)


def optimum(weights, tau):
    result = algorithm2(weights, tau=tau)
    assert result.converged
    return result.matrix


def log_det(matrix, k_from):
    basis = linalg.null_space([k_from])
    return np.linalg.slogdet(basis.T @ matrix @ basis)[1]


def loss(matrix, weights, tau):
    return weights @ matrix @ weights - tau * log_det(matrix, k_from=weights)


def solver_optimum(weights, tau, k_from):
    """The least loss and its matrix by CVXPY, with K spanning the complement of `k_from`."""
    basis = linalg.null_space([k_from])
    matrix = cp.Variable((len(weights), len(weights)), PSD=True)
    objective = weights @ matrix @ weights - tau * cp.log_det(basis.T @ matrix @ basis)
    return oracles.solve(cp.Minimize(objective), [cp.diag(matrix) == 1]), matrix.value


def test_the_entropy_is_not_the_log_determinant_plus_a_constant(key_number):
    def entropy(variance):
        return stats.multivariate_normal(cov=variance * np.eye(3)).entropy()

    slope = (entropy(4) - entropy(1)) / np.linalg.slogdet(4 * np.eye(3))[1]
    assert slope < 0.9
    key_number(slope, "entropy gained for each unit of log det")


@given(unequal_weights)
def test_the_entropy_is_half_the_log_determinant_plus_a_constant(weights):
    noise = aidp.max_entropy(weights, 1.0)
    entropy = stats.multivariate_normal(cov=noise.covariance(), allow_singular=True).entropy()
    constant = noise.rank * np.log(2 * np.pi * np.e) / 2
    assert entropy == pytest.approx(log_det(noise.covariance(), k_from=weights) / 2 + constant)


def test_k_from_a_solves_another_problem(key_number):
    # Here B = DAᵀ is the vector of ones, for which equation (6) keeps the invariant.
    rows, sigma = np.array([1, 1 / 2, 1 / 3, 1 / 4]), np.array([1.0, 2, 3, 4])
    weights = rows * sigma
    from_a, from_b = (solver_optimum(weights, 1, k_from=each)[1] for each in (rows, weights))
    assert weights @ from_b @ weights < 1e-6
    assert weights @ from_a @ weights > 1e-3
    miss = np.sqrt(weights @ from_a @ weights)
    key_number(miss, "standard deviation of bᵀX with K from A, in a case where it should be 0", 2)


@given(unequal_weights, log_uniform(0.01, 1))
def test_with_k_from_b_the_algorithm_reaches_the_optimum_of_a_convex_solver(sigma, tau):
    result = algorithm2(np.ones(len(sigma)), sigma, tau=tau)
    least, _ = solver_optimum(sigma, tau, k_from=sigma)
    assert result.converged
    assert loss(result.matrix, sigma, tau) == pytest.approx(least, abs=1e-6)


@given(unequal_weights)
def test_on_exact_solutions_the_two_choices_of_k_differ_by_a_constant(sigma):
    def offset(matrix):
        return log_det(matrix, k_from=np.ones(len(sigma))) - log_det(matrix, k_from=sigma)

    centre, factor = aidp.max_entropy(sigma, 1.0).covariance(), rank_two_factor(sigma)
    assert offset(centre) == pytest.approx(offset((centre + factor @ factor.T) / 2), abs=1e-9)


def test_the_optimum_misses_the_invariant_in_proportion_to_tau(key_number):
    taus = np.array([0.1, 0.01])
    misses = np.sqrt([WEIGHTS @ optimum(WEIGHTS, tau) @ WEIGHTS for tau in taus]) / taus
    assert misses[0] == pytest.approx(misses[1], rel=0.02)
    assert misses.min() > 0.01
    key_number(misses[0], "standard deviation of bᵀX over τ, for b = (1, …, 5)", digits=2)


@given(unequal_weights, log_uniform(0.1, 1))
def test_with_unequal_weights_the_optimum_beats_every_exact_solution(weights, tau):
    best_exact = aidp.max_entropy(weights, 1.0).covariance()
    assert loss(optimum(weights, tau), weights, tau) < loss(best_exact, weights, tau) - 1e-9


@given(st.integers(2, 7).flatmap(signs), log_uniform(1e-3, 1e3))
def test_with_equal_weights_the_optimum_is_exact_for_every_tau(weights, tau):
    expected = np.outer(weights, weights) * intraclass(len(weights))
    np.testing.assert_allclose(optimum(weights, tau), expected, atol=1e-7)


@given(unequal_weights)
def test_the_optimum_tends_to_the_exact_solution_as_tau_falls(weights):
    limit = aidp.max_entropy(weights, 1.0).covariance()
    for tau in (1, 0.1, 0.01):
        assert np.linalg.norm(optimum(weights, tau) - limit) < tau


def test_the_optimum_is_noiseless_in_a_direction_that_neighbours_change(key_number):
    tau, difference = 0.1, tilted_optimum().difference
    variances, axes = np.linalg.eigh(optimum(WEIGHTS, tau))
    assert abs(variances[0]) < 1e-13
    assert WEIGHTS @ difference == 0
    assert abs(axes[:, 0] @ difference) > 1e-4
    [tilt] = linalg.subspace_angles(axes[:, :1], WEIGHTS[:, None])
    key_number(tilt / tau, "angle between b and the noiseless direction, over τ", digits=2)


def test_figure2_can_be_reproduced_in_kind(key_number):
    sigma = np.random.default_rng(0).rayleigh(size=10)
    plain, penalised = (algorithm2(np.ones(10), sigma, tau=tau) for tau in (0, 0.1))
    for run in (plain, penalised):
        assert run.converged
        assert run.history.trace[-1] < 1e-4 * run.history.trace[0]
    assert penalised.history.penalty[-1] < plain.history.penalty[-1]
    key_number(-penalised.history.penalty[-1], "final log det(KᵀRK) on a stand-in problem", 2)
