"""Figure 2: Algorithm 2 with and without its entropy penalty, at the paper's fixed step."""

import numpy as np
from scipy import linalg

from aidp import max_entropy
from aidp._validation import Floats
from aidp.elliptope import algorithm1, algorithm2
from experiments.job import Record, save_numbers, stream


def convergence(weights: Floats, settings: Record) -> Record:
    # The penalty's curvature grows with τ, and a very long step is hard to project back.
    step = settings["step"] or min(0.1 / settings["tau"], 1e4 / (float(weights @ weights) or 1))
    runs = {}
    for name, tau in (("penalised", settings["tau"]), ("plain", 0)):
        # A step that fails to converge is a result too, and the caption reports it.
        result = algorithm2(weights, tau=tau, step=step)
        runs[name] = {"converged": result.converged} | {
            key: [value if np.isfinite(value) else None for value in getattr(result.history, key)]
            for key in ("loss", "penalty", "trace")
        }
    return {"step": step, "runs": runs, "exact_penalty": -max_entropy(weights, 1).log_pdet}


def compute(settings: Record) -> Record:
    scales = stream(settings, "figure2/scales").rayleigh(size=int(settings["cells"]))
    basis = linalg.null_space(scales[None])
    projected = np.linalg.slogdet(basis.T @ algorithm1(scales).matrix @ basis).logabsdet
    return {
        "rayleigh": convergence(scales, settings) | {"algorithm1_penalty": -projected},
        "uneven": convergence(np.array(settings["weights"], float), settings),
    }


if __name__ == "__main__":
    save_numbers(compute)
