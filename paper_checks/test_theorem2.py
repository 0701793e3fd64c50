"""Theorem 2: when some correlation matrix annihilates several vectors at once."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import linalg

import aidp
from aidp.elliptope import is_balanced, theorem2
from paper_checks import exact, oracles
from paper_checks.strategies import faces, full_rank_rows, weight_vectors

# Each row is balanced, yet their difference forces the first cell to be noiseless.
JOINTLY_INFEASIBLE = np.array([[1.0, 1, 1, 1], [2, 1, 1, 1]])


def test_the_printed_f_rejects_a_feasible_problem(key_number):
    # B is never square. Its nearest thing to an inverse is (BᵀB)⁻¹Bᵀ.
    b = exact.rational([[1], [1]])
    assert exact.is_solution(exact.intraclass(2), b.T)
    f = b[1:] @ exact.inverse(b.T @ b) @ b.T
    image = f[:, 0] @ f[:, 0]  # the only correlation matrix of order 1 is (1)
    assert image != 1
    key_number(image, "L_F, which should be 1, for b = (1, 1) with B⁻¹ read as a pseudo-inverse")


@given(full_rank_rows())
@example(np.array([[1.0, 0, 1, 0, 2], [0, 1, 0, 1, 2]]))  # each has one solution, of rank 1
@example(np.array([[1.0, 0, 0, 3, 2, 0, 4], [0, 1, 0, -2, 0, 0, -1], [0, 0, 1, 0, 0, 2, 1]]))
def test_the_condition_agrees_with_an_independent_solver(rows):
    reduction = theorem2(rows)
    decision = reduction.decide()
    assert (oracles.distance_from_condition(reduction.f) < oracles.ROUNDING) == decision.feasible
    assert (oracles.distance_from_feasible(rows) < oracles.ROUNDING) == decision.feasible
    if decision.feasible:
        oracles.assert_solution(reduction.lift(decision.correlation), rows)
    else:
        oracles.assert_witness(decision.witness, rows)


@given(faces())
def test_every_solution_meets_the_condition_without_a_convex_hull(face):
    reduction = theorem2(face.rows)
    solution = face.centre.astype(float)
    smaller = solution[np.ix_(reduction.others, reduction.others)]
    assert reduction.operator(smaller) == pytest.approx(1)
    np.testing.assert_allclose(reduction.lift(smaller), solution, atol=1e-10)
    assert reduction.decide().feasible


@given(full_rank_rows())
def test_no_entry_of_f_exceeds_one(rows):
    k, n = rows.shape
    pivots = max(combinations(range(n), k), key=lambda cells: abs(linalg.det(rows[:, cells])))
    b = exact.rational(rows.T)
    assert np.abs(b @ exact.inverse(b[list(pivots)])).max() == 1
    assert np.abs(theorem2(rows).f).max() <= 1 + 1e-12


def test_balanced_rows_can_be_jointly_infeasible():
    assert is_balanced(JOINTLY_INFEASIBLE).all()
    assert oracles.distance_from_condition(theorem2(JOINTLY_INFEASIBLE).f) > 0.1
    with pytest.raises(aidp.InfeasibleError) as caught:
        aidp.max_entropy(JOINTLY_INFEASIBLE, 1.0)
    oracles.assert_witness(caught.value.witness, JOINTLY_INFEASIBLE)


def test_the_factor_in_the_proof_needs_more_than_k_rows():
    # With k = 1, a 1×n factor with unit columns is a vector of signs.
    assert exact.is_solution(exact.intraclass(3), np.ones(3))
    assert all(sum(cut) != 0 for cut in product([1, -1], repeat=3))


@given(faces())
def test_a_solution_among_cut_matrices_is_a_solution(face):
    reduction = theorem2(face.rows)
    oracles.assert_solution(reduction.lift(reduction.cut_solution()), face.rows)


def test_a_single_cut_matrix_is_sufficient_but_not_necessary(key_number):
    vectors = [b for b in product(range(1, 6), repeat=4) if is_balanced(b)]
    cuts = np.array(list(product([1, -1], repeat=4)))
    solved = [(b, cut) for b in vectors for cut in cuts if cut @ b == 0]
    assert all(exact.is_solution(exact.rational(np.outer(cut, cut)), b) for b, cut in solved[::20])
    share = len({b for b, _ in solved}) / len(vectors)
    assert 0 < share < 1
    key_number(share, "share of the feasible b in {1, …, 5}⁴ that one cut matrix solves", 2)


def test_even_mixtures_of_cut_matrices_can_miss_a_solution():
    # Three unit vectors at 120° solve it. A cut has (sᵢ + sⱼ)² = 4 for some pair, so in any
    # mixture of cuts the three entries of L_F add to at least 4.
    f = 1 - np.eye(3)
    solution = np.tile(exact.intraclass(3), (2, 2))
    assert exact.is_solution(solution, np.hstack([np.eye(3), f]))
    assert min(np.sum((f @ cut) ** 2) for cut in product([1, -1], repeat=3)) > 3


def test_the_hard_search_is_over_cuts_while_the_condition_is_convex(key_number):
    # One cut matrix solves b exactly when b splits into equal halves: the Partition problem.
    # A semidefinite solver decides the condition itself whether or not such a split exists.
    weights = np.arange(101, 116)
    closest = np.abs(np.array(list(product([1, -1], repeat=len(weights)))) @ weights).min()
    assert closest > 0
    assert oracles.distance_from_condition(theorem2(weights).f) < oracles.ROUNDING
    key_number(closest, "least sᵀb in size over all cuts, for the feasible b = (101, …, 115)")


def test_disjoint_supports_are_not_enough(key_number):
    rows = np.array([[1.0, 1, 0], [0, 0, 1]])
    assert not exact.null_space(rows)[:, 2].any()  # the lone cell can have no variance
    distance = oracles.distance_from_feasible(rows)
    assert distance > 0.5
    key_number(distance, "least tr(BᵀRB), which should be 0, with a group of one cell")


places = st.sampled_from(["inside", "inside", "boundary", "outside"])


@given(st.lists(places, min_size=2, max_size=3), st.data())
def test_disjoint_supports_are_feasible_exactly_when_each_is_balanced(chosen, data):
    vectors = [data.draw(weight_vectors(place)) for place in chosen]
    rows = linalg.block_diag(
        *[vector / 2.0 ** np.frexp(abs(vector).max())[1] for vector in vectors]
    )
    if "outside" in chosen:
        with pytest.raises(aidp.InfeasibleError) as caught:
            aidp.max_entropy(rows, 1.0)
        oracles.assert_witness(caught.value.witness, rows)
    else:
        oracles.assert_solution(aidp.max_entropy(rows, 1.0).covariance(), rows)
