"""Does more entropy buy more privacy? The worst neighbour's μ under solutions with the same σ."""

import numpy as np
from scipy import linalg

from aidp import ConvergenceError, margin_constraints, max_entropy
from aidp._validation import Floats
from aidp.elliptope import algorithm1
from experiments.job import Record, save_numbers, stream
from paper_checks import neighbours, oracles

# Algorithm 1 stops within 10⁻¹⁰ of its limit, so an eigenvalue below this is taken for zero.
_SINGULAR = 1e-7


class Problem:
    """A vector of σ has one sum and moves. A table of σ has both margins and exchanges."""

    def __init__(self, sigma: Floats) -> None:
        self.sigma = sigma.ravel()
        if sigma.ndim == 1:
            self.rows = np.ones((1, sigma.size))
            self.differences = neighbours.moves(self.rows)
        else:
            shape = sigma.shape[0], sigma.shape[1]
            self.rows = margin_constraints(shape).toarray()
            self.differences = neighbours.exchanges(shape)
        self.basis = linalg.null_space(self.rows * self.sigma)

    def worst_mu(self, covariance: Floats) -> float | None:
        """None stands for infinity: the differences span ker A, so a lost rank exposes one."""
        correlation = covariance / np.outer(self.sigma, self.sigma)
        if np.linalg.eigvalsh(self.basis.T @ correlation @ self.basis)[0] < _SINGULAR:
            return None
        core = linalg.null_space(self.rows)
        costs = neighbours.costs(core.T @ covariance @ core, self.differences @ core)
        return float(np.sqrt(costs.max()))

    def by_algorithm1(self, start: Floats | None = None) -> float | None:
        result = algorithm1(self.rows, self.sigma, start=start)
        if not result.converged:
            raise ConvergenceError(f"Algorithm 1 did not converge for sigma = {self.sigma}")
        return self.worst_mu(np.outer(self.sigma, self.sigma) * result.matrix)

    def optima(self) -> Record:
        widest = max_entropy(self.rows, self.sigma).covariance()
        safest = oracles.most_private(self.rows, self.sigma, self.differences)
        return {"max_entropy": self.worst_mu(widest), "most_private": self.worst_mu(safest)}


def uniform_correlation(cells: int, rng: np.random.Generator) -> Floats:
    """The cosines between n random directions in n + 1 dimensions are uniform on the elliptope."""
    directions = rng.standard_normal((cells, cells + 1))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return directions @ directions.T


def compare(sigma: Floats, starts: int, rng: np.random.Generator) -> Record:
    problem = Problem(sigma)
    return problem.optima() | {
        "identity": problem.by_algorithm1(),
        "random": [
            problem.by_algorithm1(uniform_correlation(sigma.size, rng)) for _ in range(starts)
        ],
    }


def compute(settings: Record) -> Record:
    cases = [
        compare(
            np.array(case["sigma"], float),
            settings["starts"],
            stream(settings, f"entropy_privacy/{case['label']}"),
        )
        for case in settings["cases"]
    ]
    sweep = [
        {"ratio": ratio} | Problem(np.repeat([1.0, ratio], [2, 6])).optima()
        for ratio in sorted(settings["ratios"])
    ]
    return {"cases": cases, "sweep": sweep}


if __name__ == "__main__":
    save_numbers(compute)
