"""Each built-in statistic against its textbook formula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from aidp.privacy._audit_statistics import learn_statistics, thresholds_for
from aidp.privacy.auditing import _Test

FIRST, SECOND = np.array([7.0, 3.0, 5.0, -2.0]), np.array([6.0, 4.0, 5.0, 0.0])
NOISE = np.random.default_rng(0).standard_normal((3, 300, 4)) @ np.triu(np.ones((4, 4)))
ON_FIRST, ON_SECOND, RELEASES = FIRST + NOISE[0], SECOND + 2 * NOISE[1], FIRST + NOISE[2]


def fisher():
    pooled = (np.cov(ON_FIRST.T, bias=True) + np.cov(ON_SECOND.T, bias=True)) / 2
    return RELEASES @ np.linalg.solve(pooled, ON_SECOND.mean(axis=0) - ON_FIRST.mean(axis=0))


def gaussian_ratio(transform):
    one, other = (
        stats.multivariate_normal(sample.mean(axis=0), np.cov(sample.T, bias=True))
        for sample in map(transform, (ON_FIRST, ON_SECOND))
    )
    return 2 * (other.logpdf(transform(RELEASES)) - one.logpdf(transform(RELEASES)))


def distances(order):
    return [np.linalg.norm(RELEASES - data, order, axis=1) for data in (FIRST, SECOND)]


FORMULAS = {
    "linear": fisher,
    "quadratic": lambda: gaussian_ratio(np.asarray),
    "absolute": lambda: np.subtract(*distances(1)) / 2,
    "radial": lambda: np.arctan(np.divide(*distances(2)) ** 2),
    "signs about first": lambda: gaussian_ratio(lambda releases: np.sign(releases - FIRST)),
    "signs about second": lambda: gaussian_ratio(lambda releases: np.sign(releases - SECOND)),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_statistic_is_its_formula_up_to_a_constant(name):
    statistic = learn_statistics(FIRST, SECOND, ON_FIRST, ON_SECOND)[name]
    assert np.ptp(statistic(RELEASES) - FORMULAS[name]()) < 1e-10


def test_thresholds_fill_the_gaps_and_reach_a_quarter_of_the_range_beyond_the_scores():
    thresholds = thresholds_for(np.array([18.0, 10, 11, 12]))
    assert_allclose(thresholds[[0, -1]], [8, 20])
    assert np.diff(thresholds).max() < 0.5


def test_a_release_on_a_threshold_counts_as_below_it():
    test = _Test("first cell", lambda releases: releases[:, 0], np.array([1.0]))
    assert test.hits(np.array([[2.0], [1], [0], [1]])).tolist() == [3, 1]
