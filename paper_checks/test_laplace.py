"""Laplace noise as a Rayleigh mixture, Figure 1, and what can be said of its privacy."""

import itertools
import math
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

import aidp
from aidp.elliptope import is_balanced
from paper_checks import exact, oracles
from paper_checks.mechanisms import LAPLACE_CELLS, LAPLACE_SCALE, max_entropy_laplace, rank_two
from paper_checks.rank_two_laplace import rank_two_laplace
from paper_checks.strategies import log_uniform, weight_vectors

# The false-alarm rate of each statistical test here.
ALARM = 1e-4


def looks_laplace(cell):
    """Cells of one draw are dependent, so the test takes one cell from each draw."""
    return stats.kstest(cell, stats.laplace.cdf).pvalue > ALARM


@given(log_uniform(1e-2, 10), log_uniform(1e-3, 1e3))
def test_a_rayleigh_mixture_of_normals_has_the_laplace_density(ratio, scale):
    x = ratio * scale

    def joint(sigma):
        normal = math.exp(-((x / sigma) ** 2) / 2) / (sigma * math.sqrt(2 * math.pi))
        return normal * sigma / scale**2 * math.exp(-((sigma / scale) ** 2) / 2)

    density = integrate.quad(joint, 0, 15 * scale, points=[x], epsabs=0)[0]
    assert density == pytest.approx(stats.laplace(scale=scale).pdf(x), rel=1e-7, abs=0)


@pytest.mark.simulation
def test_both_constructions_have_laplace_marginals_and_keep_the_total(report):
    ones = np.ones(100)
    for draws in (
        rank_two_laplace(ones, 1, 4000, rng=0),
        aidp.laplace(ones, 1).sample(4000, rng=0),
    ):
        assert all(looks_laplace(draws[:, cell]) for cell in (0, 50, 99))
        assert np.abs(draws.sum(axis=1)).max() < 1e-11
        report(draws=len(draws))


@pytest.mark.simulation
def test_factorising_a_singular_covariance_leaves_residuals_near_a_millionth():
    draws = rank_two_laplace(np.ones(100), 1, 30, rng=0, via_covariance=True)
    assert 1e-8 < np.median(np.abs(draws.sum(axis=1))) < 1e-4


@pytest.mark.simulation
def test_three_independent_scales_often_admit_no_correlation_matrix(report):
    # 3·P(σ₁ > σ₂ + σ₃) = 3·E exp(−(σ₂ + σ₃)²/2), an integral with a closed form.
    chance = 1 - math.pi / (3 * math.sqrt(3))
    unbalanced = ~is_balanced(np.random.default_rng(0).rayleigh(size=(100_000, 3)))
    assert stats.binomtest(int(unbalanced.sum()), unbalanced.size, chance).pvalue > ALARM
    report(draws=unbalanced.size, chance=chance)


@pytest.mark.simulation
def test_many_small_groups_often_admit_no_noise(report):
    # One scale outweighs four others with probability E exp(−S²/2), for their sum S.
    rng = np.random.default_rng(0)
    one_group = 5 * np.exp(-(rng.rayleigh(size=(400_000, 4)).sum(axis=1) ** 2) / 2).mean()
    chance = 1 - (1 - one_group) ** 50
    failed = ~is_balanced(rng.rayleigh(size=(4000 * 50, 5))).reshape(-1, 50).all(axis=1)
    assert stats.binomtest(int(failed.sum()), len(failed), chance).pvalue > ALARM
    report(draws=len(failed), groups=chance)


@pytest.mark.simulation
def test_crossed_margins_often_admit_no_noise_and_each_refusal_has_a_witness(report):
    rows, refused, draws = aidp.margin_constraints((3, 4)).toarray(), 0, 40
    for sigma in np.random.default_rng(0).rayleigh(size=(draws, 12)):
        try:
            covariance = aidp.max_entropy(rows, sigma).covariance()
        except aidp.InfeasibleError as error:
            oracles.assert_witness(error.witness * sigma**2, rows * sigma)
            refused += 1
        else:
            oracles.assert_solution(covariance / np.outer(sigma, sigma), rows * sigma)
    assert stats.binomtest(refused, draws, 0.5, alternative="greater").pvalue < ALARM
    report(draws=draws)


@pytest.mark.simulation
def test_another_mixture_has_its_marginals_unless_its_tails_leave_no_solution(report):
    weights = np.linspace(1, 2, 100)
    draws = aidp.student_t(weights, 1, df=5).sample(4000, rng=0)
    assert all(stats.kstest(cell, stats.t(5).cdf).pvalue > ALARM / 3 for cell in draws.T[::49])
    assert np.abs(draws @ weights).max() < 1e-10
    # Cauchy noise is normal noise with the scale 1/|Z|.
    unbalanced = ~is_balanced(1 / np.random.default_rng(0).standard_normal((10_000, 100)))
    assert unbalanced.mean() > 0.1
    report(draws=len(draws) + len(unbalanced), cauchy=unbalanced.mean())


@given(st.sampled_from(["inside", "boundary", "outside"]).flatmap(weight_vectors))
def test_scales_are_unbalanced_only_if_one_variance_outweighs_the_rest(sigma):
    variances = exact.rational(sigma) ** 2
    assert is_balanced(sigma) or 2 * variances.max() > variances.sum()


