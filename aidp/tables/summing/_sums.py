"""Sum the cells of a release into groups, each with its standard error and its interval."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError
from aidp._validation import Floats, check_switch, probability
from aidp.tables.estimating import StandardErrors, SumErrors, add_by
from aidp.tables.files import (
    Certificate,
    Published,
    ReleasedPart,
    as_written,
    number_rows,
    one_of_each,
)
from aidp.tables.model import SPACES, STD_ERROR, as_names, listing, plain, warn
from aidp.tables.reading import Condition, as_text, encode_all
from aidp.tables.summing._grouping import Entries, Grouping
from aidp.tables.summing._join import Join

_ErrorsOf = Callable[[ReleasedPart], StandardErrors]


class _Sums(NamedTuple):
    """`slack` bounds what floating-point arithmetic has added to each value."""

    keys: list[pl.Series]
    values: Floats
    slack: Floats
    errors: SumErrors


def sum_release(
    release: Published,
    by: str | Sequence[str],
    *,
    join: Any,
    weight: str | None,
    where: Sequence[Condition],
    skip_unmatched: bool,
    confidence: float,
) -> pl.DataFrame:
    """`Release.sum`, with the conditions of the command's --where."""
    confidence, certificate = probability("confidence", confidence), release.certificate
    check_switch("skip_unmatched", skip_unmatched)
    if skip_unmatched and join is None:
        raise InputError("only a join table has unmatched rows; give one with --join (join=)")
    grouping = _grouping(release, as_names(by), join, weight, where, skip_unmatched)

    unbiased, why_not = None, bias_of(certificate)
    try:
        if certificate.nonnegative and (measurements := release.measurements()):
            unbiased = _sums(measurements, grouping, _errors)
    except InputError as error:  # a fault of the question itself is met again below
        why_not = f"its measurements cannot be used: {error}"
    errors_of = _exactness if certificate.nonnegative else _errors
    sums = _sums(release, grouping, None if unbiased else errors_of)
    grouping.finish(certificate.levels)
    if not sums.values.size:
        raise InputError(f"no cell meets all of {listing(where)}")

    is_whole = not certificate.real and weight is None
    counts = sums.values.astype(np.int64) if is_whole else sums.values
    if unbiased is not None:
        if not pl.DataFrame(unbiased.keys).equals(pl.DataFrame(sums.keys)):
            raise InputError("the table and its measurements have different keys")
        columns = _intervals(unbiased, certificate.unbiased(), confidence, is_whole=False)
    else:
        columns = _intervals(sums, certificate, confidence, is_whole=is_whole)
        if certificate.nonnegative:
            warn(f"these sums have no interval, since {why_not}")
            errors, *ends = columns
            columns = [errors.set(errors > 0, None), *(end.clear(len(end)) for end in ends)]
    result = pl.DataFrame([*sums.keys, pl.Series(certificate.count, counts)])
    for name, column in zip((STD_ERROR, "low", "high"), columns, strict=True):
        while name in result.columns:
            name += "_"
        result = result.with_columns(column.alias(name))
    return result.sort(map(pl.nth, range(len(sums.keys)))) if grouping.join and by else result


def bias_of(certificate: Certificate) -> str:
    """Why a non-negative release has no error bars, and where to get them."""
    name = certificate.facts.get("measurements")
    remedy = "ask its publisher for the measurements (--measurements), and use that file instead"
    return "a non-negative release is biased by an unknown amount; " + (
        f"use its measurements, {name}, instead" if name else remedy
    )


def conditions_of(where: Mapping[str, Any] | None) -> list[Condition]:
    """From the `where` of `Release.sum`, whose labels become text as a join table's do."""
    if not isinstance(where := {} if where is None else where, Mapping):
        raise InputError(f"where must map columns to labels, as {{'age': '0-17'}}, got {where!r}")
    conditions = []
    for name, given in where.items():
        is_list = isinstance(given, Set) or np.ndim(np.asarray(given, object)) > 0
        labels = list(given) if is_list else [given]
        if not isinstance(name, str) or not labels:
            raise InputError(
                f"where needs a column and at least one label, got {name!r}: {given!r}"
            )
        for label in labels:
            text = as_text(pl.Series(name, [label]))[0] or ""
            conditions.append(Condition(name, text.strip(SPACES), keep=True))
    return conditions


