"""`GaussianNoise.release`, against dense covariances and exact fractions."""

import math
import pickle
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from dp_accounting.pld.privacy_loss_mechanism import GaussianPrivacyLoss
from scipy import sparse, stats

import aidp
from aidp.noise import _publish
from aidp.privacy.samplers._sampler import Sampler

RNG = np.random.default_rng(0)
GROUPS = aidp.group_constraints([0, 0, 0, 1, 1, 1, 1, 2, 2])
CHAIN = sum(np.eye(56, 60, k) for k in range(5))
LAWS = {
    "one sum": (np.ones(5), [3, 4, 5, 4, 3]),
    "groups, one a pair": (GROUPS, [2, 2.5, 3, 100, 110, 120, 130, 0.01, 0.01]),
    "a cell that all but dominates": ([1, 1, 1], [3, 4, 5]),
    "a column that all but dominates": (
        aidp.margin_constraints((6, 3)),
        np.sqrt(np.tile([2 + 1e-11, 1, 1], 6)),
    ),
    "cells without a weight": ([1, 0, 1, -1, 0], [2, 9, 2, 2.5, 1e-3]),
    "no invariant": (np.zeros((1, 3)), [1, 2, 3]),
    "nested and redundant": (
        np.vstack([GROUPS.toarray(), np.ones(9), GROUPS.toarray()[0] * 3]),
        7,
    ),
    "a 2×2 table": (aidp.margin_constraints((2, 2)), 4),
    "tied columns": (aidp.margin_constraints((5, 2)), np.repeat([4, 5, 6, 5, 4], 2)),
    "a small table": (aidp.margin_constraints((3, 4)), np.linspace(1, 1.3, 12)),
    "a large table": (aidp.margin_constraints((10, 12)), RNG.uniform(5, 9, 120)),
    "real weights": (RNG.standard_normal((3, 30)), RNG.uniform(1, 1.5, 30)),
    "nearly dependent": (1 + 1e-4 * RNG.standard_normal((2, 20)), 3),
    "moving sums": (CHAIN, 3),
    "huge noise": (np.ones(4), [1e20, 1.1e20, 1.2e20, 1e20]),
    "tiny noise": (np.ones(4), [1e-30, 1.1e-30, 1.2e-30, 1e-30]),
}


@pytest.fixture
def measure_as(monkeypatch):
    """Replace the sampler by a function of the values and the variances."""

    def replace(function):
        def measure(sampler, values, variances, grid, advance, *, whole):
            assert (sampler.name, whole) == ("exact", True)
            assert 2.0**grid <= min(1, math.sqrt(variances.min()) * 2.0**-32)
            return function(values, variances)

        monkeypatch.setattr(Sampler, "measure", measure)

    return replace


@pytest.mark.parametrize("name", LAWS)
def test_the_release_has_the_law_and_keeps_the_invariants(name, measure_as):
    """The result is linear in the noise, so one deviation in each cell gives a factor of Σ."""
    rows, sigma = LAWS[name]
    noise = aidp.max_entropy(rows, sigma)
    deviations = np.sqrt(noise.variances)
    counts = np.arange(len(deviations)) * (deviations.min() > 1e-9)
    factor = []
    for unit in np.eye(len(counts)):
        measure_as(lambda values, variances, unit=unit: values + unit * np.sqrt(variances))
        factor.append((noise.release(counts) - counts) / deviations)
    factor = np.array(factor)
    expected = noise.covariance() / np.outer(deviations, deviations)
    np.testing.assert_allclose(factor.T @ factor, expected, atol=2e-7)
    rows = sparse.csr_array(np.atleast_2d(rows) if isinstance(rows, list) else rows)
    limit = 1e-13 * (abs(rows) @ (counts + deviations))
    assert (limit >= np.abs(rows @ (factor * deviations).T).T).all()


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("one sum", [range(5)]),
        ("groups, one a pair", [range(3), range(3, 7), range(7, 9)]),
        ("a cell that all but dominates", [range(3)]),
    ],
)
def test_the_measurements_cost_no_more_than_mu(name, groups, measure_as):
    noise, seen = aidp.max_entropy(*LAWS[name]), []
    measure_as(lambda values, variances: seen.append(variances) or values)
    noise.release(np.zeros(len(noise.variances)))
    unit = np.eye(len(noise.variances))
    for move in (unit[i] - unit[j] for group in groups for i, j in permutations(group, 2)):
        spent = math.sqrt(move**2 @ (1 / seen[0]))
        assert spent * (1 + 1e-12) <= noise.mu(move) <= spent * (1 + 2e-7)


