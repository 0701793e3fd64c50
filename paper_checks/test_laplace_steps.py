"""Each step of the proof in docs/laplace.md, in its notation, on cases built to be hard."""

import math

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import linalg, special, stats

import aidp
from paper_checks import table1
from paper_checks.strategies import log_uniform

# The trapezoidal rule in log w.
GRID = np.exp(np.arange(-50, 25, 0.05))


@st.composite
def independent_variances(draw):
    """A w of 3 to 12 cells, near equal or far from it, whose sum may be small or large."""
    entry = st.one_of(log_uniform(0.01, 1), st.just(1.0))
    return np.array(draw(st.lists(entry, min_size=3, max_size=12))) * draw(log_uniform(0.01, 30))


@st.composite
def undominated_sigmas(draw):
    """Strategy whose largest variance is below the sum of the others, and often only just."""
    others = np.array(draw(st.lists(log_uniform(0.05, 1), min_size=2, max_size=8)))
    share = draw(st.sampled_from([1 - 1e-6, 0.9, 0]))
    last = share * linalg.norm(others) + (1 - share) * others.max()
    return np.array([*others, last])


def conditioned(w):
    return np.diag(w) - np.outer(w, w) / w.sum()


def others_of(w):
    """For each cell, the sum of the other w, with no cancellation."""
    return w @ (1 - np.eye(w.shape[-1]))


def variances(w):
    return w * others_of(w) / w.sum(axis=-1, keepdims=True)


def log_jacobian(w):
    total = w.sum(axis=-1, keepdims=True)
    own, other = (others_of(w) / total)[..., None] ** 2, (w / total)[..., None] ** 2
    return np.linalg.slogdet(np.where(np.eye(w.shape[-1], dtype=bool), own, other))[1]


def log_g(w):
    return np.log(2 * np.pi * w.sum(axis=-1)) / 2 + log_jacobian(w) - variances(w).sum(axis=-1)


def along_first(w, values):
    return np.column_stack([values, np.tile(w[1:], (len(values), 1))])


def rates(w):
    """Every cell's c = 1 + Q + 3/(2R)."""
    return 1 + others_of(w**2) / others_of(w) ** 2 + 1.5 / others_of(w)


def steepest_fall(w):
    values = w[1:].sum() * np.geomspace(1e-4, 1e3, 200)
    return np.max(-np.diff(log_g(along_first(w, values))) / np.diff(values))


def solver_covariance(sigma):
    return aidp.max_entropy(np.ones(len(sigma)), sigma).covariance()


def solved_variances(sigma):
    """The w behind the solver's law, from the covariances of each cell with the next two."""
    covariance = solver_covariance(sigma)
    i, j, k = (np.roll(np.arange(len(sigma)), shift) for shift in range(3))
    return sigma**2 - covariance[i, j] * covariance[i, k] / covariance[j, k]


def move_costs(sigma):
    """Each move's vᵀΣ⁺v, and the bound 1/σᵢ² + 1/σⱼ² on it."""
    moves = table1.moves([len(sigma)])
    precision = linalg.pinvh(solver_covariance(sigma), rtol=1e-11)
    return (moves @ precision * moves).sum(axis=1), moves**2 @ sigma**-2.0


@given(independent_variances())
def test_conditioned_noise_has_no_dominant_cell_and_is_the_solvers_law(w):
    s = variances(w)
    assert 2 * s.max() < s.sum()
    assert solver_covariance(np.sqrt(s)) == pytest.approx(conditioned(w), rel=1e-7, abs=0)


@given(undominated_sigmas())
def test_where_no_cell_dominates_the_solvers_law_is_conditioned_noise(sigma):
    w = solved_variances(sigma)
    assert np.all(w > 0)
    assert conditioned(w) == pytest.approx(solver_covariance(sigma), rel=1e-5, abs=0)