def _grouping(
    release: Published,
    by: Sequence[str],
    join: Any,
    weight: str | None,
    where: Sequence[Condition],
    skip_unmatched: bool,
) -> Grouping:
    certificate = release.certificate
    keys, spellings = certificate.keys, {plain(key): key for key in certificate.keys}

    def spelled(name: str) -> str:
        """Titles match as they do in a release, whatever their case."""
        return name if name in keys else spellings.get(plain(name), name)

    if not isinstance(by, tuple) or not all(isinstance(name, str) for name in by):
        raise InputError(f"by must list column names, got {by!r}")
    by = list(map(spelled, by))
    for name in by:
        if by.count(name) > 1:
            raise InputError(f"{name!r} is named twice in by")
        if name == certificate.count:
            raise InputError(f"{name!r} is the count, which is summed and cannot name a group")
    if weight is not None and not (
        isinstance(weight, str) and weight and spelled(weight) not in keys
    ):
        raise InputError(f"weight must name a column of the join table's own, got {weight!r}")
    where = [Condition(spelled(c.column), c.value, c.keep) for c in where]
    named = [*by, *(condition.column for condition in where)]
    if join is not None:
        return Grouping(by, where, Join(join, release, named, weight, skip=skip_unmatched))
    if weight is not None:
        raise InputError("a weight is a column of your own table; give that with --join (join=)")
    for name in named:
        if name not in keys:
            raise InputError(
                f"there is no key {name!r}; the release has {listing(keys, 30)}. For "
                "groups of your own, give a table with --join (join= in Python)"
            )
    return Grouping(by, where, None)


def _sums(release: Published, grouping: Grouping, errors_of: _ErrorsOf | None) -> _Sums:
    # Unlike a loop, `map` lets go of each part before the next is read.
    found = list(map(lambda part: _of_part(part, grouping, errors_of), release.parts()))  # noqa: C417
    sums = found[0] if len(found) == 1 else _pooled(found)
    if errors_of is None:
        return sums
    # Huge values that cancel can blur an exact total. Then its interval keeps the slack.
    is_blurred = sums.slack > 1e-6 * np.maximum(np.abs(sums.values), 1)
    values = as_written(sums.values, sums.slack * ((sums.errors.variance == 0) & ~is_blurred))
    return sums._replace(values=values, slack=sums.slack * is_blurred)


def _of_part(part: ReleasedPart, grouping: Grouping, errors_of: _ErrorsOf | None) -> _Sums:
    keys, entries = grouping.entries(part)
    if part.needs_dense_algebra:  # which sums of whole exact totals are spared
        for invariant in part.strategy.invariants:
            coarser = entries.marginal.shared(invariant)
            entries = entries.of_totals(part.keys.table, coarser) or entries
    values, slack = _added(entries, *part.total(entries.marginal))
    errors = (
        errors_of(part).errors_of_sums(*entries) if errors_of else SumErrors.exact(entries.size)
    )
    return _Sums(keys, values, slack, errors)


def _added(entries: Entries, values: NDArray[Any], slack: Floats) -> tuple[Floats, Floats]:
    _, size, sums, counts, weights = entries
    totals = add_by(sums, values.ravel()[counts] * weights, size)
    if not slack.any():
        return totals, np.zeros(size)
    return totals, add_by(sums, slack.ravel()[counts] * np.abs(weights), size)


def _errors(part: ReleasedPart) -> StandardErrors:
    return part.errors


def _exactness(part: ReleasedPart) -> StandardErrors:
    """Right only in which sums have no error. Overlays have no say in that, and are costly."""
    return StandardErrors(replace(part.strategy, table=replace(part.keys.table, overlays=())))


def _pooled(found: Sequence[_Sums]) -> _Sums:
    """A sum may have cells in several parts, whose errors are independent."""
    keys, values, slack, errors = zip(*found, strict=True)
    owners, names = np.zeros(sum(map(len, values)), np.intp), []
    if keys[0] and owners.size:
        rows = pl.concat(map(pl.DataFrame, keys))
        owners, size = number_rows(encode_all(list(map(as_text, rows))), rows.height)
        names = rows[one_of_each(owners, size)].get_columns()
    size = int(owners.max(initial=-1)) + 1
    return _Sums(
        names,
        add_by(owners, np.concatenate(values), size),
        add_by(owners, np.concatenate(slack), size),
        SumErrors(*map(np.concatenate, zip(*errors, strict=True))).pooled(owners, size),
    )


def _intervals(
    sums: _Sums, certificate: Certificate, confidence: float, *, is_whole: bool
) -> list[pl.Series]:
    """The standard errors, and the two ends of the intervals around the sums."""
    values, variances = sums.values, sums.errors.variance
    margins = sums.errors.margins(certificate.law, confidence)
    margins += sums.slack
    if is_whole:
        values, margins = values.astype(np.int64), margins.astype(np.int64)
    elif not certificate.real:
        # An end can be the truth itself, which fractions must not miss by their last bits.
        is_fraction = (margins % 1 != 0) | (values % 1 != 0)
        margins += is_fraction * (variances > 0) * 1e-12 * (np.abs(values) + 1e3 * margins)
    return list(map(pl.Series, (np.sqrt(variances), values - margins, values + margins)))