@pytest.mark.parametrize("base", [0, 10**6, 2**53 - 2000])
def test_neighbours_with_the_same_measurements_give_the_same_bytes(base, measure_as):
    """Sums of doubles differ among these tables, though their totals are the same."""
    rng = np.random.default_rng(1)
    rows = np.repeat(rng.uniform(0.5, 1, (2, 10)), 4, axis=1)
    noise = aidp.max_entropy(rows, rng.uniform(5, 6, 40))
    first = base + rng.integers(1000, size=(10, 4))
    tables = [rng.permuted(first, axis=1).ravel() for _ in range(20)]
    assert len({(rows @ table).tobytes() for table in tables}) > 1
    measured = tables[0] + rng.normal(0, 6, 40)
    measure_as(lambda values, variances: measured.copy())
    assert len({noise.release(table).tobytes() for table in tables}) == 1
    assert (noise.release(tables[0] - 500) != noise.release(tables[0])).any()


def test_totals_are_exact_for_any_weights_and_counts():
    rng = np.random.default_rng(2)
    rows = rng.uniform(-2, 2, (4, 50)) * 10.0 ** rng.choice([0, -5, -300], (4, 50))
    rows[0, :3] = 2, -2, 5e-324
    counts = rng.integers(-(2**61), 2**61, 50) >> rng.integers(62, size=50)
    totals = _publish.ExactTotals(sparse.csr_array(rows))
    for row, total in zip(rows, totals(counts), strict=True):
        exact = sum(Fraction(a) * int(x) for a, x in zip(row, counts, strict=True))
        assert Fraction(total, totals.denominator) == exact


@pytest.mark.parametrize("sigma", [6.0, RNG.uniform(2, 20, 5000)], ids=["table", "opendp"])
def test_the_real_samplers_give_each_cell_its_noise(sigma):
    """The cells are all but independent in groups of 500. False alarm about 1e-9."""
    rows = aidp.group_constraints(np.arange(5000) // 500)
    noise, counts = aidp.max_entropy(rows, sigma), np.arange(5000) * 10**6
    released = noise.release(counts)
    assert stats.kstest((released - counts) / sigma, "norm").pvalue > 1e-9
    np.testing.assert_allclose(rows @ released, rows @ counts, rtol=1e-13)
    assert (pickle.loads(pickle.dumps(noise)).release(counts) != released).mean() > 0.9


@pytest.mark.parametrize(
    ("rows", "sigma", "reason"),
    [
        ([1, 1, 1], [3, 4, 5.001], "cell 2 dominates"),
        ([1, 2, 1, 1], 1, "cell 1 dominates"),
        (aidp.margin_constraints((4, 4)), [2.2] + [1] * 15, "cell 0 dominates"),
        (aidp.margin_constraints((12, 12)), [1] * 143 + [3], "cell 143 dominates"),
        ([1, 1, 1], [1, 1, 2], "edge of feasibility"),
        (aidp.margin_constraints((3, 3)), [2] + [1] * 8, "edge of feasibility"),
        (np.ones(3), 1e-200, "too far from 1"),
        (np.ones(3), 1e200, "too far from 1"),
    ],
)
def test_a_law_that_measuring_would_not_give_is_refused_first(rows, sigma, reason, measure_as):
    noise = aidp.max_entropy(rows, sigma)
    measure_as(lambda *_: pytest.fail("the counts were measured"))
    with pytest.raises(aidp.InputError, match=f"cannot be released: .*{reason}"):
        noise.release(np.ones(np.shape(rows)[-1]))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1, 2], "3 entries, got 2"),
        ([1, 2.5, 3], r"whole numbers .* values\[1\] = 2.5"),
        ([1, 2, 2**53 + 1], r"below 2⁵³ .* values\[2\]"),
        ([-(2**53), 2, 3], r"below 2⁵³ .* values\[0\]"),
        ([1, np.nan, 3], "finite"),
        ([[[1, 2, 3]]], "1 or 2 dimensions"),
        ([[1, 2.5, 3]], r"values\[0, 1\] = 2.5.* contribution=500"),
        (["1", "2", "3"], "real numbers"),
    ],
)
def test_values_must_be_whole_counts(values, message):
    with pytest.raises(aidp.InputError, match=message):
        aidp.max_entropy(np.ones(3), 1).release(values)


def test_neighbours_that_keep_the_invariants_only_up_to_rounding_are_not_covered():
    step, other = [1, 1, -1, 0, 0], [0, 0, 1, -1, 0]
    budget = {"epsilon": 1, "delta": 1e-6, "neighbours": [other, step]}
    tenths = aidp.gaussian_mechanism([0.1, 0.2, 0.3, 0.3, 0.3], **budget)
    with pytest.raises(aidp.InputError, match="only up to rounding"):
        tenths.release([1, 2, 3, 4, 5])
    with pytest.warns(UserWarning, match="μ does not hold for release"):
        tenths.mu(step)
    whole = aidp.gaussian_mechanism([1, 2, 3, 3, 3], **budget)
    assert whole.release([1, 2, 3, 4, 5]) @ [1, 2, 3, 3, 3] == pytest.approx(41, rel=1e-13)


