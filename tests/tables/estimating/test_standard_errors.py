"""The fit and the errors of counts and of sums, against dense least squares and simulation."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from aidp._tree import Hierarchy
from aidp.tables.estimating import Estimate, StandardErrors
from aidp.tables.model import Categories, Marginal, Measurements, Settings, TableShape
from tests.effort import examples
from tests.tables.estimating.designs import (
    covariance,
    marginals,
    matrix,
    per_count,
    strategies,
)

seeds = st.integers(0, 2**32)


def measured(strategy, cells, rng):
    table = strategy.table
    true = {m: table.total(cells, table.cells, m) for m in marginals(strategy.table)}
    noisy = {m: rng.normal(true[m], d) for m, d in strategy.deviations.items()}
    return Measurements(
        strategy,
        noisy,
        {m: true[m] for m in true if any(exact.gives(m) for exact in strategy.invariants)},
    )


def of_sums(errors, marginal, weights):
    sums, counts = np.nonzero(weights)
    return errors.errors_of_sums(
        marginal, len(weights), sums, counts, weights[sums, counts]
    ).variance


def in_the_tree(strategy):
    return [m for m in marginals(strategy.table) if m.level >= strategy.root and not m.overlay]


@examples(40)
@given(strategies(), seeds)
def test_the_fit_and_every_variance_are_those_of_dense_least_squares(strategy, seed):
    table, rng, dense = strategy.table, np.random.default_rng(seed), covariance(strategy)
    cells = rng.poisson(50, table.shape(table.cells)).astype(float)
    measurements, pull = measured(strategy, cells, rng), 0
    for marginal, deviation in strategy.deviations.items():
        rows = matrix(table, marginal)
        pull += (measurements.noisy[marginal].ravel() - rows @ cells.ravel()) @ rows / deviation**2
    assert_allclose(Estimate(measurements).cells.ravel(), cells.ravel() + dense @ pull, atol=1e-9)
    errors = StandardErrors(strategy)
    for marginal in marginals(strategy.table):
        rows = matrix(table, marginal)
        expected, stated = np.diag(rows @ dense @ rows.T), per_count(errors, marginal)
        assert_allclose(stated, expected, rtol=1e-9, atol=1e-9)
        assert_array_equal(stated == 0, expected < 1e-9)


@examples(40)
@given(strategies(), seeds)
def test_any_weighted_sum_has_the_variance_of_dense_least_squares(strategy, seed):
    table, rng, dense = strategy.table, np.random.default_rng(seed), covariance(strategy)
    errors = StandardErrors(strategy)
    for marginal in table.cells, in_the_tree(strategy)[seed % len(in_the_tree(strategy))]:
        rows = matrix(table, marginal)
        weights = rng.choice([0, 0, 1, 1, -1, 0.3], (6, len(rows)))
        weights[0] = 0
        expected = np.diag(weights @ rows @ dense @ rows.T @ weights.T)
        assert_allclose(of_sums(errors, marginal, weights), expected, rtol=1e-9, atol=1e-9)
    exact = np.vstack([matrix(table, m) for m in strategy.invariants])
    assert not of_sums(errors, table.cells, rng.normal(size=(3, len(exact))) @ exact).any()


@examples(40)
@given(strategies(real=False), st.sampled_from([1, 0.02]), seeds)
def test_a_sum_of_whole_numbers_agrees_with_the_total_that_it_makes(strategy, factor, seed):
    strategy = replace(strategy, deviations={m: factor * d for m, d in strategy.deviations.items()})
    table, errors = strategy.table, StandardErrors(strategy)
    for marginal in random.Random(seed).sample(marginals(strategy.table), 2):
        stated = per_count(errors, marginal)
        assert_allclose(of_sums(errors, table.cells, matrix(table, marginal)), stated, rtol=1e-6)
        if marginal in in_the_tree(strategy):
            assert_allclose(of_sums(errors, marginal, np.eye(stated.size)), stated, rtol=1e-6)


@examples(30)
@given(strategies(real=False), seeds, st.booleans())
def test_whole_numbers_keep_the_invariants_and_any_sign(strategy, seed, nonnegative):
    table, rng = strategy.table, np.random.default_rng(seed)
    cells = rng.poisson(rng.choice([0.1, 2, 30], table.shape(table.cells))).astype(float)
    estimate = Estimate(measured(strategy, cells, rng), nonnegative=nonnegative)
    estimate.round(rng.random)
    assert not nonnegative or estimate.cells.min() >= 0
    for marginal in strategy.invariants:
        assert not (matrix(table, marginal) @ (estimate.cells - cells).ravel()).any()


def repeated(strategy, copies):
    """The same design under each of many nodes of a new first level, which are independent."""
    table = strategy.table
    tree = Hierarchy([[copies], *(np.tile(children, copies) for children in table.tree.children)])
    overlays = [
        np.where(a < 0, -1, a + np.arange(copies)[:, None] * (a.max() + 1)).ravel()
        for a in table.overlays
    ]
    return replace(
        strategy,
        table=TableShape(tree, table.categories, overlays),
        invariants=[m._replace(level=m.level + 1) for m in strategy.invariants],
        deviations={m._replace(level=m.level + 1): d for m, d in strategy.deviations.items()},
    )


def squared_errors(strategy, copies, seed):
    """For each marginal, its counts' stated variances and their squared errors in each copy."""
    many, rng = repeated(strategy, copies), np.random.default_rng(seed)
    table, errors = many.table, StandardErrors(strategy)
    estimate = Estimate(measured(many, np.zeros(table.shape(table.cells)), rng))
    estimate.round(rng.random)
    for marginal in marginals(strategy.table):
        sums = table.total(estimate.cells, table.cells, marginal._replace(level=marginal.level + 1))
        by_copy = sums.reshape(-1, copies, strategy.table.areas(marginal)).swapaxes(1, 2)
        yield per_count(errors, marginal), by_copy.reshape(-1, copies) ** 2


