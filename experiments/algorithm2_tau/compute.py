"""How the optimum of equation (6) depends on τ."""

import numpy as np
from scipy import linalg

from aidp import ConvergenceError, max_entropy
from aidp._validation import Floats
from aidp.elliptope import algorithm2
from experiments.job import Record, save_numbers


def optimum(weights: Floats, tau: float) -> Record:
    result = algorithm2(weights, tau=tau)
    if not result.converged:
        raise ConvergenceError(f"Algorithm 2 did not converge at tau = {tau}")
    quietest = np.linalg.eigh(result.matrix).eigenvectors[:, :1]
    return {
        "tau": tau,
        "residual_sd": np.sqrt(result.history.trace[-1]),
        "tilt": linalg.subspace_angles(quietest, weights[:, None])[0],
        "entropy": -result.history.penalty[-1],
    }


def compute(settings: Record) -> Record:
    weights = np.array(settings["weights"], float)
    return {
        "optima": [optimum(weights, tau) for tau in sorted(settings["taus"])],
        "exact_entropy": max_entropy(weights, 1).log_pdet,
    }


if __name__ == "__main__":
    save_numbers(compute)
