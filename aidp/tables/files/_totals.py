"""The file of totals: every marginal above the cells, one below the other.

In a folder, a total above the roots may span several parts, and is added up from their shares.
"""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
from numpy.typing import NDArray

from aidp.tables.estimating import StandardErrors, totals_of
from aidp.tables.files._formats import with_text_keys, write_csv
from aidp.tables.files._table import ReleasedPart, as_written, marginal_frame
from aidp.tables.model import (
    STD_ERROR,
    SUMMARY_LEVEL,
    Marginal,
    Names,
    Settings,
)
from aidp.tables.model.keys import Keys


def totals_frame(
    keys: Keys,
    names: Names,
    count: str,
    errors: StandardErrors,
    totals: Mapping[Marginal, NDArray[Any]],
) -> pl.DataFrame:
    """Several marginals, one below the other. The keys that a row sums over are null."""
    frames = {m: marginal_frame(keys, count, errors, m, values) for m, values in totals.items()}
    return stacked(frames, names, names.levels[: None if names.by else -1], count)


def stacked(
    frames: Mapping[Marginal, pl.DataFrame], names: Names, levels: Sequence[str], count: str
) -> pl.DataFrame:
    named = [
        frame.with_columns(pl.lit(names.name(marginal)).alias(SUMMARY_LEVEL))
        for marginal, frame in frames.items()
    ]
    columns = SUMMARY_LEVEL, *levels, *names.overlays, *names.by, count, STD_ERROR
    return pl.concat(named, how="diagonal").select(columns)


def totals_of_parts(parts: Iterable[ReleasedPart], count: str) -> pl.DataFrame:
    """The totals of a loaded release, summed from its cells."""
    frames = []
    for part in parts:
        settings, names = part.settings, part.settings.names
        exact = {}
        for marginal in names.marginals[:-1]:
            if settings.real and any(m.gives(marginal) for m in settings.invariants):
                exact[marginal] = as_written(*part.total(marginal))
        totals = totals_of(part.keys.table, names.marginals[:-1], part.cells, exact)
        frames.append(with_text_keys(totals_frame(part.keys, names, count, part.errors, totals)))
    if len(frames) == 1:
        return frames[0]
    shared, own = zip(*(split_totals(frame, settings) for frame in frames), strict=True)
    return pl.concat([add_totals(shared, settings, count), *own])


def split_totals(totals: pl.DataFrame, settings: Settings) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A part's share of the totals above the roots, and the totals that are its own."""
    is_shared = pl.col(SUMMARY_LEVEL).is_in(_above_the_roots(settings))
    return totals.filter(is_shared), totals.filter(~is_shared)


def add_totals(shares: Iterable[pl.DataFrame], settings: Settings, count: str) -> pl.DataFrame:
    """Roots have independent noise, so their variances add as their counts do."""
    rows = pl.concat(shares)
    keys = rows.drop(count, STD_ERROR).columns
    # Sorting fixes the order of the additions, and so the last bit.
    error = pl.col(STD_ERROR).sort().pow(2).sum().sqrt()
    order = pl.col(SUMMARY_LEVEL).cast(pl.Enum(_above_the_roots(settings)))
    groups = rows.group_by(keys).agg(count, error).sort(order, *keys[1:])
    shares_of = groups[count]
    sums = list(map(_decimal_sum, shares_of.to_list())) if settings.real else shares_of.list.sum()
    return groups.with_columns(pl.Series(count, sums, rows[count].dtype)).select(rows.columns)


def _decimal_sum(values: list[float]) -> float:
    """As the decimals that they were written in, 0.1 and 0.2 make 0.3."""
    return float(sum(Fraction(repr(value)) for value in values))


def write_totals(shared: pl.DataFrame, own: Sequence[Path], file: BinaryIO, suffix: str) -> None:
    """Write the shared totals and then each part's own, without holding them all."""
    if suffix == ".parquet":
        pl.concat([shared.lazy(), pl.scan_parquet(list(own), glob=False)]).sink_parquet(file)
        return
    write_csv(shared, file)
    for path in own:
        write_csv(pl.read_parquet(path, glob=False), file, header=False)


def _above_the_roots(settings: Settings) -> list[str]:
    return [settings.names.name(m) for m in settings.names.marginals if m.level < settings.root]
