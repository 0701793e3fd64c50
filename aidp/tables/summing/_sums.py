"""Sum the cells of a release into groups, each with its standard error and its interval."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, probability
from aidp.tables.estimating import SumErrors
from aidp.tables.files import Certificate, ReleasedPart, number_rows, one_of_each, row_keys
from aidp.tables.model import STD_ERROR, as_names, listing, warn
from aidp.tables.reading import Condition, as_text, encode_all
from aidp.tables.summing._grouping import Grouping, Join

# Some sums: their keys, their values and their errors.
Summed = tuple[list[pl.Series], Floats, SumErrors]


def sum_parts(
    parts: Iterable[ReleasedPart],
    certificate: Certificate,
    by: str | Sequence[str],
    *,
    join: Any = None,
    weight: str | None = None,
    where: Sequence[str] = (),
    confidence: float = 0.95,
) -> pl.DataFrame:
    """`Release.sum`, with the conditions of the command's --where."""
    confidence = probability("confidence", confidence)
    grouping = _grouping(certificate, as_names(by), join, weight, where)
    found = list(map(lambda part: _sum(part, grouping), parts))  # noqa: C417 (holds no part)
    _check(grouping, certificate)
    keys, values, errors = found[0] if len(found) == 1 else _pooled(found)
    if not values.size:
        raise InputError(f"no cell meets all of {listing(where)}")

    deviations = np.sqrt(errors.variance)
    margins = errors.margins(certificate.law, confidence)
    if not certificate.real and weight is None:
        values, margins = values.astype(np.int64), margins.astype(np.int64)
    elif not certificate.real:
        # An end can be the truth itself, which fractions must not miss by their last bits.
        is_fraction = (margins % 1 != 0) | (values % 1 != 0)
        margins += is_fraction * (errors.variance > 0) * 1e-12 * (np.abs(values) + 1e3 * margins)
    result = pl.DataFrame([*keys, pl.Series(certificate.count, values)])
    columns = {STD_ERROR: deviations, "low": values - margins, "high": values + margins}
    for name, numbers in columns.items():
        column = pl.Series(numbers)
        if certificate.nonnegative:
            column = column.set(pl.Series((deviations > 0) | (name != STD_ERROR)), None)
        while name in result.columns:
            name += "_"
        result = result.with_columns(column.alias(name))
    if certificate.nonnegative:
        warn(f"these sums have no interval, since {bias_of(certificate)}")
    return result.sort(map(pl.nth, range(len(keys)))) if grouping.join and keys else result


def bias_of(certificate: Certificate) -> str:
    """Why a non-negative release has no error bars, and where to get them."""
    name = certificate.facts.get("measurements")
    remedy = "ask its publisher for the measurements (--measurements), and use that file instead"
    return "a non-negative release is biased by an unknown amount; " + (
        f"use its measurements, {name}, instead" if name else remedy
    )


def _grouping(
    certificate: Certificate, by: Sequence[str], join: Any, weight: str | None, where: Sequence[str]
) -> Grouping:
    if not isinstance(by, tuple) or not all(isinstance(name, str) for name in by):
        raise InputError(f"by must list column names, got {by!r}")
    for name in by:
        if by.count(name) > 1:
            raise InputError(f"{name!r} is named twice in by")
        if name == certificate.count:
            raise InputError(f"{name!r} is the count, which is summed and cannot name a group")
    if weight is not None and (
        not isinstance(weight, str) or not weight or weight in certificate.keys
    ):
        raise InputError(f"weight must name a column of the join table's own, got {weight!r}")
    conditions = [Condition.parse(text, str) for text in where]
    named = [*by, *(condition.column for condition in conditions)]
    if join is not None:
        return Grouping(by, conditions, Join(join, certificate.keys, named, weight))
    if weight is not None:
        raise InputError("a weight is a column of your own table; give that with --join (join=)")
    for name in named:
        if name not in certificate.keys:
            raise InputError(
                f"there is no key {name!r}; the release has {listing(certificate.keys, 30)}. For "
                "groups of your own, give a table with --join (join= in Python)"
            )
    return Grouping(by, conditions, None)


def _sum(part: ReleasedPart, grouping: Grouping) -> Summed:
    marginal, keys, size, sums, counts, weights = grouping.entries(part)
    table = part.keys.table
    values = table.total(part.cells, table.cells, marginal).ravel()
    totals = np.bincount(sums, values[counts] * weights, size).astype(float)
    return keys, totals, part.errors.errors_of_sums(marginal, size, sums, counts, weights)


def _pooled(found: Sequence[Summed]) -> Summed:
    """A sum may have cells in several parts, whose errors are independent."""
    keys, values, errors = zip(*found, strict=True)
    every = np.concatenate(values)
    owners, names = np.zeros(every.size, np.intp), []
    if keys[0] and every.size:
        rows = pl.concat(map(pl.DataFrame, keys))
        owners, size = number_rows(encode_all(list(map(as_text, rows))), rows.height)
        names = rows[one_of_each(owners, size)].get_columns()
    size = int(owners.max(initial=-1)) + 1
    joined = SumErrors(*map(np.concatenate, zip(*errors, strict=True)))
    return names, np.bincount(owners, every, size).astype(float), joined.pooled(owners, size)


def _check(grouping: Grouping, certificate: Certificate) -> None:
    if grouping.join:
        grouping.join.check_found(grouping.rows, grouping.examples)
    for condition in grouping.where:
        if condition not in grouping.matched:
            raise InputError(
                f"--where {condition}: no {condition.column!r} is {condition.value!r}. Keys are "
                "compared as text: for a range or a list, repeat --where or use --join"
            )
    if (
        grouping.namesakes
        and (twice := (areas := pl.concat(grouping.namesakes)).is_duplicated()).any()
    ):
        above = certificate.levels[: certificate.levels.index(areas.columns[-1])]
        warn(
            f"several areas have {row_keys(areas, twice.arg_true()[0])}, and are summed together; "
            f"to tell them apart, also name {listing(n for n in above if n not in areas.columns)}"
        )
