"""What the counts of an event prove about (ε, δ), by Clopper-Pearson intervals.

An (ε, δ) guarantee says p ≤ e^ε·q + δ, where p and q are the probabilities of one event
on two neighbours. A lower bound on p and an upper bound on q can therefore refute it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from aidp._validation import Floats, Indices


@dataclass(frozen=True)
class Exceedances:
    """For each event, how often it came in `runs` runs on each of two neighbours."""

    hits: Indices
    rival_hits: Indices
    runs: int
    confidence: float

    def epsilon_bounds(self, delta: float) -> Floats:
        """Return each event's lower bound on ε at `delta`; −∞ where it proves nothing."""
        p, q = self._limits()
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(p - delta, 0) / q)

    def largest_possible_bound(self, delta: float) -> float:
        """Return the bound on ε from an event that always comes on one neighbour and only there."""
        certain = replace(self, hits=np.array([self.runs]), rival_hits=np.array([0]))
        return float(certain.epsilon_bounds(delta)[0])

    def delta_bounds(self, epsilons: Floats) -> Floats:
        """Return the lower bounds on δ, with one row per ε and one column per event."""
        return _excess(*self._limits(), epsilons)

    def delta_estimates(self, epsilons: Floats) -> Floats:
        return _excess(self.hits / self.runs, self.rival_hits / self.runs, epsilons)

    def _limits(self) -> tuple[Floats, Floats]:
        """Return a floor for p and a ceiling for q, which share the chance of error."""
        error = (1 - self.confidence) / 2
        hits, rivals, runs = self.hits, self.rival_hits, self.runs
        floor = special.betaincinv(np.maximum(hits, 1), runs - hits + 1, error)
        ceiling = special.betainccinv(rivals + 1, np.maximum(runs - rivals, 1), error)
        return np.where(hits == 0, 0.0, floor), np.where(rivals == runs, 1.0, ceiling)


def _excess(p: Floats, q: Floats, epsilons: Floats) -> Floats:
    # Beyond the cap e^ε overflows, and any q that a count can give already outweighs p.
    return p - np.exp(np.minimum(epsilons, 700))[:, None] * q
