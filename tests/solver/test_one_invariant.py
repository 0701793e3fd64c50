import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import aidp
from aidp.solver import _one_invariant
from tests.solver.laws import assert_infeasible, assert_keeps, assert_optimal


@pytest.mark.parametrize("cells", [2, 3, 7])
def test_equal_weights_give_the_intraclass_matrix(cells):
    expected = (cells * np.eye(cells) - 1) / (cells - 1)
    np.testing.assert_allclose(assert_optimal(np.ones(cells), 3).covariance(), 9 * expected)


def test_a_dominant_cell_has_negative_precision():
    """The oracle solves the stationarity equations in 40 digits."""
    kernel = mpmath.matrix([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, -1]])

    def covariance(y):
        return kernel * (kernel.T * mpmath.diag(y) * kernel) ** -1 * kernel.T

    with mpmath.workdps(40):
        y = mpmath.findroot(
            lambda *y: [covariance(y)[i, i] - (i + 1) ** 2 for i in range(4)], [1, 0.25, 0.1, -0.02]
        )
        expected = np.array(covariance(y).tolist(), dtype=float)
    noise = assert_optimal(np.ones(4), [1, 2, 3, 4])
    assert y[3] < 0
    np.testing.assert_allclose(noise.covariance(), expected, rtol=1e-13)
    assert noise.mahalanobis([1, 0, 0, -1]) ** 2 == pytest.approx(float(y[0] + y[3]), rel=1e-13)


@pytest.mark.parametrize(
    ("weights", "rank"),
    [
        ([1, -2, 3, 0, 5], 4),
        ([5, 5, 1], 2),
        ([1, 1, 1e-4], 2),
        ([1, 1, 1e-20], 2),
        ([1, 1 - 1e-6, 2e-6], 2),
        ([1, 2, 3, 5.999], 3),
        ([1, -1], 1),
        ([1, 1 - 8e-15], 1),
        ([3, 0, 3, 0], 3),
        ([1, -2, 3, 6], 1),
        ([6, 0, 1, 2, -3], 2),
        ([0.1, 0.7, 0.8], 1),
        ([0.1, 0.2, 0.3], 1),
        ([0, 0], 2),
    ],
)
def test_ties_zeros_signs_and_the_boundary(weights, rank):
    sigma = 2.0 ** np.arange(len(weights))
    assert_optimal(np.divide(weights, sigma), sigma, rank)


@pytest.mark.parametrize("pair", [(1, 1), (0.3, -0.1 - 0.2), (1 - 2**-52, 1 + 2**-52)])
def test_a_tiny_third_cell_is_not_tied_to_a_pair_that_is_equal_but_for_rounding(pair):
    assert abs(assert_optimal(np.array([*pair, 1e-20]), 1).covariance()[0, 2]) < 1e-12


def test_cells_on_the_boundary_share_their_precision():
    noise = aidp.max_entropy(linalg.block_diag([1, -1], [1, 2, 3]), 1)
    np.testing.assert_allclose(noise._block.precisions(), [1 / 2] * 2 + [1 / 3] * 3)


@pytest.mark.parametrize("weight", [5e-324, 1e-200, 1e300])
@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_scale(weight, scale):
    sigma = np.array([1.0, 2, 3, 4])
    plain, noise = (
        aidp.max_entropy(np.ones(4), sigma),
        aidp.max_entropy([weight] * 4, sigma * scale),
    )
    np.testing.assert_allclose(noise.sample(rng=0) / scale, plain.sample(rng=0), rtol=1e-12)
    assert noise.log_pdet == pytest.approx(plain.log_pdet + 6 * np.log(scale))
    assert noise.mu() * scale == pytest.approx(plain.mu())
    assert noise.mahalanobis([1, -1, 0, 0]) * scale == pytest.approx(plain.mu())


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(-3, 3), min_size=2, max_size=8), st.floats(0, 0.999))
def test_every_balanced_vector_is_solved(exponents, place):
    others = 10.0 ** np.array(exponents)
    sigma = np.append(others, others.max() + place * (others.sum() - others.max()))
    assert_optimal(np.ones(len(sigma)), sigma)


def test_newton_needs_few_steps_and_says_when_it_has_too_few(monkeypatch):
    monkeypatch.setattr(_one_invariant, "_MAX_STEPS", 1)
    aidp.max_entropy(np.ones(5000), 1)
    with pytest.raises(aidp.ConvergenceError, match="1 steps"):
        aidp.max_entropy(np.ones(4), [1, 2, 3, 4])
    monkeypatch.setattr(_one_invariant, "_MAX_STEPS", 6)
    for sigma in [1, 2, 3, 4], [1, 2, 3, 5.999], [1, 1, 0.1], [*[1] * 999, 900]:
        aidp.max_entropy(np.ones(len(sigma)), sigma)


