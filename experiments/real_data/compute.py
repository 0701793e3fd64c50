"""The error by level of each mechanism on a real table, at one budget."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from aidp import calibrate
from aidp._tree import Hierarchy
from aidp._validation import Floats, Indices
from aidp.tables.estimating import StandardErrors, simulate
from aidp.tables.measuring import calibrate_table
from aidp.tables.model import GRAND_TOTAL, Marginal, PublicFacts, Settings
from aidp.tables.reading import ReadOptions, Request
from aidp.tables.reading.confidential import Reader
from experiments.job import Record, save_numbers, stream

CITIES: Record = {
    "credit": "City populations from GeoNames (geonames.org, CC BY 4.0)",
    "count": "population",
    "levels": ["country", "region", "city"],
    "invariant": "country",
    "subtotal_check": False,
}
# The lower ends of the classes of true count in which the bias is measured.
_CLASSES = [0, 1, 4, 10, 30, 100]
# A move changes two cells by one, and a swap four.
_CELLS_CHANGED = {"move": 2, "swap": 4}

Simulation = Callable[..., Floats]


def measured_errors(
    mechanism: Simulation, tree: Hierarchy, counts: Floats, draws: int, rng: np.random.Generator
) -> Floats:
    """The root-mean-square error of each level, over its nodes and the draws."""
    squares = [
        [np.mean(level**2) for level in tree.sums(mechanism(rng=rng) - counts)]
        for _ in range(draws)
    ]
    return np.sqrt(np.mean(squares, axis=0))


def bias(
    plain: Simulation, clipped: Simulation, tree: Hierarchy, counts: Floats, seeds: Indices
) -> list[Record]:
    """The mean error of `clipped`, by level and class of true count, with 95% margins.

    `plain` is unbiased, so subtracting its run on the same noise leaves the bias, more sharply.
    """
    classes = [np.digitize(level, _CLASSES) - 1 for level in tree.sums(counts)[1:]]
    by_class = partial(np.bincount, minlength=len(_CLASSES))
    sizes = np.array([by_class(level) for level in classes])
    shifts = []
    for seed in seeds:
        levels = tree.sums(clipped(rng=seed) - plain(rng=seed))[1:]
        shifts.append([by_class(c, shift) for c, shift in zip(classes, levels, strict=True)])
    means = np.array(shifts) / np.maximum(sizes, 1)
    margins = stats.t.ppf(0.975, len(seeds) - 1) * stats.sem(means)
    return [
        {"nodes": size, "mean": mean, "margin": margin}
        for size, mean, margin in zip(sizes, means.mean(axis=0), margins, strict=True)
    ]


def compute(settings: Record, path: Path) -> Record:
    table, draws = settings["table"] or CITIES, settings["draws"]
    budget = {"epsilon": settings["epsilon"], "delta": settings["delta"]}
    choices = Settings(
        levels=tuple(table["levels"]),
        invariant=table["invariant"],
        neighbours=settings["neighbours"],
        **budget,
    )
    read = dict(table.get("read", {}))
    if "spaces" in read:
        read.setdefault("keys", {"keep": "typed", "trim": "tidy"}[read.pop("spaces")])
    options = ReadOptions(**read | {"count": table["count"]})
    request = Request.of(choices, options, subtotal_check=table.get("subtotal_check", True))
    true = Reader(request).file(path).counts
    assert true is not None
    tree, counts = true.table.tree.below(choices.root), true.of(true.table.cells)

    facts = PublicFacts.of(true.table, choices)
    levels = calibrate_table(choices, facts)
    paper = calibrate_table(replace(choices, mechanism="paper"), facts)
    # The levels mechanism has the greatest μ that the budget allows.
    tight = {m: sigma * paper.loss / levels.loss for m, sigma in paper.deviations.items()}
    calibrations = {
        "paper": paper,
        "paper_tight": replace(paper, deviations=tight),
        "levels": levels,
        "laplace": calibrate_table(replace(choices, noise="laplace"), facts),
    }
    mechanisms: dict[str, Simulation] = {}
    variances = {}
    for name, calibration in calibrations.items():
        scales = calibration.strategy(true.table)
        mechanisms[name] = partial(simulate, scales, counts)
        variances[name] = [
            np.repeat(*StandardErrors(scales).variance(Marginal(level), rounded=False))
            for level in range(choices.root, len(choices.levels) + 1)
        ]
    mechanisms["nonnegative"] = partial(mechanisms["levels"], nonnegative=True)
    sigma = calibrate(**budget, sensitivity=math.sqrt(_CELLS_CHANGED[choices.kind_of_neighbours]))
    mechanisms["independent"] = lambda rng: rng.normal(counts, sigma)
    variances["independent"] = tree.sums(np.full(counts.size, sigma**2))

    seeds = stream(settings, "real_data/bias").integers(2**63, size=(draws,))
    return {
        "credit": table.get("credit", path.name),
        "levels": (GRAND_TOTAL, *choices.levels)[choices.root :],
        "nodes": tree.sizes,
        "measured": {
            name: measured_errors(run, tree, counts, draws, stream(settings, f"real_data/{name}"))
            for name, run in mechanisms.items()
        },
        "theory": {name: np.sqrt([v.mean() for v in each]) for name, each in variances.items()},
        "classes": _CLASSES,
        "bias": bias(mechanisms["levels"], mechanisms["nonnegative"], tree, counts, seeds),
    }


if __name__ == "__main__":
    save_numbers(compute)