@examples(12)
@given(strategies(real=False), seeds)
def test_no_stated_error_of_whole_numbers_is_a_tenth_too_small(strategy, seed):
    """One marginal's noise may be 250 times finer than another's, so that rounding decides it.

    With four standard errors beyond a tenth, a true error bar fails less than once in 10⁶.
    """
    rng = np.random.default_rng(seed)
    factors = {key: 10 ** rng.uniform(-1.2, 0) for m in strategy.deviations for key in m[:2]}
    deviations = {m: d * factors[m.level] * factors[m[1]] for m, d in strategy.deviations.items()}
    for stated, squares in squared_errors(replace(strategy, deviations=deviations), 2000, seed):
        assert not squares[stated == 0].any()
        assert (squares.mean(axis=1) - 4 * stats.sem(squares, axis=1) <= 1.1**2 * stated).all()


def test_noisy_parts_of_an_accurate_total_are_not_taken_for_nearly_whole():
    """500 copies of 18 ages give the mean ratio to 1%."""
    choices = Settings(levels=("town",), by=("sex", "race", "age"), invariant="total", rho=1)
    table, age = TableShape(Hierarchy([[2]]), Categories([2, 8, 18])), Marginal(0, frozenset([2]))
    strategy = choices.strategy(table, {age: 0.3, table.cells: 500.0})
    stated, squares = list(squared_errors(strategy, 500, 0))[choices.names.marginals.index(age)]
    assert 0.9 < np.sqrt(squares.mean() / stated.mean()) < 1.1


def test_an_only_child_has_its_parents_error_however_rough_its_own_measurement():
    choices = Settings(levels=("county", "town"), invariant="total", rho=1, real=True)
    table = TableShape(Hierarchy([[2], [1, 3]]))
    errors = StandardErrors(choices.strategy(table, {Marginal(1): 2.0, Marginal(2): 2e9}))
    assert per_count(errors, table.cells)[0] == pytest.approx(2)
    both = of_sums(errors, table.cells, np.array([[1, 0, 0, 0], [0, 0.1, 0.1, 0.1]]))
    assert_allclose(both, [2, 0.02])
