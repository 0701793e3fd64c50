"""The file of measurements: the exact totals and the noisy values that a table was made from.

Loading it fits the table again, as the release did before it rounded or clipped.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.files._certificate import Certificate, mismatch
from aidp.tables.files._checksum import Checksum
from aidp.tables.files._table import ReleasedPart, in_row_order, keyed_frame, keys_of, numbers
from aidp.tables.files._totals import stacked
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, Marginal, Measurements, Names, Strategy
from aidp.tables.model.keys import Keys


def measurements_frame(
    keys: Keys, names: Names, count: str, measurements: Measurements
) -> pl.DataFrame:
    """The exact totals and the noisy measurements, laid out like the totals. The cells are last."""
    strategy, known = measurements.strategy, measurements.exact | measurements.noisy
    frames = {
        m: keyed_frame(
            keys,
            m,
            pl.Series(count, in_row_order(known[m]), pl.Float64),
            pl.Series(STD_ERROR, _deviations(strategy, m)),
        )
        for m in names.marginals
        if m in known
    }
    return stacked(frames, names, names.levels, count)


def measurements_checksum(keys: Keys, measurements: Measurements) -> Checksum:
    """Of the values that the table is fitted to. The other exact totals are sums of these."""
    strategy = measurements.strategy
    invariants = {marginal: measurements.exact[marginal] for marginal in strategy.invariants}
    return Checksum.of(keys, strategy, measurements.noisy | invariants)


def _deviations(strategy: Strategy, marginal: Marginal) -> Floats:
    """Of the noise in each row; 0 for an exact total."""
    variances = strategy.variances(marginal) if marginal in strategy.deviations else 0.0
    table = strategy.table
    deviations = np.broadcast_to(np.sqrt(variances), table.size(marginal))
    return in_row_order(deviations.reshape(table.shape(marginal)))


def check_measurement_columns(columns: list[str], certificate: Certificate) -> None:
    if {*certificate.keys, certificate.count, STD_ERROR} - {*columns} == {certificate.levels[-1]}:
        raise _only_totals()
    certificate.check_columns(columns, SUMMARY_LEVEL)


def part_of_measurements(rows: pl.DataFrame, certificate: Certificate) -> ReleasedPart:
    """`certificate` is an `unbiased` one. The rows may be in any order."""
    by_name = _without_upper_totals(rows, certificate).partition_by(SUMMARY_LEVEL, as_dict=True)
    if (certificate.cells,) not in by_name:
        raise _only_totals()
    keys, _ = keys_of(by_name[(certificate.cells,)], certificate)
    settings, strategy = certificate.strategy(keys)

    def values(marginal: Marginal) -> Floats:
        name = settings.names.name(marginal)
        own = by_name.get((name,), rows.clear())
        return _values(own, keys, strategy, marginal, name, certificate)

    noisy = {marginal: values(marginal) for marginal in strategy.deviations}
    exact = {marginal: values(marginal) for marginal in settings.invariants}
    measurements = Measurements(strategy, noisy, exact)
    checksum = measurements_checksum(keys, measurements)
    return ReleasedPart(keys, settings, strategy, checksum, measurements)


def split_into_parts(
    batches: Callable[[], Iterable[pl.DataFrame]], certificate: Certificate
) -> Iterator[pl.DataFrame]:
    """Cut a folder's measurements where no root is divided, so that they need not all be held.

    As they were written, that is between the parts. In another order there may be no such place.
    """

    def used() -> Iterator[pl.DataFrame]:
        return (_without_upper_totals(batch, certificate) for batch in batches())

    ends = _ends_of_roots(used(), certificate)
    step = -(-ends.size // len(certificate.parts))  # sorted rows have one after every root
    held: list[pl.DataFrame] = []
    start, ends = 0, ends[(ends.size - 1) % step :: step]
    for batch in used():
        last = 0
        for end in (ends[(ends > start) & (ends <= start + batch.height)] - start).tolist():
            yield pl.concat([*held, batch[last:end]])
            held, last = [], end
        held.append(batch[last:])
        start += batch.height


def _ends_of_roots(batches: Iterable[pl.DataFrame], certificate: Certificate) -> Indices:
    """The numbers of rows after which every root so far is complete, with its overlays' areas."""
    areas = [certificate.levels[: certificate.root], *((name,) for name in certificate.overlay)]
    spans: list[list[pl.DataFrame]] = [[] for _ in areas]
    first, last, start = pl.col("\0first"), pl.col("\0last"), 0
    for batch in batches:
        rows = batch.with_row_index("\0first", start).with_columns(first.alias("\0last"))
        for names, own in zip(areas, spans, strict=True):
            named = rows.drop_nulls(names[:1]).group_by(names or pl.lit(0).alias("\0all"))
            own.append(named.agg(first.min(), last.max()))
        start += batch.height
    if not start:
        raise _only_totals()
    whole = pl.concat(
        pl.concat(own).group_by(own[0].columns[:-2]).agg(first.min(), last.max())[:, -2:]
        for own in spans
    ).sort(first)
    ends = whole.filter(first > last.cum_max().shift()).select(first).to_numpy().ravel()
    return np.append(ends.astype(np.intp), start)


def _without_upper_totals(rows: pl.DataFrame, certificate: Certificate) -> pl.DataFrame:
    """Totals above the roots follow from the others, and may span several parts."""
    rows = _with_null_blanks(rows, certificate.keys)
    is_used = pl.col(SUMMARY_LEVEL).is_in([*certificate.sigma, *certificate.invariants])
    if certificate.root:  # a level may be called 'total', like the grand total
        names = certificate.levels[0], *certificate.overlay
        is_used &= pl.any_horizontal(pl.col(name).is_not_null() for name in names)
    return rows.filter(is_used)


def _with_null_blanks(rows: pl.DataFrame, keys: Iterable[str]) -> pl.DataFrame:
    """A file that was saved again may not tell an empty key from a missing one."""
    text = [pl.col(key).cast(pl.String) for key in keys]
    return rows.with_columns(pl.when(key != "").then(key) for key in text)


def _values(
    rows: pl.DataFrame,
    keys: Keys,
    strategy: Strategy,
    marginal: Marginal,
    name: str,
    certificate: Certificate,
) -> Floats:
    """One marginal, whose rows must be those that the writer would make for these keys."""
    shape, model = keys.table.shape(marginal), keyed_frame(keys, marginal)
    model = _with_null_blanks(model, model.columns)
    if rows.height != (size := keys.table.size(marginal)):
        raise mismatch(f"it has {rows.height:,} rows for {name!r}, where its cells make {size:,}")
    if (columns := model.columns) and not rows.select(columns).equals(model):
        rows = rows.sort(k for k in columns if marginal.overlay or k not in certificate.overlay)
        if not rows.select(columns).equals(model):
            raise mismatch(f"its rows for {name!r} do not have the keys of its cells")
    stated, expected = numbers(rows[STD_ERROR]), _deviations(strategy, marginal)
    if (wrong := np.abs(stated - expected) > 1e-3 * expected).any():
        raise mismatch(
            f"{name!r} has a std_error of {stated[wrong][0]:.5g}, where the certificate gives "
            f"{expected[wrong][0]:.5g}. They may be of two releases"
        )
    values = numbers(rows[certificate.count])
    return np.moveaxis(values.reshape(shape[-1], *shape[:-1]), 0, -1).copy()


def _only_totals() -> InputError:
    return InputError(
        "this file has totals but not all the cells; give the released table, or its measurements"
    )
