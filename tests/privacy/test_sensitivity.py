"""a_M against a list of every difference between neighbours."""

from itertools import combinations, permutations

import numpy as np
import pytest
from scipy import linalg, sparse

import aidp
from aidp.privacy import _costs, sensitivity


def moves(labels):
    unit = np.eye(len(labels))
    pairs = permutations(range(len(labels)), 2)
    return [(labels[i], unit[i] - unit[j]) for i, j in pairs if labels[i] == labels[j]]


def differences(labels, neighbours):
    single = [step for _, step in moves(labels)]
    double = [a + b for (g, a), (h, b) in combinations(moves(labels), 2) if g != h]
    return np.array(single + double if neighbours == "swap" else single)


def exchanges(shape):
    rows, columns = (moves([0] * side) for side in shape)
    return np.array([np.kron(row, column) for _, row in rows for _, column in columns])


def random_covariance(constraints, seed):
    kernel = linalg.null_space(constraints.toarray())
    factor = kernel @ np.random.default_rng(seed).standard_normal((kernel.shape[1], 40))
    return factor @ factor.T


def assert_worst(found, covariance, steps):
    worst = np.sqrt(np.vecdot(steps @ np.linalg.pinv(covariance, rcond=1e-10), steps).max())
    assert worst <= found <= worst * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("neighbours", ["move", "swap"])
@pytest.mark.parametrize("labels", [[0, 0, 0, 0], [2, 0, 1, 0, 1, 2, 0, 1, 1, 2]])
def test_moves_and_swaps(labels, neighbours, seed):
    rows, steps = aidp.group_constraints(labels), differences(labels, neighbours)
    noise = aidp.max_entropy(rows, np.random.default_rng(seed).uniform(1, 2, len(labels)))
    assert_worst(noise.mu(neighbours), noise.covariance(), steps)
    assert_worst(noise.mu(sparse.csr_array(steps)), noise.covariance(), steps)
    for covariance in noise.covariance(), random_covariance(rows, seed):
        assert_worst(sensitivity(covariance, rows, neighbours=neighbours), covariance, steps)
        assert_worst(sensitivity(covariance, rows, neighbours=steps), covariance, steps)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("shape", [(3, 5), (4, 3)])
def test_exchanges(shape, seed):
    rows, neighbours = aidp.margin_constraints(shape), aidp.Exchange(list(shape))
    noise = aidp.max_entropy(rows, np.random.default_rng(seed).uniform(1, 1.5, rows.shape[1]))
    assert_worst(noise.mu(neighbours), noise.covariance(), exchanges(shape))
    covariance = random_covariance(rows, seed)
    assert_worst(sensitivity(covariance, rows, neighbours=neighbours), covariance, exchanges(shape))


@pytest.mark.parametrize("columns", [2, 600])
def test_exchanges_in_a_table_of_two_rows(columns):
    """The second row mirrors the first, so an exchange costs what a move along it does."""
    sigma = np.random.default_rng(0).uniform(1, 2, columns) if columns > 2 else np.ones(2)
    table = aidp.max_entropy(aidp.margin_constraints((2, columns)), np.tile(sigma, 2))
    covariance = aidp.max_entropy(np.ones(columns), sigma).covariance()
    inverse = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
    worst = (inverse.diagonal() + inverse.diagonal()[:, None] - 2 * inverse).max()
    assert table.mu(aidp.Exchange((2, columns))) ** 2 == pytest.approx(worst, rel=1e-9)


@pytest.mark.parametrize(("unit", "coupling"), [(1, 1e-12), (1e12, 0.1), (1e-12, 0.1)])
def test_a_swap_pays_for_any_correlation_between_its_groups(unit, coupling):
    labels = [0, 0, 0, 1, 1, 1]
    link = np.outer([1, -1, 0, 0, 0, 0], [0, 0, 0, 1, -1, 0])
    covariance = unit * (np.diag([2, 2, 1, 2, 2, 1]) + coupling * (link + link.T))
    found = sensitivity(covariance, aidp.group_constraints(labels), neighbours="swap")
    assert_worst(found, covariance, differences(labels, "swap"))


def test_moves_stay_within_the_finest_total_and_among_free_cells():
    rows = np.array([[1, 1, 1, 1, 0, 0], [1e-30, 1e-30, 0, 0, 0, 0]])
    assert sensitivity(np.diag([1, 4, 1, 4, 8, 8]), rows) ** 2 == pytest.approx(1.25)
    assert sensitivity(np.diag([1, 4, 1, 4, 1, 1]), rows) ** 2 == pytest.approx(2)
    assert sensitivity(np.diag([1, 1, 0]), [1, 1, 0]) ** 2 == pytest.approx(2)
    assert aidp.max_entropy([1, 1, 0], [1, 1, 1e-3]).mu("swap") == pytest.approx(1)