def test_the_density_of_the_independent_variances_has_the_mass_of_the_undominated_draws():
    # For three cells, with the sum of w integrated out. The six orders of p weigh the same.
    nodes, weights = special.roots_sh_legendre(30)
    split = (1 + nodes[:, None]) / 2
    rest = nodes / (1 + split)
    p = np.stack([1 - rest, rest * split, rest * (1 - split)], axis=-1)
    density = 2 * np.exp(log_jacobian(p)) / variances(p).sum(axis=-1) ** 3
    mass = 6 * weights @ (density * rest / (1 + split) / 2) @ weights
    assert mass == pytest.approx(1 - 3 / 2**2, rel=1e-9)


@given(independent_variances())
def test_the_mixing_density_falls_no_faster_than_its_rate(w):
    assert steepest_fall(w) <= rates(w)[0]


def test_neither_part_of_the_rate_can_be_dropped():
    large, small = np.full(6, 100.0), np.full(6, 0.01)
    assert steepest_fall(large) > 1 + 1.5 / large[1:].sum()
    assert steepest_fall(small) > 1 + 1 / 5


@given(independent_variances(), st.floats(-5, 5), log_uniform(0.01, 3))
@example(np.full(12, 30.0), 1.0, 0.1)  # within 2% of the bound
def test_shifting_one_cell_changes_the_density_by_a_bounded_factor(w, x, shift):
    values = GRID[w[1:].sum() * 1e6 > GRID]
    weights = log_g(along_first(w, values)) + np.log(values) / 2
    here, there = (special.logsumexp(weights - a**2 / (2 * values)) for a in (x, x + shift))
    assert abs(here - there) <= math.sqrt(2 * rates(w)[0]) * shift


@given(independent_variances())
def test_uneven_independent_variances_show_in_the_largest_share(w):
    s, q = variances(w)[1:], np.sum((w[1:] / w[1:].sum()) ** 2)
    assert s.sum() <= w[1:].sum()
    assert s.max() / s.sum() >= min(q, math.sqrt(q) / (1 + math.sqrt(q))) * (1 - 1e-12)


@pytest.fixture(scope="module")
def three_cells():
    """A grid of w, with the weight of each point in the integral f, and its rates."""
    axis = np.exp(np.arange(-7, 5, 0.4))
    w = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    return 1 / (2 * w), log_g(w) + np.log(w).sum(axis=1) / 2, rates(w)


@given(st.floats(-3, 3), st.floats(-3, 3), log_uniform(0.3, 30), log_uniform(0.6, 30))
def test_a_move_changes_the_density_by_its_epsilon_apart_from_the_bad_parts(
    three_cells, first, second, scale, eta
):
    precisions, weights, c = three_cells
    x, t = np.array([first, second, -first - second]), 1 / (scale * math.sqrt(2))
    here, between, there = (
        np.exp(weights - precisions @ (x - shift) ** 2) for shift in (0, [t, 0, 0], [t, -t, 0])
    )
    factor, bad = math.exp(math.sqrt(1 + eta) / scale), c > 1 + eta
    assert here.sum() <= factor**2 * there.sum() + here @ bad[:, 0] + factor * between @ bad[:, 1]


@given(independent_variances(), st.floats(-2, 2))
def test_off_the_plane_of_zero_sums_the_density_has_less_mass(w, t):
    # On the plane of sum t, the product of the densities is a multiple of a conditioned law.
    x = np.sqrt(w) * np.cos(np.arange(len(w)))
    x[-1] += t - x.sum()
    law = stats.multivariate_normal(t * w[:-1] / w.sum(), conditioned(w)[:-1, :-1])
    product = stats.norm.logpdf(x, scale=np.sqrt(w)).sum() + math.log(2 * math.pi * w.sum()) / 2
    assert product - law.logpdf(x[:-1]) == pytest.approx(-(t**2) / (2 * w.sum()), abs=1e-6)


@given(undominated_sigmas())
def test_where_no_cell_dominates_a_move_costs_no_more_than_under_independent_noise(sigma):
    costs, bounds = move_costs(sigma)
    assert np.all(costs <= bounds * (1 + 1e-9))


def test_where_a_cell_dominates_a_move_can_cost_more():
    costs, bounds = move_costs(np.array([1, 1, 1.9]))
    assert costs[0] == pytest.approx(1 / (1 - 1.9**2 / 4))
    assert np.any(costs > bounds)
