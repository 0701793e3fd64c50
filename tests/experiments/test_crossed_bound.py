"""The lower bound for Gaussian mechanisms, against the best one that CVXPY finds."""

from itertools import combinations
from pathlib import Path

import cvxpy
import numpy as np
import pytest
from scipy import linalg

from experiments.crossed.bound import least_mean_square
from experiments.crossed.compute import compute

MIDWEST = Path(__file__).parents[2] / "experiments/crossed/midwest.csv"


@pytest.mark.parametrize(("areas", "categories"), [([3], 2), ([2, 4], 3)])
def test_the_bound_is_the_least_error_of_any_covariance(areas, categories):
    mu, least = 0.5, 0
    for n in areas:
        basis = linalg.null_space(np.ones((1, n * categories)))
        marginals = [
            (np.kron(np.ones(n), np.eye(categories)), len(areas) * categories),
            (np.kron(np.eye(n), np.ones(categories)), sum(areas)),
            (np.eye(n * categories), sum(areas) * categories),
        ]
        precision = cvxpy.Variable((basis.shape[1],) * 2, PSD=True)
        error = sum(
            cvxpy.matrix_frac((rows @ basis).T, precision) / size for rows, size in marginals
        )
        private = [(x - y) @ precision @ (x - y) <= mu**2 for x, y in combinations(basis, 2)]
        least += cvxpy.Problem(cvxpy.Minimize(error / 3), private).solve("CLARABEL")
    assert least_mean_square(areas, categories, mu) == pytest.approx(least, rel=1e-5)


def test_the_simulation_agrees_with_the_theory_and_stays_above_the_bound():
    """A marginal has 2,000 independent errors or more. False alarm below 2e-3."""
    numbers = compute({"epsilon": 1, "delta": 1e-6, "draws": 100, "seed": 0}, MIDWEST)
    for name, theory in numbers["theory"].items():
        assert numbers["measured"][name] == pytest.approx(theory, rel=0.08)
    assert numbers["bound"] < numbers["theory"]["by"][-1] < numbers["measured"]["as_level"][-1]