def test_a_contribution_that_makes_an_inexact_neighbour_whole_is_not_covered():
    budget = {"epsilon": 1, "delta": 1e-6, "neighbours": [0.5, 0.5, -0.5, 0, 0]}
    noise = aidp.gaussian_mechanism([0.1, 0.2, 0.3, 0.3, 0.3], **budget, contribution=2)
    with pytest.raises(aidp.InputError, match="only up to rounding"):
        noise.release([1, 2, 3, 4, 5])


def test_the_measurements_hide_the_contribution_however_it_is_spread(measure_as):
    """A day in Wh: 500 Wh moved between two hours, or in smaller amounts among many."""
    noise, seen = aidp.gaussian_mechanism(np.ones(24), epsilon=1, delta=1e-6, contribution=500), []
    measure_as(lambda values, variances: seen.append(variances) or values)
    noise.release(np.zeros(24))
    for change, least in ([500, -500], 0.9999e-6), ([300, 200, -250, -250], 0):
        mu = math.sqrt(np.square(change) @ (1 / seen[0][: len(change)]))
        assert least < GaussianPrivacyLoss(1 / mu).get_delta_for_epsilon(1) <= 1e-6


def test_a_contribution_left_in_the_larger_unit_gets_a_warning():
    noise = aidp.gaussian_mechanism(np.ones(3), epsilon=1, delta=1e-6, contribution=0.5)
    with pytest.warns(aidp.PrivacyWarning, match="contribution=0.5 hides less than one unit"):
        noise.release([1200, 300, 800])


@pytest.mark.parametrize("size", [1, 2**53])
def test_one_inexact_invariant_is_seen_though_the_neighbours_cancel(size):
    rows = sparse.block_diag([[[0.1, 0.2, 0.3, 0.3, 0.3]], [[1, 1]]])
    step = np.array([1, 1, -1, 0, 0, 0, 0]) * size
    with pytest.warns(UserWarning, match="μ does not hold for release"):
        aidp.max_entropy(rows, 1).mu([step, -step])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("step", [[0, 0, 1, -1, 0], [2, -1, 0, 0, 0], [1.5, 1.5, -1.5, 0, 0]])
def test_exact_neighbours_and_those_that_no_counts_have_get_no_warning(step):
    noise = aidp.max_entropy([0.1, 0.2, 0.3, 0.3, 0.3], 1)
    assert noise.mu(step) == pytest.approx(noise.mahalanobis(step))


def test_many_pairs_are_not_taken_for_the_edge_of_feasibility(measure_as):
    """Among so many, some pair's noise all but cancels, and rounding error is large beside it."""
    sigma = np.repeat(np.linspace(1, 9, 200_000), 2)
    pairs = aidp.group_constraints(np.arange(sigma.size) // 2)
    rows = sparse.block_diag([pairs, aidp.margin_constraints((3, 3))])
    noise = aidp.max_entropy(rows, sigma := np.append(sigma, np.ones(9)))
    measure_as(lambda values, variances: values + 1)
    np.testing.assert_allclose(noise.release(np.ones(sigma.size)), 1)


def test_invariants_that_cannot_be_restored_give_no_result(monkeypatch):
    monkeypatch.setattr(_publish, "_MAX_PASSES", 1)
    with pytest.raises(aidp.ConvergenceError, match="nothing was released"):
        aidp.max_entropy(np.ones(3), 1).release([1, 2, 3])


@pytest.mark.parametrize("shape", [(1, 10**6), (3, 200_000)], ids=["one total", "both margins"])
def test_long_totals_are_restored_whatever_the_measurements(shape):
    """Measurements that rise and then fall make the partial sums, and their rounding, large."""
    cells, rng = math.prod(shape), np.random.default_rng(3)
    rows = (
        sparse.csr_array(np.ones((1, cells))) if shape[0] == 1 else aidp.margin_constraints(shape)
    )
    least_squares = _publish.LeastSquares(rows, np.ones(cells), np.ones(cells))
    measured = np.where(np.arange(cells) % shape[1] < shape[1] / 2, 0.25, -0.25)
    measured += rng.integers(-8, 9, cells) / 64
    values = least_squares.reconcile(measured, least_squares.exact_totals(np.zeros(cells)))
    assert max(abs(math.fsum(row)) for row in values.reshape(shape)) < 2e-14 * shape[1]
