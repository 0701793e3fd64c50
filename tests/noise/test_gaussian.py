import numpy as np
import pytest
from dp_accounting.pld.privacy_loss_mechanism import GaussianPrivacyLoss
from scipy import sparse

import aidp

GROUPS = aidp.group_constraints([0, 0, 0, 1, 1, 1, 1, 2, 2])


def test_shapes_and_seeds():
    noise = aidp.max_entropy(GROUPS, 2)
    assert repr(noise) == "<GaussianNoise: 9 cells, rank 6>"
    assert [noise.sample(size).shape for size in (None, 0, 1, 4)] == [(9,), (0, 9), (1, 9), (4, 9)]
    np.testing.assert_array_equal(noise.sample(rng=3), noise.sample(rng=np.random.default_rng(3)))
    assert (noise.sample() != noise.sample()).all()
    assert noise.mahalanobis(np.zeros(9)) == 0


def test_draws_have_the_stated_covariance():
    """Each of 78 entries is within 5.5 standard errors: a false alarm once in 300,000 seeds."""
    noise = aidp.max_entropy(aidp.margin_constraints((3, 4)), np.linspace(1, 2, 12))
    draws, covariance = noise.sample(40_000, rng=0), noise.covariance()
    errors = np.sqrt((covariance**2 + np.outer(noise.variances, noise.variances)) / len(draws))
    assert (np.abs(draws.T @ draws / len(draws) - covariance) < 5.5 * errors).all()


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_the_caller_may_reuse_its_arrays(convert):
    rows, sigma = convert(np.array([[1.0, 1, 1]])), np.array([1.0, 2, 2])
    noise = aidp.max_entropy(rows, sigma)
    before = noise.sample(rng=0), noise.mu()
    assert rows.sum() == 3
    (rows.data if sparse.issparse(rows) else rows[0])[0] = sigma[0] = 7
    np.testing.assert_equal((noise.sample(rng=0), noise.mu()), before)


def test_sparse_input_may_be_a_vector_or_hold_duplicates_and_zeros():
    expected = aidp.max_entropy([1, 1, 1, 0], 1).covariance()
    untidy = sparse.csr_array(([0.5, 0.5, 1, 1, 0], [0, 0, 1, 2, 3], [0, 5]), shape=(1, 4))
    for rows in untidy, sparse.coo_array(np.array([1, 1, 1, 0])):
        np.testing.assert_allclose(aidp.max_entropy(rows, 1).covariance(), expected)