@pytest.mark.parametrize("cells", range(3, 9))
def test_rounding_in_a_nearly_singular_covariance_never_lowers_the_cost(cells):
    covariance = np.eye(cells) - (1 - 3e-10) / cells
    found = sensitivity(covariance, np.ones(cells), neighbours=np.eye(cells)[0] - np.eye(cells)[1])
    assert 2 <= found**2 < 2.001


@pytest.mark.parametrize("cells", range(3, 9))
def test_rounding_beside_one_huge_eigenvalue_never_lowers_the_cost(cells):
    own = 2.0**-28
    found = sensitivity(1 + own * np.eye(cells), np.ones(cells))
    assert 2 <= found**2 * own < 2.001


def test_variances_of_very_different_sizes():
    assert sensitivity(np.diag([1e-30, 1e30]), [1, 1]) == pytest.approx(1e15)


@pytest.mark.parametrize(
    ("covariance", "constraints", "neighbours"),
    [
        (np.outer([1, 2, -3], [1, 2, -3]), np.ones(3), "move"),
        (np.outer([1, 2, -3], [1, 2, -3]), np.ones(3), [[1, 2, -3], [1e-20, -1e-20, 0]]),
        (np.zeros((2, 2)), np.ones(2), "swap"),
        (np.diag([1e-12, 1e10, 0]), np.ones(3), "move"),
        (np.diag([1, 1, 0]), [1, 1, 0], [1e11, -1e11, 1]),
        (linalg.block_diag(1e-11 * np.eye(2), np.ones((2, 1))), np.ones(4), "move"),
        (linalg.orth(linalg.null_space([[1, 1, 1 + 1e-8]])), np.ones(3), "move"),
        (np.diag([0] + [1] * 8), aidp.margin_constraints((3, 3)), aidp.Exchange((3, 3))),
    ],
)
def test_a_support_that_misses_a_neighbour_is_refused(covariance, constraints, neighbours):
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        sensitivity(covariance @ covariance.T, constraints, neighbours=neighbours)


@pytest.mark.parametrize(
    ("constraints", "neighbours", "message"),
    [
        (aidp.margin_constraints((2, 2)), "move", "no record can move.*Exchange"),
        ([1, 1, 1, 2], "swap", "out of cell 3"),
        ([1e11, 1e11 + 1, 1, 1], [1, -1, 0, 0], "keep the invariants"),
        (np.ones(4), [1e-170, -1e-170, 0, 0], "differ too much in scale"),
        (np.ones(4), [1e170, -1e170, 0, 0], "differ too much in scale"),
        (np.ones(4), "add", "neighbours must be one of"),
        (
            np.ones(4),
            [[1, -1, 0, 0], [1, -1, 1e-8, 0]],
            r"keep the invariants.*cells 0, 1, 2 changes",
        ),
        (np.ones(4), [[1, -1, 0, 0]] * 5 + [[0, 0, 1, 1]], "cells 2, 3 changes"),
        (np.ones(4), np.zeros(4), "non-zero differences of 4 cells"),
        (np.ones(4), [1, -1], r"got shape \(1, 2\)"),
        (np.ones(4), aidp.Exchange((2, 3)), "does not fit the 4 cells"),
        ([1, 1, 1, 2], aidp.Exchange((2, 2)), "keep the invariants"),
        (np.ones(5000), "move", "covariance has 4 cells but constraints has 5000"),
        (np.ones(5001), "move", "at most 5000 cells"),
    ],
)
def test_bad_neighbours(constraints, neighbours, message):
    with pytest.raises(aidp.InputError, match=message):
        sensitivity(np.eye(4), constraints, neighbours=neighbours)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [([[1, 2], [2, 1]], "eigenvalue -1"), ([[1, 0], [0.5, 1]], "symmetric"), ([[1, 0]], "square")],
)
def test_bad_covariances(covariance, message):
    with pytest.raises(aidp.InputError, match=message):
        sensitivity(covariance, [1, 1])


def test_an_exchange_needs_two_rows_and_two_columns():
    with pytest.raises(aidp.InputError, match=r"shape\[1\] .* at least 2"):
        aidp.Exchange((5, 1))


def test_an_exchange_keeps_its_own_copy_of_the_shape():
    assert aidp.Exchange([3, 4]).shape == (3, 4)


def test_only_correlated_groups_need_the_limited_search(monkeypatch):
    monkeypatch.setattr(_costs, "MAX_SEARCHED_MOVES", 5)
    rows = aidp.group_constraints([0, 0, 0, 1, 1, 1])
    assert sensitivity(np.eye(6) + 1, rows, neighbours="swap") == pytest.approx(2)
    with pytest.raises(aidp.InputError, match="limit is 5 moves and there are 6"):
        sensitivity(random_covariance(rows, 0), rows, neighbours="swap")
    monkeypatch.setattr(_costs, "MAX_SEARCHED_MOVES", 6)
    covariance, steps = random_covariance(rows, 0), differences([0, 0, 0, 1, 1, 1], "swap")
    assert_worst(sensitivity(covariance, rows, neighbours="swap"), covariance, steps)
