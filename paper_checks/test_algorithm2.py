"""Algorithm 2, the penalised problem that it solves (equation (6)), and Figure 2."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import aidp
from aidp.elliptope import algorithm1, algorithm2, intraclass, rank_two_factor
from paper_checks import exact, oracles
from paper_checks.strategies import faces, interior_problems, log_uniform, points, signs

SIGMA = np.arange(1.0, 6)

# Balanced with room to spare, and with a first σ that differs from the rest.
unequal_sigmas = st.lists(st.floats(1.2, 2), min_size=3, max_size=5).map(
    lambda others: np.array([1, *others])
)
interior_weights = interior_problems().map(lambda problem: np.multiply(*problem))
# Solutions only of rank below n − k, with the rows scaled so that τ is not lost beside them.
boundary_weights = faces().map(lambda face: linalg.orth(face.rows.T).T)


def optimum(weights, tau):
    result = algorithm2(weights, tau=tau)
    assert result.converged
    return result.matrix


def log_det(matrix, k_from):
    basis = linalg.null_space(np.atleast_2d(k_from))
    return np.linalg.slogdet(basis.T @ matrix @ basis)[1]


def loss(matrix, weights, tau):
    rows = np.atleast_2d(weights)
    return np.trace(rows @ matrix @ rows.T) - tau * log_det(matrix, k_from=rows)


@given(interior_weights)
def test_the_entropy_is_half_the_log_determinant_plus_a_constant(weights):
    noise = aidp.max_entropy(weights, 1.0)
    entropy = stats.multivariate_normal(cov=noise.covariance(), allow_singular=True).entropy()
    constant = noise.rank * np.log(2 * np.pi * np.e) / 2
    assert entropy == pytest.approx(log_det(noise.covariance(), k_from=weights) / 2 + constant)


@given(faces(), st.data())
def test_the_trace_vanishes_exactly_on_the_solutions(face, data):
    rows = exact.rational(face.rows)
    flips = exact.rational(data.draw(signs(rows.shape[1])))
    solution = data.draw(points(face))
    for matrix in (solution, solution * np.outer(flips, flips)):
        assert (np.trace(rows @ matrix @ rows.T) == 0) == exact.is_solution(matrix, rows)


@given(st.one_of(interior_weights, boundary_weights), log_uniform(0.05, 1))
def test_with_k_from_b_the_algorithm_reaches_the_optimum_of_a_convex_solver(weights, tau):
    basis = linalg.null_space(weights)
    matrix = cp.Variable((len(basis), len(basis)), PSD=True)
    objective = cp.trace(weights @ matrix @ weights.T) - tau * cp.log_det(basis.T @ matrix @ basis)
    least = oracles.solve(cp.Minimize(objective), [cp.diag(matrix) == 1])
    assert loss(optimum(weights, tau), weights, tau) == pytest.approx(least, abs=1e-6)


@given(unequal_sigmas)
def test_on_exact_solutions_the_two_choices_of_k_differ_by_a_constant(sigma):
    def offset(matrix):
        return log_det(matrix, k_from=np.ones(len(sigma))) - log_det(matrix, k_from=sigma)

    centre, factor = aidp.max_entropy(sigma, 1.0).covariance(), rank_two_factor(sigma)
    assert offset(centre) == pytest.approx(offset((centre + factor @ factor.T) / 2), abs=1e-9)


def test_the_optimum_misses_the_total_in_proportion_to_tau(report):
    taus = np.array([0.1, 0.01])
    misses = np.sqrt([SIGMA @ optimum(SIGMA, tau) @ SIGMA for tau in taus]) / taus
    assert misses[0] == pytest.approx(misses[1], rel=0.02)
    assert misses.min() > 0.01
    report(miss=misses[0])


def test_how_far_the_optimum_misses_overlapping_totals(report):
    rows = np.array([[1, 1, 1, 1, 0, 0, 0], [0, 0, 1, 1, 1, 1, 1]], float)
    misses = np.sqrt(np.diag(rows @ optimum(rows, 0.1) @ rows.T))
    assert misses == pytest.approx([0.0009, 0.00186], rel=0.01)
    report(first=misses[0], second=misses[1])


@given(unequal_sigmas, log_uniform(0.1, 1))
def test_under_a_plain_sum_with_unequal_sigma_the_optimum_exposes_a_move(sigma, tau):
    matrix, best_exact = optimum(sigma, tau), aidp.max_entropy(sigma, 1.0).covariance()
    assert loss(matrix, sigma, tau) < loss(best_exact, sigma, tau) - 1e-9
    variances, axes = np.linalg.eigh(sigma[:, None] * matrix * sigma)
    assert abs(variances[0]) < 1e-10
    assert np.ptp(axes[:, 0]) > 1e-4  # a move changes the noiseless statistic by uᵢ − uⱼ


@given(st.integers(2, 7).flatmap(signs), log_uniform(1e-3, 1e3))
def test_with_equal_weights_the_optimum_is_exact_for_every_tau(weights, tau):
    expected = np.outer(weights, weights) * intraclass(len(weights))
    np.testing.assert_allclose(optimum(weights, tau), expected, atol=1e-7)


@given(interior_weights)
def test_the_optimum_tends_to_the_exact_solution_as_tau_falls(weights):
    # Orthonormal rows have the same limit, and make these τ small beside every invariant.
    rows, limit = linalg.orth(weights.T).T, aidp.max_entropy(weights, 1.0).covariance()
    far, near = (np.linalg.norm(optimum(rows, tau) - limit) for tau in (0.03, 0.003))
    assert near < far / 5 + 1e-3  # the stopping rule leaves up to about √(10⁻⁸·n)


def test_a_fixed_step_reaches_the_optimum_unless_it_is_too_long():
    short, long = (algorithm2(SIGMA, tau=0.1, step=step) for step in (3, 100))
    assert short.converged
    np.testing.assert_allclose(short.matrix, optimum(SIGMA, 0.1), atol=1e-6)
    assert not long.converged
    assert np.linalg.matrix_rank(long.matrix, tol=1e-9) < len(SIGMA) - 1


@pytest.mark.simulation
def test_at_the_size_of_figure1_a_small_tau_misses_the_total_by_about_a_millionth():
    sigma = np.random.default_rng(0).rayleigh(size=100)
    misses = []
    for tau in (1e-3, 1e-2):
        values, vectors = np.linalg.eigh(optimum(sigma, tau))
        assert abs(values[0]) < 1e-12  # Left in, its rounding error would be a second cause.
        misses.append(np.linalg.norm(sigma @ vectors[:, 1:] * np.sqrt(values[1:])))
    assert 3e-7 < misses[0] < 3e-6
    assert misses[1] / misses[0] == pytest.approx(10, rel=0.01)


@pytest.mark.simulation
def test_on_100_rayleigh_scales_both_runs_converge_to_the_same_entropy(report):
    sigma = np.random.default_rng(0).rayleigh(size=100)
    runs = [algorithm2(np.ones(100), sigma, tau=tau, step=1) for tau in (0, 0.1)]
    for run in runs:
        assert run.converged
        assert run.history.trace[-1] < 1e-9 * run.history.trace[0]
    found = [log_det(run.matrix, k_from=sigma) for run in (*runs, algorithm1(sigma))]
    assert np.ptp([*found, aidp.max_entropy(sigma, 1).log_pdet]) < 1e-6
    report(draws=1)


@pytest.mark.simulation
def test_with_few_and_uneven_scales_the_penalty_gains_entropy(report):
    sigma = np.random.default_rng(0).rayleigh(size=10)
    plain, penalised = (algorithm2(np.ones(10), sigma, tau=tau, step=1) for tau in (0, 0.1))
    assert plain.converged and penalised.converged
    assert penalised.history.penalty[-1] < plain.history.penalty[-1] - 1e-4
    report(draws=1)


@pytest.mark.simulation
def test_the_optimum_exposes_a_move_until_the_release_is_rounded(report):
    def factor(matrix):
        """Return D√R without the least eigenvalue, and the statistic that it leaves noiseless."""
        values, axes = np.linalg.eigh(matrix)
        assert abs(values[0]) < 1e-12
        root = axes[:, 1:] * np.sqrt(values[1:]) @ axes[:, 1:].T
        return SIGMA[:, None] * root, axes[:, 0] / SIGMA / np.mean(axes[:, 0] / SIGMA)

    penalised, statistic = factor(optimum(SIGMA, 0.01))
    limit, _ = factor(aidp.max_entropy(SIGMA, 1.0).covariance())
    normals = np.random.default_rng(0).standard_normal((5, 400_000))
    noise, gap = penalised @ normals, np.ptp(statistic)
    assert np.abs(statistic @ noise).max() < 1e-12 < 1e-4 < gap
    # The chance that two coupled draws differ bounds the total variation between their laws.
    apart = (np.rint(noise) != np.rint(limit @ normals)).any(axis=0).mean()
    assert 0 < apart < 0.01
    report(draws=normals.shape[1], gap=gap, apart=apart)
