import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aidp.tables._rounding import round_cells, rounded_variance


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
