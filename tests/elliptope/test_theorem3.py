import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from aidp import InputError
from aidp.elliptope import (
    face,
    in_relative_interior,
    intraclass,
    maximal_rank_perturbation,
)

# The solutions for a plain total of four cells form a triangle with these corners.
CORNERS = [np.outer(s, s) for s in ([1.0, 1, -1, -1], [1.0, -1, 1, -1], [1.0, -1, -1, 1])]
ONES = np.ones(4)


def mix(*weights):
    return np.average(CORNERS, axis=0, weights=weights)


@pytest.mark.parametrize(
    ("matrix", "rank", "dimension"),
    [
        (np.eye(1), 1, 0),
        (np.eye(4), 4, 6),
        (intraclass(3), 2, 0),
        (intraclass(6), 5, 9),
        (np.cos(np.arange(6) - np.arange(6)[:, None]), 2, 0),
        (mix(1, 0, 0), 1, 0),
        (mix(1, 2, 0), 2, 1),
        (mix(1, 2, 1e-7), 3, 2),
    ],
)
def test_faces_of_known_shape(matrix, rank, dimension):
    found = face(matrix)
    assert (found.rank, found.dimension) == (rank, dimension)
    assert_allclose(found.constraints @ found.constraints.T, np.eye(len(matrix) - rank), atol=1e-14)
    assert_allclose(found.constraints @ matrix, 0, atol=1e-14)


@pytest.mark.parametrize(
    ("weights", "inside"),
    [((1, 0, 0), False), ((1, 2, 0), False), ((1, 2, 3), True), ((1, 1, 1e-7), True)],
)
def test_the_interior_of_the_triangle_is_the_relative_interior(weights, inside):
    assert in_relative_interior(mix(*weights), ONES) is inside


def test_the_tolerance_decides_what_counts_as_zero():
    matrix = mix(1, 1, 1e-7)
    assert face(matrix, tolerance=1e-5).rank == 2
    assert not in_relative_interior(matrix, ONES, tolerance=1e-5)
    assert maximal_rank_perturbation(matrix, ONES, radius=0.1, tolerance=1e-5).any()


def test_the_maximal_rank_may_be_below_n_minus_k():
    rows, sigma = block_diag(np.ones(3), ONES), [1, 1, 2, 1, 1, 1, 1]
    flat = np.outer([1, 1, -1], [1, 1, -1])
    assert in_relative_interior(block_diag(flat, mix(1, 2, 3)), rows, sigma)
    edge = block_diag(flat, mix(1, 2, 0))
    assert not in_relative_interior(edge, rows, sigma)
    assert face(edge + maximal_rank_perturbation(edge, rows, sigma, radius=0.01)).rank == 4


@pytest.mark.parametrize("radius", [1e-6, 0.5])
def test_the_perturbation_is_small_and_reaches_maximal_rank(radius):
    nudge = maximal_rank_perturbation(CORNERS[0], ONES, radius=radius)
    assert np.linalg.norm(nudge) == pytest.approx(radius / 2)
    assert in_relative_interior(CORNERS[0] + nudge, ONES)


def test_a_large_radius_stops_at_the_maximum_entropy_solution():
    nudge = maximal_rank_perturbation(CORNERS[0], ONES, radius=100)
    assert_allclose(CORNERS[0] + nudge, intraclass(4))


def test_a_matrix_of_maximal_rank_is_left_alone():
    nudge = maximal_rank_perturbation(mix(1, 2, 3), ONES, radius=1)
    assert_array_equal(nudge, np.zeros((4, 4)), strict=True)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.diag([1, 1 - 1e-8]), {}, r"unit diagonal, got matrix\[1, 1\]"),
        (np.diag([1, 1 + 1e-8]), {}, r"unit diagonal, got matrix\[1, 1\]"),
        ([[1, 0], [1, 1]], {}, "^matrix must be symmetric"),
        ([[1, 1 + 1e-8], [1 + 1e-8, 1]], {}, "eigenvalue of -1e-08"),
        (np.eye(2), {"tolerance": 0}, "tolerance must be"),
    ],
)
def test_only_correlation_matrices_are_taken(matrix, options, message):
    with pytest.raises(InputError, match=message):
        face(matrix, **options)
    with pytest.raises(InputError, match=message):
        in_relative_interior(matrix, [0, 0], **options)


def test_each_row_may_be_missed_by_the_tolerance_times_its_own_size():
    """The row's magnitudes sum to 4, so it may be missed by 4e-9, beside any other rows."""
    assert not in_relative_interior(CORNERS[0], [1, 1, 1, 1 + 2e-9], tolerance=1e-9)
    with pytest.raises(InputError, match="misses row 0"):
        in_relative_interior(CORNERS[0], [[1, 1, 1, 1 + 6e-9], ONES], tolerance=1e-9)


def test_only_solutions_within_the_limit_are_taken():
    with pytest.raises(InputError, match="misses row 1"):
        in_relative_interior(CORNERS[0], [ONES, 1e-50 * np.array([1, 1, 1, 1 + 1e-7])])
    with pytest.raises(InputError, match="must have shape"):
        in_relative_interior(np.eye(3), ONES)
    with pytest.raises(InputError, match="at most 1000 cells"):
        in_relative_interior(np.eye(3), np.ones(1001))
    with pytest.raises(InputError, match="radius must be"):
        maximal_rank_perturbation(CORNERS[0], ONES, radius=0)
