"""Rounding to whole numbers: unbiased, and within one of every total in a chain."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aidp._tree import Hierarchy
from aidp.tables.estimating._rounding import chains, round_cells, round_table
from aidp.tables.estimating._rounding_error import rounded_variance
from aidp.tables.model import Categories, Marginal, TableShape, subsets

SEX, AGE = frozenset([0]), frozenset([1])
INVARIANTS = [
    [Marginal(1)],
    [Marginal(1, AGE)],
    [Marginal(1, SEX), Marginal(3)],
    [Marginal(1, SEX | AGE), Marginal(2, SEX)],
    [Marginal(3, SEX), Marginal(3, AGE)],
]


def repeated(copies, invariants):
    """Copies of one root, with fractions that keep the invariants and many cells of zero."""
    table = TableShape(Hierarchy([[copies], [2] * copies, [3, 1] * copies]), Categories([2, 3]))
    rng = np.random.default_rng(0)
    counts = rng.poisson(1.5, (2, 3, 4))
    shift = np.einsum("i,j,k->ijk", [1, -1], [1, -0.3, -0.7], [0.37, -0.12, -0.25, 0])
    cells = np.tile(np.where(shift, counts + 1 + shift, counts), copies)
    return table, cells, {m: table.total(cells, table.cells, m).round() for m in invariants}


@pytest.mark.parametrize("invariants", INVARIANTS)
def test_a_crossed_table_is_rounded_without_bias(invariants, monkeypatch):
    """A rounded cell has a standard deviation of at most ½. False alarm 2e-5 for each table."""
    monkeypatch.setattr("aidp.tables.model._shape._CHUNK_CELLS", 10_000)
    copies = 2000
    table, cells, sums = repeated(copies, invariants)
    whole = round_table(table, cells, sums, np.random.default_rng(1).random, nonnegative=True)
    for marginal, expected in sums.items():
        assert_array_equal(table.total(whole, table.cells, marginal), expected)
    assert whole.min() == 0
    bias = (whole - cells).reshape(2, 3, copies, 4).mean(axis=2)
    assert np.abs(bias).max() < 5 * 0.5 / np.sqrt(copies)


@pytest.mark.parametrize("invariants", INVARIANTS)
def test_every_total_of_both_chains_is_rounded_up_or_down(invariants):
    table, cells, sums = repeated(200, invariants)
    cells = np.tile(cells[..., :4].round(), 200) + np.tile(
        np.einsum("i,j,k->ijk", [1, -1], [2, -1, -1], [3, -1, -2, 0]) / 16, 200
    )
    sums = {m: table.total(cells, table.cells, m) for m in invariants}
    # Under this noise the grid has sixteenths, so the cells lie on it already.
    uniforms = np.random.default_rng(1).random
    whole = round_table(table, cells, sums, uniforms, nonnegative=False, noise=1)
    controlled = {marginal for chain in chains(table, invariants) for marginal in chain}
    assert controlled < {
        Marginal(n, s) for n in range(4) for s in subsets([0, 1])
    } and controlled >= set(invariants)
    for marginal in controlled:
        assert np.abs(table.total(whole - cells, table.cells, marginal)).max() < 1


@pytest.mark.parametrize("categories", [2, 3, 8, 13])
def test_the_coarsest_grid_adds_under_a_24th_to_an_areas_variance(categories):
    """Each bound is over six standard errors from the expected mean: false alarm below 1e-8."""
    table, rng = (
        TableShape(Hierarchy([[40_000]]), Categories([categories])),
        np.random.default_rng(0),
    )
    cells = rng.normal(0, 10, table.shape(table.cells))
    cells -= cells.mean()
    whole = round_table(table, cells, {Marginal(0): np.zeros(1)}, rng.random, nonnegative=False)
    assert 1 / 6 - 0.005 < np.mean((whole - cells).sum(axis=0) ** 2) < 1 / 6 + 1 / 24


@pytest.mark.parametrize("invariants", INVARIANTS)
@pytest.mark.parametrize("error", [-0.002, 0.002])
def test_the_error_of_huge_totals_breaks_neither_an_invariant_nor_a_sign(invariants, error):
    table, cells, sums = repeated(20, invariants)
    cells = cells.round()
    sums = {m: table.total(cells, table.cells, m) for m in invariants}
    off = cells + error * (cells > 1)
    whole = round_table(table, off, sums, np.random.default_rng(1).random, nonnegative=True)
    assert whole.min() == 0
    for marginal, expected in sums.items():
        assert_array_equal(table.total(whole, table.cells, marginal), expected)


def test_rounding_is_unbiased_and_keeps_every_run_within_one():
    """The cells are sixteenths, so sixteen evenly spaced uniforms give the exact mean."""
    cells = np.array([-35, 7, 60, 48, 1, 14, 3, 14, 0]) / 16
    sizes, totals = np.array([3, 1, 5]), np.array([2.0, 3, 2])
    draws = np.array([round_cells(cells, sizes, totals, np.full(3, u / 16)) for u in range(16)])
    assert_array_equal(draws.mean(axis=0), cells)
    assert (np.add.reduceat(draws, [0, 3, 4], axis=1) == totals).all()
    assert np.ptp(np.cumsum(draws - cells, axis=1), axis=1).max() < 1


@pytest.mark.parametrize(("error", "uniform"), [(1e-9, 1 - 1e-12), (-1e-9, 0)])
def test_floating_point_error_breaks_neither_a_total_nor_a_sign(error, uniform):
    cells = np.array([0.5, 1.5 + error, 0, 0.25, 0.75])
    rounded = round_cells(cells, np.array([3, 2]), np.array([2.0, 1]), np.full(2, uniform))
    assert (rounded[:3].sum(), rounded[3:].sum(), rounded.min()) == (2, 1, 0)


def test_variance_equals_the_integral():
    def integral(sigma):
        def between(k):  # the mean square is linear between whole numbers
            return mpmath.quad(
                lambda x: (k * k + (x - k) * (2 * k + 1)) * mpmath.npdf(x, 0, sigma),
                [k, k + 0.1, k + 1],
            )

        return float(2 * sum(between(k) for k in range(int(9 * sigma) + 1)))

    sigmas = np.array([0.01, 0.099, 0.101, 0.3, 0.7, 1.4, 1.5])
    assert_allclose(rounded_variance(sigmas**2), [integral(s) for s in sigmas], rtol=1e-12)
    assert rounded_variance(np.zeros(1)) == 0


def test_the_variance_is_close_for_laplace_noise_too():
    """The exact mean of f(1 − f) comes from the Laplace law's characteristic function."""
    sigmas, k = np.geomspace(0.01, 10, 60), np.arange(1, 100_000)[:, None]
    series = 1 / (1 + 2 * (np.pi * k * sigmas) ** 2) / (np.pi * k) ** 2
    stated = np.sqrt(rounded_variance(sigmas**2))
    excess = stated / np.sqrt(sigmas**2 + 1 / 6 - series.sum(axis=0)) - 1
    assert excess.min() > 0 and excess.max() < 0.063 and excess[stated > 1.1].max() < 0.003
