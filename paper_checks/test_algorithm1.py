"""Algorithm 1 (POCS), and what section 3.2 says about its limit."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import aidp
from aidp.elliptope import algorithm1, project_null_space, project_psd, project_unit_diagonal
from paper_checks import exact, oracles
from paper_checks.strategies import signs, symmetric_matrices

UNBALANCED = np.array([1.0, 1, 3])

# POCS slows without limit near the balance boundary, so these stay well inside it.
moderate = st.integers(3, 6).flatmap(
    lambda n: st.tuples(signs(n), st.lists(st.floats(1, 1.5), min_size=n, max_size=n))
)


def test_the_printed_loop_cannot_end_on_unbalanced_input(key_number):
    # With OR, the loop ends only once E ≤ TOL. Here the cycle closes with E far from zero.
    result = algorithm1(UNBALANCED)
    assert result.history.movement[-1] < 1e-10
    assert result.history.error.min() > 0.1
    key_number(result.history.error[-1], "the E at which the loop stays for b = (1, 1, 3)")


def test_the_printed_b_and_d_do_not_give_the_stated_noise():
    rows, scales = np.ones((1, 3)), np.diag([3.0, 4, 5])
    with pytest.raises(ValueError, match="matmul"):
        np.eye(3) @ (rows @ scales)  # RB for B = AD
    sigma = Fraction(3)
    d = sigma**2 * exact.identity(3)
    assert (d @ exact.intraclass(3) @ d)[0, 0] == sigma**4 != sigma**2


def test_the_printed_last_line_loses_the_marginals():
    result = algorithm1(UNBALANCED)
    r1, _, _ = result.limit_cycle
    assert np.abs(r1.diagonal() - 1).max() > 0.1
    assert result.matrix.diagonal() == pytest.approx(1)


@given(moderate)
def test_the_mended_algorithm_keeps_the_marginals_and_the_invariant(instance):
    rows, sigma = instance
    result = algorithm1(rows, sigma)
    assert result.converged
    oracles.assert_solution(result.matrix, rows * sigma)


def test_its_limit_can_lack_the_rank_that_theorem1_needs():
    weights = np.array([1.0, 2, 3, 4, 9])
    result = algorithm1(weights)
    assert result.converged
    assert (oracles.rank(result.matrix), aidp.max_entropy(weights, 1.0).rank) == (3, 4)


def test_the_limit_is_not_the_projection_onto_the_intersection(key_number):
    weights, ramp = np.ones(4), np.array([1.0, 2, 0, -1])
    start = np.outer(ramp, ramp) - np.eye(4)
    result = algorithm1(weights, start=start)
    assert result.converged
    _, matrix, constraints = oracles.solution_variable(weights)
    least = oracles.solve(cp.Minimize(cp.norm(matrix - start, "fro")), constraints)
    ratio = np.linalg.norm(result.matrix - start) / least
    assert ratio > 1.01
    key_number(ratio, "distance to the limit over distance to the projection, in one case", 4)


@given(moderate, st.data())
def test_the_limit_is_some_point_of_the_intersection(instance, data):
    weights = np.multiply(*instance)
    start = np.clip(data.draw(symmetric_matrices(len(weights))), -2, 2)
    result = algorithm1(weights, start=start)
    assert result.converged
    oracles.assert_solution(result.matrix, weights)


@given(st.lists(st.integers(1, 4), min_size=1, max_size=4), st.floats(1.2, 5))
def test_unbalanced_input_ends_in_a_cycle_of_projections(others, excess):
    weights = np.array([*others, excess * sum(others)])
    r1, r2, r3 = algorithm1(weights).limit_cycle
    steps = [project_psd(r3), project_unit_diagonal(r1), project_null_space(r2, weights)]
    np.testing.assert_allclose(steps, [r1, r2, r3], atol=1e-8)
    assert np.linalg.norm(r3 - r2) > 0.01


def test_the_last_step_then_gives_up_the_invariant(key_number):
    miss = np.sqrt(UNBALANCED @ algorithm1(UNBALANCED).matrix @ UNBALANCED)
    assert miss >= 3 - (1 + 1) - 1e-9  # no correlation matrix does better
    key_number(miss, "standard deviation of bᵀX after the last step for b = (1, 1, 3)")