def test_no_invariants_leave_independent_noise():
    noise = aidp.max_entropy(np.empty((0, 2)), [1, 2])
    np.testing.assert_array_equal(noise.covariance(), [[1, 0], [0, 4]])
    assert noise.mu(np.eye(2)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("constraints", "sigma", "message"),
    [
        ([1, np.nan], 1, r"constraints\[1\] = nan"),
        (sparse.csr_array([[1, np.inf]]), 1, "constraints.data must be finite"),
        (sparse.csr_array([[1j, 1]]), 1, "constraints must be a real"),
        ([1j, 1], 1, "constraints must be an array of real numbers"),
        ([[1, 1], [1]], 1, "constraints must be an array of real numbers"),
        (np.ones((2, 2, 2)), 1, "constraints must have 1 or 2 dimensions"),
        ([], 1, "at least one cell"),
        ([1, 1], [1, 0], r"sigma\[1\] = 0"),
        ([1, 1], -1, "sigma must be positive, got sigma = -1"),
        ([1, 1], np.nan, "sigma must be finite"),
        ([1, 1], [1, 1, 1], "each of 2 cells, got 3"),
    ],
)
def test_bad_problems(constraints, sigma, message):
    with pytest.raises(aidp.InputError, match=message):
        aidp.max_entropy(constraints, sigma)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda noise: noise.sample(-1), "size must"),
        (lambda noise: noise.sample(2.0), "size must"),
        (lambda noise: noise.sample(rng="seed"), "rng must"),
        (lambda noise: noise.mahalanobis([1, 2]), "v must have 10001 entries, got 2"),
        (lambda noise: noise.covariance(), "at most 10000 cells"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(aidp.InputError, match=message):
        call(aidp.max_entropy(np.ones(10_001), 1))


def test_the_covariance_is_built_up_to_its_limit(monkeypatch):
    monkeypatch.setattr("aidp.noise._gaussian.MAX_MATRIX_CELLS", 9)
    assert aidp.max_entropy(GROUPS, 1).covariance().shape == (9, 9)


@pytest.mark.parametrize(
    ("cells", "names"),
    [(2, "0, 1"), (8, "0, 1, 2, 3, 4, 5, 6, 7"), (11, "0, 1, 2, 3, 4, 5, 6, 7 and 3 more")],
)
def test_only_the_first_few_cells_at_fault_are_named(cells, names):
    with pytest.raises(aidp.InfeasibleError, match=f"fix cells {names} exactly.* there$"):
        aidp.max_entropy(np.eye(cells), 1)


def test_a_change_of_total_is_seen_in_a_cell_with_large_sigma():
    noise = aidp.max_entropy(np.ones(4), [1e-8, 1e-8, 1e8, 1e8])
    assert noise.mahalanobis([1, -1, 1, 0]) == np.inf


@pytest.mark.parametrize(
    ("constraints", "neighbours", "worst"),
    [
        (GROUPS, "move", [1, -1, 0, 0, 0, 0, 0, 0, 0]),
        (GROUPS, "swap", [1, -1, 0, 1, -1, 0, 0, 0, 0]),
        (aidp.margin_constraints((3, 3)), aidp.Exchange((3, 3)), [1, -1, 0, -1, 1, 0, 0, 0, 0]),
        (np.arange(1, 10), [2, -1, 0, 0, 0, 0, 0, 0, 0], [2, -1, 0, 0, 0, 0, 0, 0, 0]),
    ],
)
@pytest.mark.parametrize("contribution", [1, 0.25, 500])
def test_the_mechanism_just_meets_its_budget(constraints, neighbours, worst, contribution):
    profile = np.array([1, 1.1, 1.2, 1.3, 1.4, 1.5, 1.6, 2, 2])
    noise = aidp.gaussian_mechanism(
        constraints,
        epsilon=0.7,
        delta=1e-6,
        neighbours=neighbours,
        contribution=contribution,
        profile=profile,
    )
    assert np.ptp(np.sqrt(noise.variances) / profile) < 1e-8 * contribution
    mu = contribution * np.sqrt(worst @ np.linalg.pinv(noise.covariance(), rcond=1e-10) @ worst)
    assert mu <= noise.mu(neighbours) <= mu * (1 + 1e-9)
    delta = GaussianPrivacyLoss(1 / mu).get_delta_for_epsilon(0.7)
    assert 1e-6 * (1 - 1e-7) < delta <= 1e-6


@pytest.mark.parametrize(
    ("constraints", "neighbours", "default"),
    [
        (GROUPS, "move", "move"),
        (GROUPS, "swap", "move"),
        (aidp.margin_constraints((3, 3)), "swap", "swap"),
        (aidp.margin_constraints((3, 3)), aidp.Exchange((3, 3)), aidp.Exchange((3, 3))),
        ([1, 2, 3, 4], [2, -1, 0, 0], [2, -1, 0, 0]),
    ],
)
def test_mu_is_for_a_move_or_else_for_the_calibrated_neighbours(constraints, neighbours, default):
    budget = {"epsilon": 1, "delta": 1e-6, "neighbours": neighbours}
    noise = aidp.gaussian_mechanism(constraints, **budget, contribution=500)
    assert noise.mu() == pytest.approx(aidp.gaussian_mechanism(constraints, **budget).mu(default))


def test_mu_has_no_default_where_nothing_was_calibrated_and_no_move_exists():
    with pytest.raises(aidp.InputError, match="no record can move"):
        aidp.max_entropy(aidp.margin_constraints((3, 3)), 1).mu()


def test_the_caller_may_reuse_its_neighbours():
    step = np.array([2.0, -1, 0, 0])
    noise = aidp.gaussian_mechanism([1, 2, 3, 4], epsilon=1, delta=1e-6, neighbours=step)
    before = noise.mu()
    step /= 100
    assert noise.mu() == before


@pytest.mark.parametrize("contribution", [0, -1, np.nan, np.inf, "500", True, [1], 1e308, 5e-324])
def test_a_bad_contribution_is_named(contribution):
    with pytest.raises(aidp.InputError, match="contribution"):
        aidp.gaussian_mechanism(GROUPS, epsilon=1, delta=1e-6, contribution=contribution)


def test_the_mechanism_defaults_to_moves_and_equal_sigma():
    noise = aidp.gaussian_mechanism(GROUPS, epsilon=1, delta=1e-6)
    sigma = aidp.calibrate(epsilon=1, delta=1e-6, sensitivity=1.5**0.5)
    np.testing.assert_allclose(noise.variances, sigma**2, rtol=1e-9)


def test_the_boundary_has_no_guarantee_outside_its_support():
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        aidp.gaussian_mechanism(np.ones(3), epsilon=1, delta=1e-6, profile=[1, 2, 3])
    assert aidp.max_entropy(np.ones(3), [1, 2, 3]).mu([1, 2, -3]) == pytest.approx(1)


def test_a_profile_that_underflows_never_gives_zero_noise():
    with pytest.raises(aidp.InputError, match="differ too much in scale"):
        aidp.gaussian_mechanism([1, 1, 1, 0], epsilon=1, delta=1e-6, profile=[1, 1, 1, 1e-161])


def test_a_bad_profile_is_named():
    with pytest.raises(aidp.InputError, match=r"profile\[2\] = 0"):
        aidp.gaussian_mechanism(np.ones(3), epsilon=1, delta=1e-6, profile=[1, 1, 0])


@pytest.mark.parametrize("labels", [[], [[1, 2]], [1.0, np.nan], ["a", None]])
def test_bad_labels(labels):
    with pytest.raises(aidp.InputError, match="labels must"):
        aidp.group_constraints(labels)


@pytest.mark.parametrize("shape", [3, (3,), (3, 0), (2.5, 2), (2, 2, 2)])
def test_bad_shapes(shape):
    with pytest.raises(aidp.InputError, match="shape"):
        aidp.margin_constraints(shape)
