"""Check a part that aidp 0.1.0 finished. That version kept no digests of what it drew."""

from typing import Any

import numpy as np
import polars as pl

from aidp.tables._publish import Release
from aidp.tables.files import split_totals
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, Settings
from aidp.tables.parts._finished_part import (
    CELLS,
    JOURNAL,
    RECORD,
    SHARED_TOTALS,
    TOTALS,
    FinishedPart,
)

# The fields of a certificate that depend on the draw itself.
_OF_THE_DRAW = ("private", "sampler", "sampled_by", "arithmetic")


def find_fault(part: FinishedPart, model: Release, settings: Settings, count: str) -> str | None:
    """Why the part may not be as drawn, or as this version draws it. `model` shows how that is."""
    try:
        # Another draw of the same part passes every check but this one. Renaming keeps the time.
        files = [part.home.parent / JOURNAL, part.file(CELLS), part.file(RECORD)]
        begun, written, finished = (file.stat().st_mtime_ns for file in files)
        if not begun <= written <= finished:
            return "was written or copied at another time than it was drawn"
        cells, shared, own = (
            pl.read_parquet(part.file(name), glob=False) for name in (CELLS, SHARED_TOTALS, TOTALS)
        )
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return "or its stored totals cannot be read"
    models = [model.table, *split_totals(model.totals, settings)]
    for found, expected in zip((cells, shared, own), models, strict=True):
        keys = expected.drop(count, STD_ERROR).cast(pl.String)
        if found.columns != expected.columns or not found.drop(count, STD_ERROR).equals(keys):
            return "has other keys than its input"
        if found.schema[count] != expected.schema[count] or found[count].has_nulls():
            return "has other counts than were drawn"
        if not np.allclose(found[STD_ERROR], expected[STD_ERROR], rtol=1e-9, atol=0):
            return "has other error bars than this version gives"
        exact = expected[STD_ERROR] == 0
        if not _agree(found[count].filter(exact), expected[count].filter(exact)):
            return "has other exact totals than its input"
    totals = pl.concat([shared, own])
    for marginal in settings.names.marginals[:-1]:
        names = [*settings.levels[: marginal.level], *(settings.by[a] for a in marginal.attributes)]
        stored = totals.filter(pl.col(SUMMARY_LEVEL) == settings.names.name(marginal))
        if not _agree(_sums(cells, names, count), _sums(stored, names, count)):
            return "does not add up to the totals that were drawn with it"
    return None


def certificate_of(part: FinishedPart, model: Release) -> dict[str, Any]:
    """With the fields that this version gives, of which the options and the noise fix the rest."""
    earlier = part.record()["certificate"]
    current = {name: value for name, value in model.certificate.items() if name not in _OF_THE_DRAW}
    return earlier | current


def _sums(rows: pl.DataFrame, keys: list[str], count: str) -> pl.Series:
    sums = rows.group_by(keys).agg(pl.sum(count)).sort(keys) if keys else rows.select(pl.sum(count))
    return sums[count]


def _agree(left: pl.Series, right: pl.Series) -> bool:
    if len(left) != len(right) or left.dtype.is_integer():
        return left.equals(right)
    size = np.abs(right.to_numpy()).max(initial=1)
    return bool(np.allclose(left, right, rtol=0, atol=1e-9 * size))
