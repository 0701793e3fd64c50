"""Cells of one draw are dependent, so each Kolmogorov–Smirnov test takes one cell per draw.

There are under 40 such tests at level 10⁻⁵: a false alarm once in 2,500 seeds.
"""

from functools import partial

import numpy as np
import pytest
from scipy import sparse, stats

import aidp
from tests.solver.laws import assert_keeps, assert_witness

LAWS = [(aidp.laplace, stats.laplace), (partial(aidp.student_t, df=4), stats.t(4))]


def assert_marginals(draws, scale, law, cells):
    for cell in cells:
        assert stats.kstest(draws[:, cell] / scale[cell], law.cdf).pvalue > 1e-5


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(("make", "law"), LAWS)
def test_marginals_and_totals(make, law, shared):
    rows = aidp.group_constraints(np.arange(161) % 3).toarray()
    rows *= np.linspace(1.5, 1, 161)
    rows[:, -1] = 0
    scale = np.linspace(1, 2, 161)
    draws = make(rows, scale, shared_scale=shared).sample(8000, rng=0)
    assert_keeps(rows, draws)
    assert_marginals(draws, scale, law, [0, 100, 160])


def test_a_constant_mixing_law_is_gaussian():
    def constant(rng, shape):
        return np.full(shape, 3.0)

    scale = np.array([1.0, 2, 3, 4])
    noise = aidp.scale_mixture([1, 1, -1, 1], scale, mixing=constant)
    assert repr(noise) == "<ScaleMixture: 4 cells>"
    assert_marginals(noise.sample(5000, rng=0), 3 * scale, stats.norm, range(4))
    assert [noise.sample(size).shape for size in (None, 0, 1)] == [(4,), (0, 4), (1, 4)]


def test_each_draw_uses_its_own_scales_under_general_invariants():
    def alternating(rng, shape):
        return 1 + 99 * (np.indices(shape)[0] % 2) + rng.uniform(0, 0.1, shape)

    rows = aidp.margin_constraints((3, 4))
    draws = aidp.scale_mixture(rows, 1, mixing=alternating).sample(200, rng=0)
    assert_keeps(rows, draws)
    assert_marginals(draws[::2], [1.05] * 12, stats.norm, [0, 11])
    assert_marginals(draws[1::2], [100.05] * 12, stats.norm, [0, 11])


def test_a_scale_is_shared_within_a_linked_group_only():
    def numbered(rng, shape):
        assert shape == (1, 4)
        return np.broadcast_to(1.0 + np.arange(shape[1]), shape)

    rows = sparse.block_diag([aidp.margin_constraints((3, 3)), [[1, 1]], [[1, 1]], [[0]]])
    mixed = aidp.scale_mixture(rows, 2, mixing=numbered, shared_scale=True).sample(rng=0)
    ratios = (mixed / aidp.max_entropy(rows, 2).sample(rng=0)).round(9)
    assert sorted(ratios[[0, 9, 11, 13]]) == [1, 2, 3, 4]
    np.testing.assert_array_equal(ratios, np.repeat(ratios[[0, 9, 11, 13]], [9, 2, 2, 1]))


@pytest.mark.parametrize(
    "rows", [aidp.group_constraints([0, 1, 0, 1, 0, 1, 2, 2, 2]), aidp.margin_constraints((3, 3))]
)
def test_unbalanced_scales_are_an_error_that_names_the_remedy(rows):
    scales = np.ones((3, 9))
    scales[1, 5] = 10
    noise = aidp.scale_mixture(rows, 1, mixing=lambda rng, shape: scales)
    with pytest.raises(
        aidp.InfeasibleError, match=r"cell 5 .*shared_scale=True.*no privacy guarantee"
    ) as caught:
        noise.sample(3, rng=0)
    assert_witness(caught.value.witness, rows, scales[1])


@pytest.mark.parametrize(("make", "law"), LAWS)
def test_small_groups_need_the_shared_scale(make, law):
    with pytest.raises(aidp.InfeasibleError, match="shared_scale=True"):
        make(np.ones(3), 1).sample(100, rng=0)
    draws = make(np.ones(3), 1, shared_scale=True).sample(8000, rng=0)
    assert_marginals(draws, np.ones(3), law, [0])


@pytest.mark.parametrize(
    ("mixing", "message"),
    [
        (2.0, "must be a function"),
        (lambda rng, shape: np.ones(3), r"shape \(1, 3\), got \(3,\)"),
        (lambda rng, shape: [[1, 0, 1]], "positive finite"),
        (lambda rng, shape: [[1, np.inf, 1]], "positive finite"),
        (lambda rng, shape: [[1, np.nan, 1]], "positive finite"),
    ],
)
def test_bad_mixing_laws(mixing, message):
    with pytest.raises(aidp.InputError, match=message):
        aidp.scale_mixture(np.ones(3), 1, mixing=mixing).sample()


def test_bad_parameters():
    with pytest.raises(aidp.InputError, match="df must"):
        aidp.student_t(np.ones(3), 1, df=0)
    with pytest.raises(aidp.InputError, match="scale must be positive"):
        aidp.laplace(np.ones(3), 0)
