"""One shard of the Monte Carlo for Proposition 2: how often a Lomax vector is unbalanced."""

from itertools import product

import numpy as np

from aidp._validation import Floats
from aidp.elliptope import is_balanced
from experiments.job import Record, save_numbers, stream

LAWS = ("dependent", "independent")
_BATCH_ENTRIES = 1_000_000


def lomax(law: str, shape: float, samples: int, n: int, rng: np.random.Generator) -> Floats:
    """Exponentials over one shared gamma (the multivariate Lomax), or independent entries."""
    if law == "independent":
        return rng.pareto(shape, (samples, n))
    return rng.standard_exponential((samples, n)) / rng.standard_gamma(shape, (samples, 1))


def conditional_probability(law: str, shape: float, vectors: Floats) -> Floats:
    """Unbiased estimates of P(unbalanced), one from each row.

    At most one entry can exceed the sum S of the others, so the probability is n·P(bₙ > S).
    Given the others, bₙ is Lomax: unchanged if independent, and otherwise with shape + n − 1
    and scale 1 + S.
    """
    n = vectors.shape[1]
    others = vectors[:, :-1].sum(axis=1)
    if law == "independent":
        return n * (1 + others) ** -shape
    return n * (1 + others / (1 + others)) ** -(shape + n - 1)


def sample(settings: Record) -> Record:
    shard = int(settings["shard"])
    samples = len(range(shard, settings["samples"], settings["shards"]))
    cases = []
    for law, shape, n in product(LAWS, settings["shapes"], sorted(settings["sizes"])):
        rng = stream(settings, f"proposition2/{law}/{shape}/{n}/{shard}")
        sums = np.zeros(3)
        batch = max(_BATCH_ENTRIES // n, 1)
        for start in range(0, samples, batch):
            vectors = lomax(law, shape, min(batch, samples - start), n, rng)
            estimates = conditional_probability(law, shape, vectors)
            hits = len(vectors) - np.count_nonzero(is_balanced(vectors))
            sums += [hits, estimates.sum(), estimates @ estimates]
        cases.append({"law": law, "shape": shape, "n": n, "sums": sums})
    return {"cases": cases}


if __name__ == "__main__":
    save_numbers(sample)
