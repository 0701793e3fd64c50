"""σ against ε: Theorem 1, the classical formula and the tight value."""

import math

import numpy as np

from aidp import calibrate
from aidp.privacy import gaussian_delta
from experiments.job import Record, save_numbers


def classical_sigma(epsilon: float, delta: float, sensitivity: float) -> float | None:
    """Dwork and Roth (2014), Theorem A.1, which is proved for ε < 1 and so holds up to 1."""
    if epsilon > 1:
        return None
    return math.sqrt(2 * math.log(1.25 / delta)) * sensitivity / epsilon


def compute(settings: Record) -> Record:
    delta, sensitivity = settings["delta"], math.sqrt(settings["a_m"])

    def sigmas(epsilon: float) -> Record:
        tight, paper = (
            calibrate(epsilon=epsilon, delta=delta, sensitivity=sensitivity, method=method)
            for method in ("tight", "paper")
        )
        return {
            "epsilon": epsilon,
            "tight": tight,
            "paper": paper,
            "classical": classical_sigma(epsilon, delta, sensitivity),
            "paper_delta": gaussian_delta(epsilon=epsilon, mu=sensitivity / paper),
        }

    marked = sorted(settings["epsilons"])
    grid = np.union1d(np.geomspace(marked[0], marked[-1], settings["points"]), marked)
    return {"curve": [sigmas(float(e)) for e in grid], "marked": [sigmas(e) for e in marked]}


if __name__ == "__main__":
    save_numbers(compute)
