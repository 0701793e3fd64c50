"""Theorem 1's a_M: section 5.1's squared H-norms, and the dearest of all the neighbours."""

import math
from fractions import Fraction
from itertools import product
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import aidp
from aidp.privacy import _neighbours, sensitivity
from paper_checks import exact, neighbours, table1
from paper_checks.strategies import DESIGNS, designs, fewer, group_sizes


def a_m(sizes, differences):
    """The largest vᵀMᵀ(MRMᵀ)⁻¹Mv, exactly, where M drops each group's last cell."""
    blocks = [exact.inverse(exact.intraclass(n)[:-1, :-1]) for n in sizes]
    kept = np.delete(differences, np.cumsum(sizes) - 1, axis=1).astype(int)
    scale = math.lcm(*sizes)  # whole numbers keep this exact, and are faster than fractions
    form = linalg.block_diag(*[(scale * block).astype(int) for block in blocks])
    return Fraction(int((kept @ form * kept).sum(axis=1).max()), scale)


def per_group(sizes):
    return [a_m([n], table1.moves([n])) for n in sizes]


@given(group_sizes)
def test_squared_norms_add_over_the_groups_that_a_neighbour_changes(sizes):
    costs = sorted(per_group(sizes))
    assert costs == sorted(Fraction(2 * (n - 1), n) for n in sizes)
    noise = aidp.max_entropy(table1.totals(sizes), 1.0)
    assert a_m(sizes, table1.moves(sizes)) == costs[-1]
    assert noise.mu("move") ** 2 == pytest.approx(float(costs[-1]))
    if len(sizes) > 1:
        assert a_m(sizes, table1.swaps(sizes)) == costs[-1] + costs[-2]
        assert noise.mu("swap") ** 2 == pytest.approx(float(costs[-1] + costs[-2]))
    one_move_in_each = np.concatenate([table1.moves([n])[0] for n in sizes])
    assert a_m(sizes, one_move_in_each[None]) == sum(costs)


@pytest.mark.parametrize("kind", DESIGNS)
@fewer(4)
@given(st.data(), st.integers(0, 2**32))
def test_a_m_is_the_cost_of_the_dearest_neighbour(kind, data, seed):
    design, rng = data.draw(designs(kind)), np.random.default_rng(seed)
    noise = aidp.max_entropy(design.rows, design.profile * rng.uniform(3, 3.5, design.profile.size))
    dearest = neighbours.costs(noise.covariance(), design.differences).max()
    assert dearest <= noise.mu(design.neighbours) ** 2 <= dearest * (1 + 1e-8)

    basis = linalg.null_space(design.rows)
    factor = basis @ rng.standard_normal((basis.shape[1], 2 * len(basis)))
    for covariance in (noise.covariance(), factor @ factor.T):
        found = sensitivity(covariance, design.rows, neighbours=design.neighbours)
        assert found**2 == pytest.approx(neighbours.costs(covariance, design.differences).max())


@pytest.mark.parametrize("kind", DESIGNS)
@fewer(8)
@given(st.data())
def test_noise_that_misses_a_neighbour_gets_no_a_m(kind, data):
    """It may lack a dimension, or have them all and lean out of the null space, as (6) does."""
    design = data.draw(designs(kind))
    exposed = design.differences[data.draw(st.integers(0, len(design.differences) - 1))]
    lower = linalg.null_space(np.vstack([design.rows, exposed]))
    tilted = linalg.null_space(design.rows + 1e-6 * exposed)
    for basis in (lower, tilted):
        with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
            sensitivity(basis @ basis.T, design.rows, neighbours=design.neighbours)


def test_no_mu_is_given_for_neighbours_that_the_noise_cannot_hide():
    on_boundary = aidp.max_entropy(np.ones(3), [1, 1, 2])
    assert on_boundary.mahalanobis([1, -1, 0]) == math.inf
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        on_boundary.mu("move")
    with pytest.raises(aidp.InputError, match="must keep the invariants"):
        sensitivity(np.eye(3), np.ones(3), neighbours=[[1, -1, 0], [1, 0, 0]])
    for name, weights in product(["move", "swap"], [[2, 2, 3], [3, 3, 2]]):
        with pytest.raises(aidp.InputError, match="cell 2"):
            aidp.max_entropy(weights, 1).mu(name)


def test_with_too_many_swaps_to_search_a_m_is_bounded_from_above():
    """The four least noisy cells are at the corners of a rectangle, so the bound is attained."""
    sigma, swap = np.full((40, 40), 2.0), np.zeros((40, 40))
    sigma[np.ix_([3, 17], [5, 30])] = [[1, 1.1], [1.2, 1.3]]
    swap[np.ix_([3, 17], [5, 30])] = [[1, -1], [-1, 1]]
    noise = aidp.max_entropy(aidp.margin_constraints(sigma.shape), sigma.ravel())
    assert noise.mu("swap") == pytest.approx(noise.mahalanobis(swap.ravel()))


@pytest.mark.parametrize(
    "rows", [[[1, 1, 2, 2, 3, 3, 4, 4]], aidp.margin_constraints((3, 4)).toarray()]
)
def test_that_bound_is_above_the_dearest_swap_for_any_covariance(rows):
    rows, rng = np.array(rows, float), np.random.default_rng(0)
    differences, basis = neighbours.swaps(rows), linalg.null_space(rows)
    for least_noisy in range(len(basis)):
        noise = aidp.max_entropy(rows, np.where(np.arange(len(basis)) == least_noisy, 0.4, 1))
        factor = basis @ rng.standard_normal((basis.shape[1], len(basis)))
        with mock.patch.object(_neighbours, "MAX_SEARCHED_GROUPS", 2):
            bounds = noise.mu("swap"), sensitivity(factor @ factor.T, rows, neighbours="swap")
        for bound, covariance in zip(bounds, [noise.covariance(), factor @ factor.T], strict=True):
            assert bound**2 >= neighbours.costs(covariance, differences).max()


def test_noise_that_misses_a_swap_is_refused_though_the_swap_is_not_listed():
    """The noise keeps each pair's total, and two records can go from weights 4, 4 to 1, 7."""
    covariance = linalg.block_diag(*[[[1, -1], [-1, 1]]] * 4)
    with (
        mock.patch.object(_neighbours, "MAX_SEARCHED_GROUPS", 2),
        pytest.raises(aidp.InputError, match="no finite privacy guarantee"),
    ):
        sensitivity(covariance, np.repeat([1, 2, 4, 7], 2), neighbours="swap")
