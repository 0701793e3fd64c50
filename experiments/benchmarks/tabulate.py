"""The benchmarks' tables. docs/performance.md has their method."""

from collections.abc import Iterator

from experiments.benchmarks.timing import Measurement
from experiments.figures import save_pictures
from experiments.job import Record
from experiments.tables import Table
from experiments.text import number, setting


def tabulate(scaling: Record, rivals: Record, *others: Record) -> Iterator[Table]:
    records = [record for each in (scaling, rivals, *others) for record in each["measurements"]]
    yield Table(
        "bench_times",
        "Speed",
        f"The ratio is the case's time over its baseline's. Measured on {scaling['machine']}.",
        ["Case", "Baseline", "Seconds", "Ratio", "Target", "Peak MB"],
        [_row(Measurement(**record)) for record in records],
        digits=3,
    )
    yield Table(
        "bench_solvers",
        "Solvers on one small problem",
        "There are 60 cells under k invariants. The entropy gap is in nats below the optimum, and "
        "a method that misses a constraint can go below zero. The residual is ‖BᵀR‖/‖B‖ in the "
        "Frobenius norm, and the variance error is the largest distance of a variance from 1. "
        f"Measured on {scaling['machine']}.",
        ["k", "Method", "Seconds", "Entropy gap", "Invariant residual", "Variance error"],
        [list(record.values()) for record in rivals["solvers"]],
        digits=2,
    )


def _row(run: Measurement) -> list[str | float | None]:
    ratio = number(run.ratio) if run.ratio > 0.5 else f"1/{number(1 / run.ratio)}"
    target = ""
    if run.target is not None:
        target = setting(run.target) if run.target >= 1 else f"1/{setting(1 / run.target)}"
        if run.target_bytes is not None:
            target += f", {run.target_bytes / 1e9:.3g} GB"
        too_large = run.target_bytes is not None and (run.peak_bytes or 0) > run.target_bytes
        target += " (missed)" if run.ratio > run.target or too_large else ""
    megabytes = None if run.peak_bytes is None else round(run.peak_bytes / 1e6)
    return [run.case, run.baseline, run.seconds, ratio, target, megabytes]


if __name__ == "__main__":
    save_pictures(tabulate)
