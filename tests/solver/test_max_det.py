import numpy as np
import pytest
from hypothesis import given, settings
from scipy import linalg

import aidp
from aidp.solver import _max_det, echelon, max_det
from paper_checks.oracles import assert_solution, assert_witness
from paper_checks.strategies import faces
from tests.solver.laws import planted


def solved(rows):
    return max_det(echelon(rows))


def assert_maximal(rows, rank):
    result = solved(rows)
    assert_solution(result.factor @ result.factor.T, rows, tolerance=1e-10)
    assert result.factor.shape[1] == np.linalg.matrix_rank(result.factor, tol=1e-7) == rank
    whitened = result.factor.T * result.precisions() @ result.factor
    np.testing.assert_allclose(whitened, np.eye(rank), atol=1e-4)


def hidden_boundary(cells, tied, excess=0.0):
    """One row that ties its cells together and one over all the cells, mixed."""
    rng = np.random.default_rng(0)
    rows = rng.uniform(0.5, 1, (2, cells)) * [[1], [3]]
    rows[0, tied:], rows[1, 0] = 0, -rows[1, 1:tied].sum()
    rows[0, 0], rows[1, :tied] = rows[0, 1:].sum() * (1 + excess), 0
    return rng.standard_normal((2, 2)) @ rows


@settings(derandomize=True, deadline=None, max_examples=30)
@given(faces())
def test_facial_reduction_finds_the_maximal_rank(face):
    assert_maximal(face.rows, face.rank)


@pytest.mark.parametrize("recomputed", [0, 10**7])
def test_a_hidden_boundary_with_either_square_root_of_the_hessian(recomputed, monkeypatch):
    monkeypatch.setattr(_max_det, "_MAX_RECOMPUTED_ENTRIES", recomputed)
    assert_maximal(hidden_boundary(20, 8), rank=12)


def test_a_face_that_takes_two_reductions():
    rows = np.array([[2.0, -1, 1, 0, 0, 0, 0], [1, 1, -1, 1, -2, 0, 0], [0, 0, 0, 1, 1, 1, 1]])
    assert_maximal(np.array([[1, 2, 1], [1, -1, 2], [2, 1, -1]]) @ rows, rank=2)


@pytest.mark.parametrize(
    ("seed", "cells", "rank", "count"), [(4, 8, 1, 5), (7, 8, 1, 5), (9, 8, 1, 5), (1, 12, 2, 8)]
)
def test_a_face_that_is_a_single_point_of_low_rank(seed, cells, rank, count):
    """The unit diagonal gives more equations than the kernel leaves unknowns."""
    assert_maximal(np.multiply(*planted(np.random.default_rng(seed), cells, rank, count)), rank)


@pytest.mark.parametrize(("seed", "slack"), [(2, 1e-2), (1, 1e-4), (1, 1e-6)])
def test_small_variances_survive_beside_vanishing_ones(seed, slack):
    point = np.multiply(*planted(np.random.default_rng(seed), 8, 1, 5))
    assert_maximal(linalg.block_diag(point, [1, 1, 1, 3 - slack]), rank=4)


def understate_precisions(monkeypatch, ratio):
    honest = _max_det.descend

    def descend(*arguments):
        found = honest(*arguments)
        return found._replace(precisions=ratio * found.precisions)

    monkeypatch.setattr(_max_det, "descend", descend)


def test_precisions_that_have_drifted_never_understate_a_distance(monkeypatch):
    understate_precisions(monkeypatch, 0.999)
    result = solved(np.array([[1.0, 2, 3, 5]]))
    values = np.linalg.eigvalsh(result.factor.T * result.precisions() @ result.factor)
    assert 1 <= values[0] <= values[-1] < 1.002


def test_precisions_that_have_drifted_far_are_an_error(monkeypatch):
    understate_precisions(monkeypatch, 0.9)
    with pytest.raises(aidp.ConvergenceError, match="did not converge"):
        solved(np.array([[1.0, 2, 3, 5]]))


@pytest.mark.parametrize("candidate", [[-3.0, 1, 1], [-30.0, 10, 1]])
def test_a_negative_sum_alone_is_no_witness(candidate):
    kernel = linalg.null_space([[1, 1, 1]])
    assert _max_det._verified_witness(kernel, np.array(candidate)) is None


def test_either_side_of_the_boundary():
    assert_maximal(hidden_boundary(12, 6, excess=-1e-8), rank=10)
    rows = hidden_boundary(12, 6, excess=1e-8)
    with pytest.raises(aidp.InfeasibleError) as caught:
        solved(rows)
    assert_witness(caught.value.witness, rows)


def test_a_dominant_cell_among_many_does_not_make_the_steps_crawl(monkeypatch):
    monkeypatch.setattr(_max_det, "_MAX_STEPS", 40)
    assert_maximal(hidden_boundary(130, 120, excess=-1e-4), rank=128)


@pytest.mark.parametrize(
    "rows", [np.eye(2), np.array([[1.0, 2, 0, 0], [0, 0, 1, 1]]), np.array([[1.0, 1, 3]])]
)
def test_infeasible_rows_come_with_a_witness(rows):
    with pytest.raises(aidp.InfeasibleError) as caught:
        solved(rows)
    assert_witness(caught.value.witness, rows)


@pytest.mark.parametrize("shape", [(1, 3), (1, 1), (0, 2)])
def test_no_rows_leave_the_identity(shape):
    factor = solved(np.zeros(shape)).factor
    assert (factor @ factor.T).tolist() == np.eye(shape[1]).tolist()


def test_running_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(_max_det, "_MAX_STEPS", 1)
    with pytest.raises(aidp.ConvergenceError, match="did not converge"):
        solved(np.array([[1.0, 2, 3, 5]]))
