"""The cost of `aidp release` beyond the work that Polars must do anyway."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from experiments.benchmarks.timing import AIDP, Measurement, best_times, run_python
from experiments.job import save_numbers

LEVELS = ["state", "county", "tract", "block"]
_CROSSED = ["--by", "race"]
_NONNEGATIVE = [*_CROSSED, "--nonnegative"]

# Keys are read as text on both sides, since leading zeros belong to them.
_POLARS = """
import sys, polars as pl
source, output, *keys = sys.argv[1:]
pl.read_csv(source, schema_overrides=dict.fromkeys(keys, pl.String)).sort(keys).write_csv(output)
"""


def measure(rows: int = 8_000_000) -> Iterator[Measurement]:
    """In random order the sort dominates the baseline; in key order, everything else shows."""
    for size in (rows, rows // 4):
        blocks = census_like(size)
        for order, frame in _both_orders(blocks):
            yield from _against_polars(
                frame, f"{size:,} rows in {order}", [([], 1.5 if size == rows else None)]
            )
    areas = rows // 8
    for order, frame in _both_orders(by_race(areas)):
        cases: list[tuple[Sequence[str], float | None]] = [
            (_CROSSED, 1.7),
            (_NONNEGATIVE, 3),
        ]
        cases.append(([*_CROSSED, "--invariant", "block", "--invariant", "state:race"], None))
        yield from _against_polars(frame, f"{areas:,} areas × 8 in {order}", cases)
    yield _ten_times(areas, _CROSSED)
    yield _ten_times(areas, _NONNEGATIVE)


def census_like(rows: int) -> pl.DataFrame:
    """Blocks in random order: 100 to a tract, 25 tracts to a county, 60 counties to a state."""
    rng = np.random.default_rng(0)
    index = pl.lit(pl.Series(rng.permutation(rows)))
    codes = [index // 150_000, index // 2500 % 60, index // 100 % 25 * 100, 1000 + index % 100]
    keys = zip(LEVELS, codes, [2, 3, 6, 4], strict=True)
    return pl.select(
        *(code.cast(pl.String).str.zfill(width).alias(name) for name, code, width in keys),
        pop=pl.Series(rng.geometric(1 / 40, rows) - 1),
    )


def by_race(areas: int) -> pl.DataFrame:
    """The same blocks by eight races, in random order. Most cells are small or empty."""
    blocks, rng = census_like(areas), np.random.default_rng(1)
    fractions = np.array([60, 18, 12, 6, 2, 1, 0.7, 0.3]) / 100
    counts = rng.multinomial(blocks["pop"].to_numpy(), fractions)
    races = [
        blocks.select(LEVELS).with_columns(race=pl.lit(f"race{i}"), pop=pl.Series(n))
        for i, n in enumerate(counts.T)
    ]
    return pl.concat(races).sample(fraction=1, shuffle=True, seed=0)


def _both_orders(frame: pl.DataFrame) -> Iterator[tuple[str, pl.DataFrame]]:
    yield "random order", frame
    yield "key order", frame.sort(frame.columns[:-1])


@contextmanager
def _saved(frame: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """The names of the frame's CSV and of an output beside it."""
    with tempfile.TemporaryDirectory() as folder:
        frame.write_csv(source := Path(folder, "blocks.csv"))
        yield str(source), str(Path(folder, "released.csv"))


def run_release(source: str, output: str, flags: Sequence[str], peaks: list[int]) -> None:
    command = [AIDP, "release", source, "-o", output, "--force"]
    command += ["--count", "pop", "--levels", ",".join(LEVELS), "--invariant", "state"]
    peaks.append(run_python(*command, "--epsilon", "1", "--delta", "1e-6", *flags))


def _against_polars(
    frame: pl.DataFrame, table: str, cases: Sequence[tuple[Sequence[str], float | None]]
) -> Iterator[Measurement]:
    """Each case has its flags and its target. Each side is a whole process, start-up included."""
    peaks: list[list[int]] = [[] for _ in cases]
    with _saved(frame) as files:
        baseline, *times = best_times(
            partial(run_python, _POLARS, *files, *frame.columns[:-1]),
            *(
                partial(run_release, *files, flags, peak)
                for (flags, _), peak in zip(cases, peaks, strict=True)
            ),
            repeats=3,
        )
    for (flags, target), seconds, peak in zip(cases, times, peaks, strict=True):
        yield Measurement(
            case=f"{' '.join(['aidp release', *flags])}, {table}",
            baseline="Polars reading, sorting and writing the CSV",
            seconds=seconds,
            baseline_seconds=baseline,
            target=target,
            peak_bytes=max(peak),
            target_bytes=(2 if flags == _NONNEGATIVE else 4) * 10**9,
        )


def _ten_times(areas: int, flags: Sequence[str]) -> Measurement:
    large: list[int] = []
    small: list[int] = []
    with _saved(by_race(areas)) as whole, _saved(by_race(areas // 10)) as tenth:
        seconds, baseline = best_times(
            partial(run_release, *whole, flags, large),
            partial(run_release, *tenth, flags, small),
            repeats=2,
        )
    return Measurement(
        case=f"aidp release {' '.join(flags)}, {areas:,} areas × 8",
        baseline=f"a tenth of the size ({max(large) / max(small):.1f} times less memory)",
        seconds=seconds,
        baseline_seconds=baseline,
        peak_bytes=max(large),
    )


if __name__ == "__main__":
    save_numbers(lambda settings: {"measurements": list(map(asdict, measure()))})
