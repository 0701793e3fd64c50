"""Figure 2: Algorithm 2 with and without its entropy penalty."""

import numpy as np

from aidp import ConvergenceError, max_entropy
from aidp.elliptope import algorithm2
from experiments.job import Record, save_numbers


def compute(settings: Record) -> Record:
    weights = np.array(settings["weights"], float)
    runs = {}
    for name, tau in (("penalised", settings["tau"]), ("plain", 0)):
        result = algorithm2(weights, tau=tau)
        if not result.converged:
            raise ConvergenceError(f"Algorithm 2 did not converge at tau = {tau}")
        history = result.history
        runs[name] = {
            "loss": history.loss,
            "penalty": [value if np.isfinite(value) else None for value in history.penalty],
            "trace": history.trace,
        }
    return {"runs": runs, "exact_penalty": -max_entropy(weights, 1).log_pdet}


if __name__ == "__main__":
    save_numbers(compute)
