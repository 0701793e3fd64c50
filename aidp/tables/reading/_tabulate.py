"""Count records, or complete a table, over public lists of areas and categories."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError, PrivacyWarning
from aidp._validation import whole_number
from aidp.tables.model import check_names, plural, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._to_cells import frame_lists, to_cells
from aidp.tables.reading.cells import Domain
from aidp.tables.reading.formats import as_frame, as_text, frame_column, read_frame

COUNT = "count"


def tabulate(
    frame: Any,
    *,
    domain: Sequence[Any],
    count: str | None = None,
    id: str | None = None,
    contribution: int = 1,
) -> pl.DataFrame:
    """Make the complete table that `release` needs, with a row for every cell of public lists.

    Keys taken from the data would show who is in it, so they come from `domain` alone. The
    result holds the true counts, and is as confidential as `frame`.

    Parameters
    ----------
    frame : polars.DataFrame or pandas.DataFrame
        One row for each person; with `count`, one for each cell that is not empty.
    domain : sequence
        The lists, each a frame, a named series or a dict of columns. All their columns are keys.
        Lists that share a column are joined by it, and the others are crossed.
    count : str, optional
        The column of counts. Without it, the rows are counted in a new column, ``count``.
    id : str, optional
        The column that tells people apart, if a person may have several rows. A warning says how
        many rows are dropped; that number is confidential.
    contribution : int
        With `id`, the most rows that one person keeps, chosen at random. Pass the same number
        to `release`, whose exact totals are then those of the rows kept. It sees only the table,
        so its certificate has no ``id``.

    Returns
    -------
    polars.DataFrame
        The keys, with the types that they have in the lists, and the counts. The rows are in
        the order of the keys as text.

    Raises
    ------
    InputError
        For a key that is not in the lists; with `count`, also for a bad count or two rows of
        one cell. Rows are numbered from 0.

    Examples
    --------
    >>> import aidp, polars as pl
    >>> people = pl.DataFrame({"town": ["Ash", "Ash", "Elm"], "sex": ["F", "F", "M"]})
    >>> aidp.tabulate(people, domain=[{"town": ["Ash", "Elm"]}, {"sex": ["F", "M"]}]).rows()
    [('Ash', 'F', 2), ('Ash', 'M', 0), ('Elm', 'F', 0), ('Elm', 'M', 1)]
    """
    _check_cap(id, count, contribution)
    source, lists = as_frame(frame), frame_lists(domain)
    typed = {keys.name: keys for _, listed in lists for keys in listed}
    name = COUNT if count is None else count
    if name in typed:
        raise InputError(f"the domain has a column {name!r}, but all its columns must be keys")
    levels = check_names(list(typed), name)
    stored = None if count is None else frame_column(source, count)
    real = stored is not None and _is_real(stored)
    options = ReadOptions(levels=levels, count=name, real=real, records=count is None, keys="typed")
    options = replace(options, id=id, contribution=contribution)
    options.check_id()
    texts = [(title, listed.select(map(as_text, listed))) for title, listed in lists]
    cells = to_cells(read_frame(source, options), options, Domain.of(texts, levels, ()))
    if cells.tally.capped:
        warn(
            f"{plural(cells.tally.capped, 'row')} of {cells.tally.read:,} dropped at random, to "
            f"keep at most {contribution:,} for each {id!r}; do not publish these numbers"
        )
    keys = cells.keys.areas(len(levels))
    table = keys.with_columns(_retyped(keys[level], [k for _, k in lists]) for level in levels)
    if not real or cells.rows.is_empty():
        return table.with_columns(pl.Series(name, cells.sums(len(levels)).astype(np.int64)))
    source_row = np.full(table.height, cells.rows.height)
    source_row[cells.position] = np.arange(cells.rows.height)
    counts = cells.rows[name].extend_constant(0, 1).gather(source_row)
    if isinstance(stored, pl.Series) and stored.dtype.is_decimal():
        return table.with_columns(counts.cast(stored.dtype))
    return table.with_columns(counts.cast(pl.String).cast(pl.Float64))  # the nearest double


def _check_cap(person: Any, count: str | None, contribution: Any) -> None:
    whole_number("contribution", contribution)
    if person is None:
        if contribution != 1:
            warn("without id, contribution has no effect: every row is counted", PrivacyWarning)
    elif not isinstance(person, str):
        raise InputError(f"id must be a column name, got {person!r}")
    elif count is not None:
        raise InputError("id needs one row for each record, so leave out count")


def _is_real(counts: Any) -> bool:
    """Floating-point and decimal columns keep their fractions; text must be whole."""
    if isinstance(counts, pl.Series):
        return counts.dtype.is_float() or counts.dtype.is_decimal()
    values = counts.dropna().to_numpy()
    return values.dtype.kind == "f" or (
        values.dtype.kind == "O" and not all(isinstance(value, int | str) for value in values)
    )


def _retyped(keys: pl.Series, lists: list[pl.DataFrame]) -> pl.Series:
    """The keys as the lists have them, or as text if the lists disagree on the type."""
    columns = [listed[keys.name] for listed in lists if keys.name in listed.columns]
    if keys.dtype == columns[0].dtype or len({column.dtype for column in columns}) > 1:
        return keys
    typed = pl.concat(columns).drop_nulls().unique()
    typed = typed.filter(as_text(typed).is_not_null())
    return typed.gather(keys.cast(pl.Enum(as_text(typed))).to_physical()).alias(keys.name)
