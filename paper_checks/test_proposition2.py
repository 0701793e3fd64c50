"""Proposition 2: the chance that a Lomax vector is unbalanced is at most 2n·0.5ⁿ."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from aidp.elliptope import is_balanced


def bound(n):
    return Fraction(2 * n, 2**n)


def dependent_lomax(shape, n, draws, rng):
    """The multivariate Lomax law: independent exponentials over one shared gamma."""
    return rng.exponential(size=(draws, n)) / rng.gamma(shape, size=(draws, 1))


def fits(vectors, probability):
    """A binomial test of the share of unbalanced rows, with a false-alarm rate of 1e-4."""
    unbalanced = int(np.sum(~is_balanced(vectors)))
    return stats.binomtest(unbalanced, len(vectors), float(probability)).pvalue > 1e-4


def test_independent_entries_break_the_bound_by_markovs_inequality():
    # Shape 2 has mean 1 and P(X > t) = (1 + t)⁻². The other 19 entries sum to at most 38
    # with probability at least 1/2, and at most one entry can outweigh the rest.
    n = 20
    t = 2 * (n - 1)
    assert n * Fraction(1, 2) * Fraction(1, (1 + t) ** 2) > 100 * bound(n)


def test_the_true_chance_for_independent_entries(key_number):
    # n·E(1 + S)⁻² = n∫t·e⁻ᵗ·E[e⁻ᵗˢ]dt, and one entry has Laplace transform 2eᵗE₃(t).
    n = 20

    def integrand(t):
        return t * np.exp(-t) * (2 * np.exp(t) * special.expn(3, t)) ** (n - 1)

    chance = n * integrate.quad(integrand, 0, 50, points=[0.1, 1])[0]
    assert fits(np.random.default_rng(0).pareto(2, (50_000, n)), chance)
    assert chance > 1000 * bound(n)
    key_number(chance, "chance for independent entries, n = 20, shape 2 (bound: 3.8e-5)", 2)


@given(st.integers(2, 200))
def test_the_dependent_law_meets_the_bound_with_equality(n):
    # The shared gamma cancels, so an entry's share of the total is Beta(1, n − 1).
    assert n * stats.beta(1, n - 1).sf(0.5) == pytest.approx(float(bound(n)), rel=1e-10, abs=0)


@pytest.mark.parametrize(("shape", "n"), [(0.5, 3), (2, 6), (10, 10)])
def test_simulated_dependent_vectors_have_lomax_entries_and_that_chance(shape, n):
    vectors = dependent_lomax(shape, n, 50_000, np.random.default_rng(0))
    assert stats.kstest(vectors[:, 0], stats.lomax(shape).cdf).pvalue > 1e-4
    assert fits(vectors, bound(n))


def test_the_bound_has_no_slack_at_any_shape(key_number):
    rng, n = np.random.default_rng(1), 5
    samples = [dependent_lomax(shape, n, 100_000, rng) for shape in (0.5, 2, 10)]
    assert all(fits(vectors, bound(n)) for vectors in samples)
    assert not any(fits(vectors, 0.95 * bound(n)) for vectors in samples)
    share = np.mean(~is_balanced(np.vstack(samples)))
    key_number(share / bound(n), "simulated chance over the bound, dependent entries, n = 5", 2)


def component_chance(j, n):
    """The chance that j times one exponential outweighs n − 1 other exponentials."""
    return Fraction(j, j + 1) ** (n - 1)


def test_a_mixture_of_exponentially_small_chances_can_fall_like_one_over_n(key_number):
    # Component j has weight 1/(j(j + 1)); those from n on weigh 1/n together.
    scaled = np.random.default_rng(0).exponential(size=(50_000, 30)) * [9, *[1] * 29]
    assert fits(scaled, component_chance(9, 30))  # the other entries add under 1e-7
    for n in (10, 100, 1000):
        assert component_chance(n, n) / n > Fraction(1, 3 * n)
    key_number(component_chance(100, 100) / 100, "floor on the chance of one mixture at n = 100", 2)


def test_a_mixture_keeps_a_bound_that_all_its_components_share():
    rng, n = np.random.default_rng(2), 8
    shapes = rng.choice([0.5, 2, 10], size=(50_000, 1))
    assert fits(dependent_lomax(shapes, n, len(shapes), rng), bound(n))
