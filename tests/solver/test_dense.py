import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import linalg

from aidp.solver import correlation_from_factor, echelon, weighted_rows


def test_rounding_never_takes_a_cosine_beyond_one():
    vectors = np.random.default_rng(0).normal(size=(30, 3))
    assert np.abs(correlation_from_factor(np.vstack([vectors, vectors, -vectors]))).max() == 1


def test_a_row_of_zeros_is_uncorrelated_with_the_rest():
    assert_array_equal(correlation_from_factor(np.array([[3.0, 4], [0, 0]])), np.eye(2))


def test_rows_are_taken_up_to_the_limit():
    assert weighted_rows(np.ones((5000, 2)), 1).shape == (5000, 2)


@pytest.mark.parametrize(("count", "rank", "cells"), [(3, 3, 5), (9, 4, 7), (60, 40, 50)])
def test_echelon_keeps_the_null_space_at_any_scale(count, rank, cells):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((count, rank)) @ rng.standard_normal((rank, cells))
    units = 10 ** rng.uniform(-5, 5, cells)
    reduced = echelon(rows * units * 10 ** rng.uniform(-99, 99, (count, 1))) / units
    assert len(reduced) == rank
    reduced /= np.abs(reduced).max(axis=1, keepdims=True)
    np.testing.assert_allclose(reduced @ linalg.null_space(rows), 0, atol=1e-11)


@pytest.mark.parametrize("unit", [1, 2.0**-100, 2.0**100])
@pytest.mark.parametrize(
    ("rows", "rank"),
    [
        ([[1, 2, 3], [4, 5, 6], [7, 8, 9]], 2),
        ([[0.1, 0.7, 0.3], [0.9, 0.2, 0.4], [1, 0.9, 0.7]], 2),
        ([[1, 1e-7, 1], [1, 1e-13, 1], [1e-7, 1, 0]], 3),
        ([[1, 1e-7, 0, 0], [1e-7, 0, 1, 0], [0, 0, 1, 0], [0, 1, 0, 1]], 4),
        ([[-1, 0, 1e-7], [1e-7, 1e-7, 1], [-1, 1e-7, 1]], 3),
    ],
)
def test_echelon_tells_small_entries_from_rounding_error_in_any_unit(rows, rank, unit):
    assert len(echelon(np.array(rows) * unit)) == rank


def test_echelon_passes_over_a_nearly_redundant_row():
    first, second = np.random.default_rng(0).standard_normal((2, 6))
    reduced = echelon(np.array([first, first + 1e-9 * second, second]))
    assert len(reduced) == 2
    np.testing.assert_allclose(reduced @ linalg.null_space([first, second]), 0, atol=1e-14)
