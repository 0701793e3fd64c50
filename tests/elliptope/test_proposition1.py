import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from aidp import InputError
from aidp.elliptope import project_null_space, project_psd, project_unit_diagonal

ROWS = np.array([[1.0, 2, 0, -3], [0, 1, 1, 1]])


@pytest.fixture
def matrix():
    half = np.random.default_rng(0).normal(size=(4, 4))
    return half + half.T


@pytest.mark.parametrize(
    ("project", "membership"),
    [
        (project_psd, lambda x: x >> 0),
        (project_unit_diagonal, lambda x: cp.diag(x) == 1),
        (lambda r: project_null_space(r, ROWS), lambda x: ROWS @ x == 0),
    ],
)
def test_projection_is_the_nearest_point_of_its_set(matrix, project, membership):
    nearest = cp.Variable((4, 4), symmetric=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(nearest - matrix)), [membership(nearest)])
    problem.solve(solver=cp.SCS, eps=1e-10)
    original = matrix.copy()
    projection = project(matrix)
    assert_allclose(projection, nearest.value, atol=1e-8)
    assert_array_equal(projection, projection.T)
    assert_array_equal(matrix, original)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS * [[1e-200], [1e200]],
        np.vstack([ROWS, ROWS.sum(0), np.zeros(4)]),
        sparse.csr_array(ROWS),
    ],
)
def test_only_the_span_of_the_constraints_matters(matrix, rows):
    assert_allclose(project_null_space(matrix, rows), project_null_space(matrix, ROWS), atol=1e-14)


def test_no_constraints_and_all_constraints(matrix):
    assert_allclose(project_null_space(matrix, np.zeros((0, 4))), matrix)
    assert_array_equal(project_null_space(matrix, np.eye(4)), 0)


@pytest.mark.parametrize("project", [project_psd, project_unit_diagonal])
@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([[1, 2], [3, 1]], "matrix must be symmetric"),
        ([[1, np.nan], [np.nan, 1]], "matrix must be finite"),
        (np.broadcast_to(0.0, (10**6, 10**6)), "at most 5000 cells, got 1000000"),
    ],
)
def test_bad_matrices_are_refused(project, bad, message):
    with pytest.raises(InputError, match=message):
        project(bad)


def test_constraints_must_fit_the_matrix_and_the_limit():
    with pytest.raises(InputError, match=r"matrix must have shape \(4, 4\), got \(3, 3\)"):
        project_null_space(np.eye(3), ROWS)
    with pytest.raises(InputError, match="at most 5000 cells, got 1000000"):
        project_null_space(np.eye(3), sparse.eye_array(10**6))
    with pytest.raises(InputError, match="at most 5000 rows, got 5001"):
        project_null_space(np.eye(3), np.ones((5001, 3)))