@pytest.mark.parametrize("sigma", [[1, 2, 3.000000001], [1, 1, 50], [1e-150, 1e-150, 3e-150]])
def test_an_unbalanced_cell_is_named(sigma):
    error = assert_infeasible(np.ones(3), sigma, "asked of cell 2 is more")
    copy = pickle.loads(pickle.dumps(error))
    assert str(copy) == str(error)
    np.testing.assert_array_equal(copy.witness, error.witness)


def test_a_fixed_cell_is_named():
    assert_infeasible(aidp.group_constraints([0, 0, 1, 2, 2]), np.ones(5), "fix cell 2 exactly")


def test_disjoint_groups_are_solved_one_by_one():
    labels = np.array([0, 1, 2, 0, 1, 2, 0, 1, 3, 3, 3, 3, 3])
    sigma = np.array([1, 1, 4, 2, 2, 4, 2.5, 3, 1, 2, 3, 4, 9])
    covariance = assert_optimal(aidp.group_constraints(labels), sigma, rank=8).covariance()
    assert not covariance[labels != labels[:, None]].any()
    sigma[7] = 3.1
    assert_infeasible(aidp.group_constraints(labels), sigma, "of cell 7 is")


def test_interleaved_groups_of_one_size_keep_their_cells():
    assert_optimal(aidp.group_constraints([0, 1, 0, 1, 0, 1]), [2, 5, 3, 6, 4, 9])


def test_groups_of_one_size_on_and_off_the_boundary():
    rows = linalg.block_diag([1, 2, 3], [5, -1, 4], [1, 1, 1e-20], [2, 3, 4])
    assert_optimal(rows, 1, rank=6)


@pytest.mark.parametrize("weights", [[4, 6, 8], [4, 8, 12]])
def test_a_weight_that_underflows_leaves_its_cell_independent(weights):
    noise = aidp.max_entropy([*weights, 5e-324], [1, 1, 1, 2])
    alone = assert_optimal(np.array(weights), 1, noise.rank - 1)
    assert noise.log_pdet == pytest.approx(alone.log_pdet + np.log(4), abs=1e-10)


def test_a_tiny_sigma_elsewhere_does_not_erase_the_witness():
    assert_infeasible(np.array([1, 1, 1, 0]), [1, 1, 5, 1e-200], "of cell 2 is")


def test_a_large_step_in_one_group_does_not_hide_a_miss_in_another():
    noise = aidp.max_entropy(aidp.group_constraints([0, 0, 0, 1, 1, 1]), [1, 2, 3, 1, 2, 3])
    assert noise.mahalanobis([1e12, 2e12, -3e12, 1, 2, -3]) == pytest.approx(1e12)
    assert noise.mahalanobis([1e12, 2e12, -3e12, 1, -1, 0]) == np.inf


def test_many_cells_with_one_dominant():
    sigma = np.random.default_rng(0).uniform(0.5, 2, 300_000)
    sigma[5] = 0.9 * sigma.sum()
    noise = aidp.max_entropy(np.ones(len(sigma)), sigma)
    np.testing.assert_allclose(noise.variances, sigma**2, rtol=1e-12)
    assert_keeps(np.ones(len(sigma)), noise.sample(2, rng=0))


@pytest.mark.parametrize("law", ["uniform", "rayleigh", "lognormal", "ten large cells"])
@pytest.mark.parametrize("groups", [1, 2])
def test_the_series_for_long_groups_agrees_with_newtons_method(law, groups, monkeypatch):
    rng, cells = np.random.default_rng(0), 16_300 * groups
    sigma = getattr(rng, law)(size=cells) if " " not in law else rng.uniform(1, 2, cells)
    if " " in law:
        sigma[: 10 * groups] = 1000
    weights = aidp.group_constraints(np.arange(cells) % groups) * rng.choice([-1.0, 1.0], cells)
    with monkeypatch.context() as patch:
        patch.setattr(_one_invariant, "_MAX_STEPS", 0)
        series = aidp.max_entropy(weights, sigma)
    monkeypatch.setattr(_one_invariant, "_solve_by_series", lambda weights: None)
    newton = aidp.max_entropy(weights, sigma)
    np.testing.assert_allclose(series.variances, sigma**2, rtol=1e-14)
    draws = [noise.sample(rng=0) / sigma for noise in (series, newton)]
    np.testing.assert_allclose(*draws, rtol=0, atol=1e-13)
    assert np.abs(weights @ series.sample(rng=0)).max() < 1e-10


def test_groups_beyond_one_batch_are_all_solved():
    rows = aidp.group_constraints(np.arange(70_000) % 10_000)
    sigma = np.random.default_rng(0).uniform(1, 2, 70_000)
    noise = aidp.max_entropy(rows, sigma)
    np.testing.assert_allclose(noise.variances, sigma**2, rtol=1e-13)
    assert_keeps(rows, noise.sample(3, rng=0))
    assert noise.rank == 60_000
