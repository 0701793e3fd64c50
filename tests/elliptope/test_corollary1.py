"""Balance, and the solution of rank 2 that a balanced vector has."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space

import aidp
from aidp import InfeasibleError, InputError
from aidp.elliptope import is_balanced, rank_two_factor
from aidp.solver import balance_witness
from paper_checks import exact


@pytest.mark.parametrize(
    ("vector", "expected"),
    [
        ([1, 1], True),
        ([0, 0], True),
        ([-3, 1, 2], True),
        ([0.1, 0.7, 0.8], True),
        ([1e308, 1e308, 1e308], True),
        ([1, 2, 3 + 1e-12], False),
        ([5], False),
        ([0, 1e-300], False),
    ],
)
def test_one_vector(vector, expected):
    assert is_balanced(vector) is expected


def test_a_stack_of_vectors():
    assert is_balanced([[[1, 1, 1], [1, 1, 3]]]).tolist() == [[True, False]]


@pytest.mark.parametrize("vector", [[], 3, [1, np.nan]])
def test_bad_vectors(vector):
    with pytest.raises(aidp.InputError, match="vector must"):
        is_balanced(vector)


@pytest.mark.parametrize("vector", [[1, -2, 3.000001], [0, 7], [1, 0, -900, 3]])
def test_the_witness_holds_in_exact_arithmetic(vector):
    witness = exact.rational(balance_witness(np.array(vector, dtype=float)))
    kernel = exact.null_space(np.array([vector], dtype=float))
    assert witness.sum() < 0
    assert exact.is_psd(kernel * witness @ kernel.T)


def test_each_vector_of_a_stack_gets_its_own_witness():
    stack = np.array([[1.0, 1, 3], [-50, 2, 7]])
    assert balance_witness(stack).tolist() == [balance_witness(row).tolist() for row in stack]


def assert_closes(vectors, factor):
    vectors = np.asarray(vectors, dtype=float)
    assert factor.shape == (*vectors.shape, 2)
    assert_allclose(np.linalg.norm(factor, axis=-1), 1, rtol=1e-15)
    scaled = vectors / np.maximum(np.abs(vectors).max(-1, keepdims=True), 5e-324)
    assert np.abs(np.vecmat(scaled, factor)).max() < 2e-15 * vectors.shape[-1]


def balanced_grid(n):
    grid = np.array(list(product(range(-3, 4), repeat=n)))
    return grid[2 * np.abs(grid).max(1) <= np.abs(grid).sum(1)]


@pytest.mark.parametrize("n", [1, 2, 3, 5])
@pytest.mark.parametrize("unit", [1, 0.1, 5e-324, 2.0**1022])
def test_every_small_balanced_vector_closes(n, unit):
    vectors = balanced_grid(n) * unit
    assert_closes(vectors, rank_two_factor(vectors))


@pytest.mark.parametrize("thin", [1e-4, 1e-8, 1e-12, 1e-17])
def test_needles_close_to_rounding_error(thin):
    needles = [[1, 1, thin], [1, thin, 1], [thin, 1, 1], [1, 2, 3 - thin], [1, 1 + thin / 2, thin]]
    assert_closes(needles, rank_two_factor(needles))


def test_leading_axes_are_independent_vectors():
    vectors = np.random.default_rng(0).normal(size=(2, 3, 40))
    factors = rank_two_factor(vectors)
    assert_closes(vectors, factors)
    assert_array_equal(factors[1, 2], rank_two_factor(vectors[1, 2]))


def test_fixed_groups_share_a_direction_up_to_sign():
    vector, groups = np.array([1, -2, 3, 2, -2, 2]), [2, 0, 1, 2, 0, 1]
    factor = rank_two_factor(vector, groups=groups)
    assert_closes(vector, factor)
    sides = np.sign(vector)[:, None] * factor
    assert_array_equal(sides[:3], sides[3:])
    assert sides[0] @ sides[1] == pytest.approx(0, abs=1e-15)


def test_a_cell_of_weight_zero_takes_the_direction_of_its_side():
    assert_allclose(rank_two_factor([1, 1, 1, 0, 1])[:, 0], [1, 1, -1, -1, -1])


def test_any_of_the_fixed_groups_may_be_empty():
    vectors = balanced_grid(3)
    assert_closes(vectors, rank_two_factor(vectors, groups=[0, 1, 2]))


@pytest.mark.parametrize("vector", [[2], [0, -1], [1, 2], [3, -7, 0, 2], [1, 1, 2 + 1e-9]])
def test_an_unbalanced_vector_gets_a_witness(vector):
    with pytest.raises(InfeasibleError) as caught:
        rank_two_factor(vector)
    witness, basis = caught.value.witness, null_space([vector])
    assert witness.sum() < 0
    assert np.all(np.linalg.eigvalsh(basis.T * witness @ basis) > -1e-15)


def test_the_error_names_the_first_unbalanced_entry():
    with pytest.raises(InfeasibleError, match=r"vector\[1, 2\] = -5.0"):
        rank_two_factor([[1, 1, 1], [1, 1, -5], [9, 1, 1]])


@pytest.mark.parametrize(
    ("vector", "groups", "message"),
    [
        ([], None, "at least one entry"),
        (1.0, None, "dimensions"),
        ([1, np.inf], None, "vector must be finite"),
        ([1, 1, 1], [0, 1], "for each of 3 cells"),
        ([1, 1, 1], [0, 1, 3], "0, 1 or 2"),
        ([[1, 1, 2], [1, 1, 1]], [0, 0, 1], "form a triangle"),
    ],
)
def test_bad_arguments_are_refused(vector, groups, message):
    with pytest.raises(InputError, match=message):
        rank_two_factor(vector, groups=groups)
