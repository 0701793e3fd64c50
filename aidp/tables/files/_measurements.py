"""The file of measurements: the exact totals and the noisy values that a table was made from.

Loading it fits the table again, as the release did before it rounded or clipped.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats
from aidp.tables.estimating import Estimate, StandardErrors
from aidp.tables.files._checked_certificate import Certificate, mismatch
from aidp.tables.files._formats import with_text_keys
from aidp.tables.files._table import ReleasedPart, keyed_frame, keys_of, numbers
from aidp.tables.files._totals import stacked
from aidp.tables.model import (
    GRAND_TOTAL,
    STD_ERROR,
    SUMMARY_LEVEL,
    Marginal,
    Measurements,
    Names,
    Settings,
    Strategy,
)
from aidp.tables.model.keys import Keys


def measurements_frame(
    keys: Keys, names: Names, count: str, measurements: Measurements
) -> pl.DataFrame:
    """The exact totals and the noisy measurements, laid out like the totals. The cells are last."""
    strategy, known = measurements.strategy, measurements.exact | measurements.noisy
    frames = {
        m: _measured_frame(keys, count, strategy, m, known[m])
        for m in names.marginals
        if m in known
    }
    return stacked(frames, names, names.levels, count)


def _measured_frame(
    keys: Keys, count: str, strategy: Strategy, marginal: Marginal, values: Floats
) -> pl.DataFrame:
    """The rows of a marginal as it was measured, or of an exact one."""
    variances = strategy.variances(marginal) if marginal in strategy.deviations else 0.0
    deviations = np.broadcast_to(np.sqrt(variances), values.size).reshape(values.shape)
    return keyed_frame(
        keys,
        count,
        marginal,
        values.astype(float, copy=False),
        np.moveaxis(deviations, -1, 0).ravel(),
    )


def unbiased(certificate: Certificate) -> Certificate:
    """The certificate of the table that the measurements give."""
    return Certificate(certificate.facts | {"real": True, "nonnegative": False, "biased": False})


def part_of_measurements(rows: pl.DataFrame, certificate: Certificate) -> ReleasedPart:
    """`certificate` is an `unbiased` one. Within a marginal, the rows may be in any order."""
    if GRAND_TOTAL in certificate.levels:  # the grand total shares its name, and is never needed
        rows = rows.filter(pl.col(certificate.levels[0]).is_not_null())
    by_name = rows.partition_by(SUMMARY_LEVEL, as_dict=True)
    nothing = rows.clear()
    keys, _ = keys_of(by_name.get((certificate.cells,), nothing), certificate)
    settings, strategy = certificate.strategy(keys)

    def values(marginal: Marginal) -> Floats:
        own = by_name.get((settings.names.name(marginal),), nothing)
        return _values(own, keys, settings, strategy, marginal, certificate.count)

    noisy = {marginal: values(marginal) for marginal in strategy.deviations}
    exact = {marginal: values(marginal) for marginal in settings.invariants}
    cells = Estimate(Measurements(strategy, noisy, exact)).cells
    cells = np.broadcast_to(cells, keys.table.shape(keys.table.cells))
    return ReleasedPart(keys, settings, StandardErrors(strategy), cells)


def check_measurement_columns(columns: list[str], certificate: Certificate) -> None:
    if {*certificate.keys, certificate.count, STD_ERROR} - {*columns} == {certificate.levels[-1]}:
        raise _only_totals()
    certificate.check_columns(columns, SUMMARY_LEVEL)


def split_into_parts(
    batches: Iterable[pl.DataFrame], certificate: Certificate
) -> Iterator[pl.DataFrame]:
    """The cells are the last of each part's rows."""
    held: list[pl.DataFrame] = []
    in_cells = False
    for batch in batches:
        is_cell = batch[SUMMARY_LEVEL].eq_missing(certificate.cells).to_numpy()
        start = 0
        for end in np.flatnonzero(np.append(in_cells, is_cell)[:-1] & ~is_cell).tolist():
            yield pl.concat([*held, batch[start:end]])
            held, start = [], end
        held.append(batch[start:])
        in_cells = bool(is_cell[-1]) if is_cell.size else in_cells
    if not in_cells:
        raise _only_totals()
    yield pl.concat(held)


def check_has_cells(rows: pl.DataFrame, certificate: Certificate) -> None:
    if not (rows[SUMMARY_LEVEL] == certificate.cells).any():
        raise _only_totals()


def _values(
    rows: pl.DataFrame,
    keys: Keys,
    settings: Settings,
    strategy: Strategy,
    marginal: Marginal,
    count: str,
) -> Floats:
    """One marginal, whose rows must be those that the writer would make for these keys."""
    name, shape = settings.names.name(marginal), keys.table.shape(marginal)
    model = with_text_keys(_measured_frame(keys, count, strategy, marginal, np.zeros(shape)))
    if rows.height != model.height:
        raise mismatch(
            f"it has {rows.height:,} rows for {name!r}, where its cells make {model.height:,}"
        )
    if columns := model.drop(count, STD_ERROR).columns:
        if not rows.select(columns).equals(model.select(columns)):
            rows = rows.sort(
                key for key in columns if marginal.overlay or key not in settings.overlay
            )
        if not rows.select(columns).equals(model.select(columns)):
            raise mismatch(f"its rows for {name!r} do not have the keys of its cells")
    stated, expected = numbers(rows[STD_ERROR]), model[STD_ERROR].to_numpy()
    if (wrong := np.abs(stated - expected) > 1e-3 * expected).any():
        raise mismatch(
            f"{name!r} has a std_error of {stated[wrong][0]:.5g}, where the certificate gives "
            f"{expected[wrong][0]:.5g}. They may be of two releases"
        )
    return np.moveaxis(numbers(rows[count]).reshape(shape[-1], *shape[:-1]), 0, -1).copy()


def _only_totals() -> InputError:
    return InputError(
        "this file has totals but not all the cells; give the released table, or its measurements"
    )
