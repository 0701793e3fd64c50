"""The error by marginal of each way to release counties by race, at one budget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from aidp._validation import Floats
from aidp.tables.estimating import StandardErrors, simulate
from aidp.tables.measuring import calibrate_table
from aidp.tables.model import PublicFacts, Settings, Strategy
from aidp.tables.reading import ReadOptions, Request
from aidp.tables.reading.confidential import Reader
from experiments.crossed.bound import least_mean_square
from experiments.job import Record, save_numbers, stream

# midwest.csv holds seven columns of that table. The Bureau's figures are in the public domain.
CREDIT = "US Census Bureau counts of Midwest counties by race (from ggplot2's midwest table)"


def counties_by_race(path: Path) -> pl.DataFrame:
    table = pl.read_csv(path, glob=False)
    return table.unpivot(index=["state", "county"], variable_name="race", value_name="n")


def calibrated(frame: pl.DataFrame, choices: Settings) -> Strategy:
    table = Reader(Request.of(choices, ReadOptions())).frame(frame).keys.table
    return calibrate_table(choices, PublicFacts.of(table, choices)).strategy(table)


def compute(settings: Record, path: Path) -> Record:
    frame = counties_by_race(path)
    choices = Settings(
        levels=("state", "county"),
        by=("race",),
        invariant="state",
        epsilon=settings["epsilon"],
        delta=settings["delta"],
    )
    request = Request.of(choices, ReadOptions(count="n"), subtotal_check=False)
    true = Reader(request).frame(frame).counts
    assert true is not None
    counts, table, marginals = true.of(true.table.cells), true.table, choices.measurable
    calibration = calibrate_table(choices, PublicFacts.of(table, choices))
    mechanisms = {
        "paper": calibrated(frame, replace(choices, mechanism="paper")),
        "by": calibration.strategy(table),
        "laplace": calibrated(frame, replace(choices, noise="laplace")),
    }
    runs: dict[str, Callable[..., Floats]] = {
        name: partial(simulate, mechanism, counts) for name, mechanism in mechanisms.items()
    }
    runs["nonnegative"] = partial(runs["by"], nonnegative=True)
    nested = calibrated(frame, replace(choices, levels=("state", "county", "race"), by=()))
    runs["as_level"] = lambda rng: (
        simulate(nested, counts.T.ravel(), rng=rng).reshape(-1, len(counts)).T
    )

    def measured(name: str) -> Floats:
        rng = stream(settings, f"crossed/{name}")
        errors = np.array([runs[name](rng=rng) - counts for _ in range(settings["draws"])])
        return _with_overall([np.mean(table.total(errors, table.cells, m) ** 2) for m in marginals])

    def theory(mechanism: Strategy) -> Floats:
        variances = (StandardErrors(mechanism).variance(m, rounded=False) for m in marginals)
        return _with_overall([np.repeat(*each).mean() for each in variances])

    areas = table.tree.children[1].tolist()
    return {
        "credit": CREDIT,
        "marginals": list(map(choices.names.name, marginals)),
        "counts": list(map(table.size, marginals)),
        "measured": {name: measured(name) for name in runs},
        "theory": {name: theory(mechanism) for name, mechanism in mechanisms.items()},
        "bound": least_mean_square(areas, len(counts), calibration.loss) ** 0.5,
    }


def _with_overall(mean_squares: list[float]) -> Floats:
    """The root-mean-square error of each marginal, and last of them all, weighted alike."""
    return np.sqrt(np.append(mean_squares, np.mean(mean_squares)))


if __name__ == "__main__":
    save_numbers(compute)
