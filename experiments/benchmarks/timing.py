"""Timing by ratios: a case and its baseline take turns, so that both see the same machine."""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Measurement:
    """A case against its baseline. `target` is the largest acceptable ratio of their times."""

    case: str
    baseline: str
    seconds: float
    baseline_seconds: float
    target: float | None = None
    peak_bytes: int | None = None
    target_bytes: int | None = None

    @property
    def ratio(self) -> float:
        return self.seconds / self.baseline_seconds


def best_times(*tasks: Callable[[], object], repeats: int) -> list[float]:
    """Run the tasks in turn `repeats` times; return the least wall time of each."""
    best = [float("inf")] * len(tasks)
    for _ in range(repeats):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_bytes(task: Callable[[], object]) -> int:
    """Return the most memory that Python and NumPy hold at once for the task."""
    tracemalloc.start()
    try:
        task()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
