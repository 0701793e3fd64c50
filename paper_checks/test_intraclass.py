"""Section 5.1's closed forms: the intraclass matrix, its block-diagonal form and the inverse H."""

from fractions import Fraction

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import aidp
from aidp.elliptope import algorithm2, block_intraclass, intraclass, intraclass_inverse
from paper_checks import exact, oracles, table1
from paper_checks.strategies import group_sizes, log_uniform


@given(st.integers(2, 14))
def test_its_null_space_is_spanned_by_the_ones(n):
    matrix = exact.intraclass(n)
    assert exact.is_solution(matrix, np.ones(n))
    assert exact.null_space(matrix).tolist() == [[1] * n]
    np.testing.assert_allclose(intraclass(n), matrix.astype(float), rtol=1e-15)


def test_no_solution_has_more_entropy(key_number):
    sizes = table1.STATE_SIZES
    core, matrix, constraints = oracles.solution_variable(table1.STATES)
    best = oracles.solve(cp.Maximize(cp.log_det(core)), constraints)
    assert best == pytest.approx(sum((n - 1) * np.log(n / (n - 1)) for n in sizes), abs=1e-6)
    np.testing.assert_allclose(matrix.value, block_intraclass(sizes), atol=1e-4)
    key_number(best, "the largest log det for Table 1, by CVXPY and by the closed form", 4)


@given(group_sizes, log_uniform(1e-2, 10))
def test_the_block_diagonal_form_solves_both_the_exact_and_the_penalised_problem(sizes, tau):
    rows, expected = table1.totals(sizes), block_intraclass(sizes)
    assert oracles.rank(expected) == sum(sizes) - len(sizes)
    np.testing.assert_allclose(aidp.max_entropy(rows, 1.0).covariance(), expected, atol=1e-10)
    np.testing.assert_allclose(algorithm2(rows, tau=tau).matrix, expected, atol=1e-4)


@given(st.integers(2, 10))
def test_h_inverts_it_once_the_last_cell_is_dropped(n):
    h = Fraction(n - 1, n) * (exact.identity(n - 1) + 1)
    assert (exact.inverse(exact.intraclass(n)[:-1, :-1]) == h).all()
    np.testing.assert_allclose(intraclass_inverse(n), h.astype(float), rtol=1e-15)


@given(st.integers(4, 12))
def test_another_solution_has_the_same_rank(n):
    u, v = np.pad([1, -1, 0, 0], (0, n - 4)), np.pad([0, 0, 1, -1], (0, n - 4))
    other = exact.intraclass(n) + exact.rational(np.outer(u, v) + np.outer(v, u)) / 4
    assert (other != exact.intraclass(n)).any()
    assert exact.is_solution(other, np.ones(n))
    assert exact.rank(other) == n - 1


def test_it_is_the_only_solution_just_for_two_or_three_cells(key_number):
    def freedom(n):
        """The dimension of the symmetric matrices with zero diagonal and zero row sums."""
        return linalg.null_space(np.abs(table1.moves([n])).T).shape[1]

    assert [freedom(n) for n in range(2, 9)] == [0, *(n * (n - 3) // 2 for n in range(3, 9))]
    key_number(freedom(6), "dimension of the set of maximal-rank solutions for n = 6")
