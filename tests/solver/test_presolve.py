"""Splitting and merging, checked alone: the dense solver would cover for them in small cases."""

import numpy as np
import pytest
from scipy import sparse

import aidp
from aidp.solver._presolve import find_ties, split, unit_rows
from tests.solver.laws import assert_optimal, assert_witness


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array])
def test_each_row_is_scaled_exactly_by_its_own_largest_magnitude(convert):
    rows = np.array([[-1.5, -0.25, 0.125], [0.5, 1.75, -0.125], [1, 0.25, 0.25]])
    scaled = unit_rows(convert(rows * 2.0 ** np.array([[700], [-700], [0]])))
    np.testing.assert_array_equal(sparse.csr_array(scaled).toarray(), rows)


def test_one_total_inside_another_leaves_two_independent_groups():
    groups = split(np.array([[1.0, 1, 1, 1, 1], [1, 1, 0, 0, 0]])).groups()
    assert sorted(np.bincount(groups)) == [2, 3]


@pytest.mark.parametrize(
    "rows",
    [
        [[1, 1, 1, 1, 1, 1, 1, 1], [1, 2, 2, 1, 0, 0, 0, 0]],
        [[1, 1, 1, 1, 1, 1, 1, 1], [1, 1 + 1e-9, 1, 1, 0, 0, 0, 0]],
        [[1e-9, 2e-9, 3e-9, 1e-9, 1, 1, 1, 1], [1, 1, 1, 1, 0, 0, 0, 0]],
        [[0, 1, 1, 1, 1, 1, 1, 1], [1, 0, 1, 1, 0, 0, 0, 0]],
    ],
)
def test_a_row_that_is_not_quite_part_of_another_is_not_nested(rows):
    assert_optimal(np.array(rows), 1)


def test_a_ratio_of_weights_that_overflows_is_not_nested():
    rows = np.array([[1.0, 1, 1, 1, 1], [1, 1, 1e-320, 0, 0]])
    assert len(split(rows).coupled) == 1


def test_dense_rows_that_merely_repeat_are_one_invariant():
    once = aidp.laplace(np.ones(60), 10).epsilon(1e-6)
    assert aidp.laplace(np.outer([1, 1, -0.3], np.ones(60)), 10).epsilon(1e-6) == once
    assert split(np.array([[1, 1, 1], [1, 1, 1 + 1e-12]])).coupled


@pytest.mark.parametrize(
    ("rows", "first_of_its_kind", "keeps_kernel"),
    [
        ([[1, 1, 0, 0, 0], [0, 0, 1, -1, 0]], [0, 0, 2, 2, 4], True),
        ([[2, 1, -1, 0, 0], [0, 0, 1, 1, 1]], [0, 0, 0, 3, 4], False),
        ([[1, 1, 0, 0, 0], [0, 0, 1, 1, 1e-15]], [0, 0, 2, 3, 4], True),
    ],
)
def test_which_cells_merge(rows, first_of_its_kind, keeps_kernel):
    ties = find_ties(np.array(rows, dtype=float))
    assert (ties.source == ties.source[:, None]).argmax(axis=1).tolist() == first_of_its_kind
    assert ties.keeps_kernel is keeps_kernel
    assert ties.rows.shape == (len(rows), len(set(first_of_its_kind)))


def test_an_unbalanced_row_is_refused_without_a_solver():
    rows = np.array([[1, 1, 1, 1], [0, 1, 1, 2.001]])
    with pytest.raises(aidp.InfeasibleError) as caught:
        find_ties(rows)
    assert_witness(caught.value.witness, rows, np.ones(4))
