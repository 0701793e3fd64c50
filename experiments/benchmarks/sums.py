"""The cost of `aidp sum` beside Polars on the same cells, and its growth with a folder's parts."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import polars as pl

import aidp
from experiments.benchmarks.release import LEVELS, by_race, census_like
from experiments.benchmarks.timing import AIDP, Measurement, best_times, run_python
from experiments.job import save_numbers

_RELEASE = "--count pop --invariant state --epsilon 1 --delta 1e-6 --no-subtotal-check"
# Its streaming engine takes about half the time of its eager one.
_POLARS = """
import sys, polars as pl
release, join, output = sys.argv[1:]
districts = pl.scan_csv(join, infer_schema=False)
keys = districts.collect_schema().names()[:-1]
cells = pl.scan_csv(release, schema_overrides=dict.fromkeys(keys, pl.String))
sums = cells.join(districts, on=keys).group_by("district").agg(pl.sum("pop"))
sums.collect(engine="streaming").write_csv(output)
"""


def measure(cells: int = 8_000_000, groups: int = 10_000) -> Iterator[Measurement]:
    for table, flags, name in [
        (lambda: census_like(cells), [], f"{cells:,} blocks"),
        (lambda: by_race(cells // 8), ["--by", "race"], f"{cells // 8:,} blocks × 8"),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            release, join, output = prepare(table(), flags, groups, Path(folder))
            yield _against_polars(release, join, output, f"{name} into {groups:,} districts")


def measure_growth(parts: int = 50, blocks: int = 2_000) -> Measurement:
    """The join table lists every block, so no part may pay for all of it."""
    with tempfile.TemporaryDirectory() as folder:
        many, few = (_sum_of_folder(n, blocks, Path(folder, str(n))) for n in (8 * parts, parts))
        seconds, baseline = best_times(many, few, repeats=3)
    return Measurement(
        case=f"A sum of {8 * parts} parts of {blocks:,} blocks, with a join",
        baseline=f"the same for {parts} parts; linear growth gives 8",
        seconds=seconds,
        baseline_seconds=baseline,
        target=12,
    )


def _sum_of_folder(parts: int, blocks: int, folder: Path) -> Callable[[], object]:
    block = np.arange(parts * blocks)
    keys = pl.DataFrame({"state": block // blocks, "tract": block // 50, "block": block})
    source, release, join = folder / "states", folder / "release", folder / "districts.csv"
    source.mkdir(parents=True)
    counts = keys.with_columns(pop=np.random.default_rng(0).integers(0, 90, block.size))
    for (state,), rows in counts.group_by("state"):
        rows.write_parquet(source / f"state-{state}.parquet")
    flags = "--levels", ",".join(keys.columns), *_RELEASE.split()
    run_python(AIDP, "release", str(source), *flags, "-o", str(release))
    keys.with_columns(district=block // 777).sample(fraction=1, shuffle=True, seed=0).write_csv(
        join
    )
    return lambda: aidp.load(release).sum("district", join=join)


def prepare(counts: pl.DataFrame, flags: Sequence[str], groups: int, folder: Path) -> list[str]:
    """The release, the districts and a place for the sums.

    The districts have ragged edges, which cut through tracts, and are listed in random order.
    """
    source, release, join, output = (str(folder / f"{name}.csv") for name in "abcd")
    counts.write_csv(source)
    levels = ",".join(LEVELS)
    run_python(
        AIDP, "release", source, "--levels", levels, *_RELEASE.split(), *flags, "-o", release
    )
    blocks = counts.select(LEVELS).unique().sort(LEVELS)
    places = np.linspace(0, groups, blocks.height) + np.random.default_rng(2).random(blocks.height)
    districts = blocks.with_columns(district=places.astype(int) % groups)
    districts.sample(fraction=1, shuffle=True, seed=0).write_csv(join)
    return [release, join, output]


def _against_polars(release: str, join: str, output: str, case: str) -> Measurement:
    """Each side is a whole process, start-up included."""
    peaks = []
    command = "sum", release, "--join", join, "--by", "district", "-o", output, "--force"
    seconds, baseline = best_times(
        lambda: peaks.append(run_python(AIDP, *command)),
        lambda: run_python(_POLARS, release, join, output),
        repeats=3,
    )
    return Measurement(
        case=f"aidp sum, {case}",
        baseline="Polars reading, joining and summing the CSV files",
        seconds=seconds,
        baseline_seconds=baseline,
        target=3,
        peak_bytes=max(peaks),
        target_bytes=4 * 10**9,
    )


if __name__ == "__main__":
    save_numbers(
        lambda settings: {"measurements": list(map(asdict, [*measure(), measure_growth()]))}
    )
