"""The top-down projection on nested totals; tests/tables/test_crossed.py has attributes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from aidp._tree import Hierarchy
from aidp.tables.estimating._least_squares import TableLeastSquares
from aidp.tables.estimating._nonnegative import make_nonnegative
from aidp.tables.model import Marginal, Settings, TableShape

TREE = Hierarchy([[4], [3, 1, 2, 2], [1, 9, 2, 1, 4, 1, 3, 3]])
SETTINGS = Settings(levels=("A", "B", "C"), invariant="A", rho=1)
NOISE = TableLeastSquares(SETTINGS.strategy(TableShape(TREE), {Marginal(2): 2.0, Marginal(3): 1.0}))
TOTALS = np.array([3.0, 0.1, 0, 0.5])


def reconciled(seed, totals=TOTALS):
    rng = np.random.default_rng(seed)
    known = {Marginal(level): rng.normal(0, 3, TREE.sizes[level]) for level in (2, 3)}
    return NOISE.reconcile(known | {Marginal(1): totals})


@pytest.mark.parametrize("chunk", [1, 2**16])
@pytest.mark.parametrize("seed", range(10))
def test_each_level_meets_the_optimality_conditions(seed, chunk, monkeypatch):
    monkeypatch.setattr("aidp.tables.model._shape._CHUNK_CELLS", chunk)
    plain = reconciled(seed)
    cells = make_nonnegative(NOISE, plain, {Marginal(1): TOTALS})
    assert cells.min() == 0
    assert_allclose(TREE.sums(cells)[1], TOTALS, atol=1e-12)
    assert cells[12] == 0.1  # a lone cell is its total to the last bit
    assert not cells[13:18].any()
    variances = {2: 1 / (1 / 4 + 1 / TREE.children[2]), 3: 1}
    for level, variance in variances.items():
        values = TREE.sums(cells)[level]
        slope = (values - TREE.sums(plain)[level]) / variance
        least = TREE.down(level - 1, TREE.up(level - 1, slope, np.minimum))
        assert_allclose(slope[values > 1e-12], least[values > 1e-12], atol=1e-10)


def test_a_table_without_negative_values_stays_as_it_is():
    totals = np.full(4, 1000.0)
    plain = reconciled(0, totals)
    assert plain.min() > 0
    assert_allclose(make_nonnegative(NOISE, plain, {Marginal(1): totals}), plain, rtol=1e-13)
