"""Algorithm 1 on a balanced vector, where it converges, and an unbalanced one, where it cycles."""

import numpy as np

from aidp import ConvergenceError, InputError, max_entropy
from aidp._validation import Floats
from aidp.elliptope import algorithm1, is_balanced
from experiments.job import Record, save_numbers

# Far above the algorithm's tolerance, and far below any eigenvalue that is meant.
_RANK_TOLERANCE = 1e-7


def run(weights: Floats) -> Record:
    result = algorithm1(weights)
    if not result.converged and result.limit_cycle is None:
        raise ConvergenceError(f"Algorithm 1 neither converged nor cycled for {weights}")
    return {
        "error": result.history.error,
        "movement": result.history.movement,
        "rank": np.linalg.matrix_rank(result.matrix, tol=_RANK_TOLERANCE),
        "residual_sd": np.sqrt(np.maximum(weights @ result.matrix @ weights, 0)),
    }


def compute(settings: Record) -> Record:
    feasible, infeasible = (np.array(settings[key], float) for key in ("feasible", "infeasible"))
    if not is_balanced(feasible) or is_balanced(infeasible):
        raise InputError("algorithm1.feasible must be balanced, and algorithm1.infeasible not")
    return {
        "feasible": run(feasible),
        "infeasible": run(infeasible),
        "maximal_rank": max_entropy(feasible, 1).rank,
    }


if __name__ == "__main__":
    save_numbers(compute)
