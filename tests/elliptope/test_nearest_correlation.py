import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aidp import ConvergenceError, InputError
from aidp.elliptope import nearest_correlation, project_psd, project_unit_diagonal

# Frobenius distance, then Higham and Strabić's (2016) iterations: plain, and with memory 2.
PUBLISHED = {
    "high02": (0.52779046, None, None),
    "tec03": (0.03741667, 39, 10),
    "bhwi01": (0.15055422, 27, 14),
    "fing97": (0.04907808, 33, 10),
    "tyda99r1": (1.40455072, None, None),
    "usgs13": (0.05505106, 18, None),
}


def random_symmetric(n, scale=1.0):
    half = np.random.default_rng(n).normal(scale=scale, size=(n, n))
    return half + half.T


def assert_correlation(matrix):
    assert_array_equal(matrix, matrix.T)
    assert_array_equal(matrix.diagonal(), 1)
    assert np.abs(matrix).max() <= 1
    assert np.linalg.eigvalsh(matrix)[0] > -1e-14


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_distances_and_iteration_counts(test_data, name):
    matrix = np.loadtxt(test_data / "nearest-correlation" / f"{name}.csv", delimiter=",")
    distance, *counts = PUBLISHED[name]
    for memory, count in zip((0, 2), counts, strict=True):
        result = nearest_correlation(matrix, memory=memory, tolerance=len(matrix) * 2.0**-52)
        assert np.linalg.norm(result.matrix - matrix) == pytest.approx(distance, abs=5e-9)
        # At this tolerance the last step or two depend on the rounding of the eigenvalues.
        assert count is None or abs(result.iterations - count) <= 2


@pytest.mark.parametrize("n", [2, 3, 8])
@pytest.mark.parametrize("memory", [0, 1, 10])
def test_agrees_with_a_semidefinite_solver(n, memory):
    matrix = random_symmetric(n)
    nearest = cp.Variable((n, n), PSD=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(nearest - matrix)), [cp.diag(nearest) == 1])
    problem.solve(solver=cp.SCS, eps=1e-10)
    result = nearest_correlation(matrix, memory=memory)
    assert_allclose(result.matrix, nearest.value, atol=1e-8)
    assert_correlation(result.matrix)


def test_no_memory_is_dykstra_step_for_step():
    matrix = random_symmetric(6)
    unit, correction, steps, apart = project_unit_diagonal(matrix), 0, 0, np.inf
    while apart > 1e-9:
        corrected = unit - correction
        positive = project_psd(corrected)
        correction, unit = positive - corrected, project_unit_diagonal(positive)
        apart = np.linalg.norm(unit - positive) / np.linalg.norm(positive)
        steps += 1
    assert nearest_correlation(matrix, memory=0, tolerance=1e-9).iterations == steps


def test_acceleration_saves_most_of_the_iterations():
    matrix = random_symmetric(20)
    plain, short, long = (nearest_correlation(matrix, memory=m).iterations for m in (0, 1, 10))
    assert long < short < plain
    assert long < plain / 5


@pytest.mark.parametrize("n", [3, 5, 10])
def test_the_safeguard_copes_with_matrices_far_from_the_elliptope(n):
    matrix = random_symmetric(n, scale=100)
    nearest = nearest_correlation(matrix, max_iterations=500).matrix
    # Optimality: Z = X − G − diag(y) is positive semidefinite and ZX = 0.
    slack = nearest - matrix - np.diag(((nearest - matrix) @ nearest).diagonal())
    assert np.linalg.eigvalsh(slack)[0] > -1e-7
    assert_allclose(slack @ nearest, 0, atol=1e-7)


def test_a_loose_tolerance_still_gives_a_correlation_matrix():
    assert_correlation(nearest_correlation(random_symmetric(10), tolerance=0.5).matrix)


@pytest.mark.parametrize("matrix", [[[7.0]], [[-3, 0.5], [0.5, 9]], np.ones((3, 3))])
def test_a_correlation_matrix_but_for_its_diagonal_takes_one_iteration(matrix):
    result = nearest_correlation(matrix, max_iterations=1)
    assert_allclose(result.matrix, project_unit_diagonal(matrix))
    assert result.iterations == 1


def test_the_cap_is_an_error_and_counts_exactly():
    matrix = random_symmetric(5)
    needed = nearest_correlation(matrix).iterations
    assert nearest_correlation(matrix, max_iterations=needed).iterations == needed
    with pytest.raises(ConvergenceError, match=f"not reached in {needed - 1} iterations"):
        nearest_correlation(matrix, max_iterations=needed - 1)


@pytest.mark.parametrize(
    ("name", "value"),
    [("memory", -1), ("tolerance", 0), ("tolerance", np.nan), ("max_iterations", 0)],
)
def test_bad_options_are_refused(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        nearest_correlation(np.eye(2), **{name: value})


def test_entries_that_swamp_the_diagonal_are_refused():
    with pytest.raises(InputError, match="at most 1e15"):
        nearest_correlation([[1, -2e15], [-2e15, 1]])
