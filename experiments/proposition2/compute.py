"""Pool the shards of Proposition 2's Monte Carlo into estimates with 95% intervals."""

import math
from pathlib import Path

import numpy as np
from scipy import stats

from experiments.job import Record, load, save_numbers


def compute(settings: Record, *shards: Path) -> Record:
    samples = settings["samples"]
    cases = []
    for parts in zip(*(load(shard)["cases"] for shard in shards), strict=True):
        hits, total, squares = np.sum([part["sums"] for part in parts], axis=0)
        mean = total / samples
        error = math.sqrt(max(squares / samples - mean**2, 0) / (samples - 1))
        n = parts[0]["n"]
        cases.append(
            {key: parts[0][key] for key in ("law", "shape", "n")}
            | {
                "bound": 2 * n * 0.5**n,
                "conditional": mean,
                "margin": stats.norm.ppf(0.975) * error,
                "hits": int(hits),
                "plain": hits / samples,
                "plain_interval": list(stats.binomtest(int(hits), samples).proportion_ci()),
            }
        )
    return {"cases": cases}


if __name__ == "__main__":
    save_numbers(compute)