@pytest.mark.simulation
def test_drawing_the_scales_again_bends_the_marginals_and_sharing_one_does_not():
    rng = np.random.default_rng(0)
    scales = rng.rayleigh(size=(100_000, 3))
    kept = scales[is_balanced(scales), 0]
    assert not looks_laplace(kept * rng.standard_normal(kept.size))
    shared = aidp.laplace(np.ones(3), 1, shared_scale=True).sample(100_000, rng=rng)
    assert looks_laplace(shared[:, 0])
    assert np.abs(shared.sum(axis=1)).max() < 1e-12


@pytest.mark.simulation
def test_our_rank_two_reading_has_an_event_that_only_one_neighbour_can_cause(report):
    case = rank_two()
    group = slice(LAPLACE_CELLS // 3)
    noise = case.sample(10_000, rng=0)

    def mixed_signs(residuals):
        return int(np.sum(np.ptp(np.sign(residuals[:, group]), axis=1) > 0))

    # The move flips one sign when the cell that it pushes towards zero is within 1 of zero.
    chance = 1 - math.exp(-1 / LAPLACE_SCALE)
    assert mixed_signs(noise) == 0
    assert stats.binomtest(mixed_signs(noise + case.difference), len(noise), chance).pvalue > ALARM
    report(draws=len(noise), floor=chance)


@pytest.mark.simulation
def test_choosing_the_groups_anew_for_each_draw_does_not_help(report):
    case = rank_two(fixed_groups=False)
    assert case.audit(rng=0).verdict == "violation found"
    report(draws=2 * case.samples)


@pytest.mark.simulation
def test_a_shared_scale_leaks_more_than_independent_laplace_noise(report):
    case = max_entropy_laplace(shared_scale=True)
    assert case.audit(rng=0).verdict == "violation found"
    report(draws=2 * case.samples)


MIXED_ROWS = linalg.block_diag(
    0, np.ones(4), [1, -2, 2, 1], aidp.margin_constraints((3, 3)).toarray()
)
MIXED_SCALES = 3 + np.cos(np.arange(18)) / 2


@pytest.mark.simulation
def test_given_its_scales_a_mixture_is_the_maximum_entropy_law(report):
    """The draws take two sets of scales in turn. Overlapping invariants are slow, so have fewer."""
    multipliers = np.array([np.linspace(1, 1.5, 18), np.linspace(5, 4, 18)])
    for cells, size in [(9, 20_000), (18, 200)]:
        rows, scales = MIXED_ROWS[:, :cells], MIXED_SCALES[:cells]
        turns = itertools.cycle(multipliers[:, :cells])

        def mixing(rng, shape, turns=turns):
            return np.array(list(itertools.islice(turns, shape[0])))

        draws = aidp.scale_mixture(rows, scales, mixing=mixing).sample(size, rng=0)
        report(draws=len(draws))
        assert np.abs(draws @ rows.T).max() < 1e-11
        for turn, sigma in enumerate(multipliers[:, :cells] * scales):
            variances, axes = np.linalg.eigh(aidp.max_entropy(rows, sigma).covariance())
            white = (
                draws[turn::2] @ axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
            )
            low, high = stats.chi2(len(white)).interval(1 - ALARM / 50)
            assert np.all((low < (white**2).sum(axis=0)) & ((white**2).sum(axis=0) < high))


@pytest.mark.simulation
def test_a_shared_scale_is_drawn_for_each_set_of_linked_cells():
    laws = {stats.laplace: aidp.laplace, stats.t(3): partial(aidp.student_t, df=3)}
    for law, build in laws.items():
        draws = build(MIXED_ROWS, MIXED_SCALES, shared_scale=True).sample(10_000, rng=0)
        assert np.abs(draws @ MIXED_ROWS.T).max() < 1e-10
        firsts = (draws / MIXED_SCALES).T[[0, 1, 5, 9]]
        assert all(stats.kstest(cell, law.cdf).pvalue > ALARM / 8 for cell in firsts)
        for one, other in itertools.combinations(np.abs(firsts), 2):
            assert stats.spearmanr(one, other).pvalue > ALARM / 12


@pytest.mark.parametrize(
    "build",
    [
        partial(aidp.laplace, np.linspace(1, 2, 99), 10),
        partial(aidp.laplace, np.ones(99), np.linspace(10, 20, 99)),
        partial(aidp.laplace, np.ones(99), 10, shared_scale=True),
        partial(aidp.laplace, aidp.margin_constraints((40, 40)), 10),
        partial(aidp.laplace, aidp.group_constraints(np.arange(119) < 20), 10),
        partial(aidp.student_t, np.ones(99), 10, df=3),
    ],
    ids=["weights", "unequal scales", "shared scale", "overlap", "a small group", "another law"],
)
def test_no_epsilon_is_given_outside_the_theorems_conditions(build):
    noise = build()
    with pytest.raises(aidp.InputError):
        noise.epsilon(1e-6)


def test_a_draw_whose_scales_have_no_solution_is_refused_and_not_drawn_again():
    with pytest.raises(aidp.InfeasibleError, match="shared_scale"):
        aidp.laplace(np.ones(3), 1).sample(100, rng=0)
