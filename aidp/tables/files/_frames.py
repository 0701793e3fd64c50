"""The released cells and their marginals, as frames sorted by key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._validation import Floats
from aidp.tables.estimating import StandardErrors
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, Marginal, Measurements, Names, Strategy
from aidp.tables.model.keys import Coded, Keys

_MOST_ENUMERATED = 2**16


def marginal_frame(
    keys: Keys, count: str, errors: StandardErrors, marginal: Marginal, values: NDArray[Any]
) -> pl.DataFrame:
    """One row for each count: its keys, its value and its standard error.

    Keys may be enumerations, which `with_text_keys` undoes.
    """
    variances, repeats = errors.variance(marginal)
    copies = keys.table.categories.size(marginal.attributes) // len(variances)
    deviations = np.repeat(np.sqrt(variances.T), repeats * copies, axis=0)
    return _frame(keys, count, marginal, values, deviations.ravel())


def measurement_frame(
    keys: Keys, count: str, strategy: Strategy, marginal: Marginal, values: Floats
) -> pl.DataFrame:
    """The same for a marginal as it was measured, or for an exact one."""
    variances = strategy.variances(marginal) if marginal in strategy.deviations else 0.0
    deviations = np.broadcast_to(np.sqrt(variances), values.size).reshape(values.shape)
    return _frame(
        keys,
        count,
        marginal,
        values.astype(float, copy=False),
        np.moveaxis(deviations, -1, 0).ravel(),
    )


def _frame(
    keys: Keys, count: str, marginal: Marginal, values: NDArray[Any], deviations: Floats
) -> pl.DataFrame:
    areas, categories = values.shape[-1], keys.table.categories
    width = categories.size(marginal.attributes)
    columns = []
    if marginal.overlay:
        overlay = keys.overlays[marginal.overlay - 1]
        own = [(Coded(overlay.names, np.arange(areas) + overlay.has_blank), marginal.level)]
    else:
        own = [(node, level) for level, node in enumerate(keys.nodes[: marginal.level], start=1)]
        if marginal.level == keys.tree.depth:
            own += [(overlay, marginal.level) for overlay in keys.overlays]
    for node, level in own:
        below = keys.tree.descendants(level, marginal.level) if level < marginal.level else 1
        codes = pl.Series(np.repeat(node.codes, below * width))
        names = node.names.replace("", None) if node.has_blank else node.names
        columns.append(_compact(names).gather(codes))
    for attribute in sorted(marginal.attributes):
        category = categories.codes(marginal.attributes, attribute).astype(np.uint32)
        names = _compact(keys.categories[attribute])
        columns.append(names.gather(pl.Series(np.tile(category, areas))))
    columns.append(pl.Series(count, np.moveaxis(values, -1, 0).ravel()))
    columns.append(pl.Series(STD_ERROR, deviations))
    return pl.DataFrame(columns)


def totals_frame(
    keys: Keys,
    names: Names,
    count: str,
    errors: StandardErrors,
    totals: Mapping[Marginal, NDArray[Any]],
) -> pl.DataFrame:
    """Several marginals, one below the other. The keys that a row sums over are null."""
    frames = {m: marginal_frame(keys, count, errors, m, values) for m, values in totals.items()}
    return _stacked(frames, names, names.levels[: None if names.by else -1], count)


def measurements_frame(
    keys: Keys, names: Names, count: str, measurements: Measurements
) -> pl.DataFrame:
    """The exact totals and the noisy measurements, laid out like the totals. The cells are last."""
    strategy, known = measurements.strategy, measurements.exact | measurements.noisy
    frames = {
        m: measurement_frame(keys, count, strategy, m, known[m])
        for m in names.marginals
        if m in known
    }
    return _stacked(frames, names, names.levels, count)


def _stacked(
    frames: Mapping[Marginal, pl.DataFrame], names: Names, levels: Sequence[str], count: str
) -> pl.DataFrame:
    named = [
        frame.with_columns(pl.lit(names.name(marginal)).alias(SUMMARY_LEVEL))
        for marginal, frame in frames.items()
    ]
    columns = SUMMARY_LEVEL, *levels, *names.overlays, *names.by, count, STD_ERROR
    return pl.concat(named, how="diagonal").select(columns)


def with_text_keys(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(key.cast(pl.String) for key in frame if key.dtype == pl.Enum)


def _compact(names: pl.Series) -> pl.Series:
    """A key that repeats takes a byte or two in each row as an enumeration, and 16 as text."""
    return names.cast(pl.Enum(names.drop_nulls())) if len(names) <= _MOST_ENUMERATED else names
