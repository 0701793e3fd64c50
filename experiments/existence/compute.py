"""How often independent Rayleigh scales admit no noise that keeps the invariants."""

from collections import Counter

import numpy as np
from scipy import stats

from aidp import ConvergenceError, InfeasibleError, margin_constraints, max_entropy
from aidp.elliptope import is_balanced
from experiments.job import Record, save_numbers, stream


def under_groups(groups: int, cells: int, draws: int, rng: np.random.Generator) -> Counter[str]:
    """By Corollary 1, disjoint sums have a solution just when every group is balanced."""
    solved = (np.all(is_balanced(rng.rayleigh(size=(groups, cells)))) for _ in range(draws))
    return Counter("solved" if each else "none" for each in solved)


def under_margins(rows: int, columns: int, draws: int, rng: np.random.Generator) -> Counter[str]:
    """The solver returns a solution, or a witness that there is none."""
    constraints = margin_constraints((rows, columns))

    def outcome() -> str:
        try:
            max_entropy(constraints, rng.rayleigh(size=rows * columns))
        except InfeasibleError:
            return "none"
        except ConvergenceError:
            return "undecided"
        return "solved"

    return Counter(outcome() for _ in range(draws))


def compute(settings: Record) -> Record:
    cases = []
    for kind, simulate in (("groups", under_groups), ("margins", under_margins)):
        draws = settings["draws"][kind]
        for first, second in settings[kind]:
            rng = stream(settings, f"existence/{kind}/{first}/{second}")
            found = simulate(first, second, draws, rng)
            # An undecided draw may be either, so it can only widen the interval.
            low, high = (
                stats.binomtest(failures, draws).proportion_ci()
                for failures in (found["none"], draws - found["solved"])
            )
            cases.append(
                {
                    "kind": kind,
                    "shape": [first, second],
                    "draws": draws,
                    "none": found["none"],
                    "undecided": found["undecided"],
                    "interval": [low.low, high.high],
                }
            )
    return {"cases": cases}


if __name__ == "__main__":
    save_numbers(compute)
