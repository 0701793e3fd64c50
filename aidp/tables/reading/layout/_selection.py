"""Select rows by value, fill in keys, cut a code into levels, and stack wide counts.

A --where value that no row has is refused for =, and for a != that misses only by case or leading
zeros; otherwise it draws a warning. So does an = that leaves out another spelling of its value, or
the blanks below a value that stands once. A cut code may end with any field, but not within one.
"""

from collections.abc import Collection, Sequence
from itertools import accumulate

import polars as pl

from aidp._errors import InputError, PrivacyWarning, TotalWarning
from aidp.tables.model import SPACES, listing, plain, quote, warn
from aidp.tables.reading._options import Condition, Cut, ReadOptions
from aidp.tables.reading._refusals import (
    ROW,
    STORED,
    TITLE,
    check_row_limit,
    is_blank,
    refuse_any,
    refuse_error_values,
    refuse_uncalculated,
)
from aidp.tables.reading.cells import tidy
from aidp.tables.reading.layout._body import Body


def selected_rows(body: Body, options: ReadOptions, seen: set[str] | None) -> pl.DataFrame:
    """One row for each selected cell, with its keys."""

    def select(rows: pl.DataFrame, columns: Collection[str]) -> pl.DataFrame:
        return _select(rows, [c for c in options.conditions if c.column in columns], seen)

    rows, columns = body.rows, body.header.keys
    cuts: list[Cut] = []  # a public list may have the columns of only some
    for cut in options.cuts:
        if options.uncut(cut.column, cuts) in columns:
            cuts.append(cut)
    if options.fill_down:
        levels = [options.uncut(key, cuts) for key in options.levels]
        by = [column for key in options.by if (column := options.uncut(key, cuts)) not in levels]
        rows = _fill_down(body, levels, by)
        if options.records and not rows.equals(body.rows):
            warn(
                "--fill-down gives some records the keys of the record above. If a blank means "
                "'unknown', one person decides where others are counted, and is not protected",
                PrivacyWarning,
            )
    for condition in options.conditions if body.workbook else ():
        if condition.column in columns:
            refuse_uncalculated(rows, condition.column)
    rows = select(rows, columns.keys() - {name for cut in cuts for name in cut.names})
    for name in columns if body.workbook else ():
        if name in (*options.key_names, options.id_column, *(cut.column for cut in cuts)):
            refuse_error_values(rows, name)
    for cut in cuts:
        rows = select(_cut_codes(rows, cut) if cut.widths else _split_codes(rows, cut), cut.names)
    if options.is_wide and (wide := options.wide_columns):
        rows = select(_stack(body, rows, wide.key, options.count), [wide.key])
    keys = [key for key in options.key_names if key in rows.columns and options.keys == "tidy"]
    return rows.with_columns(tidy(pl.col(key)) for key in keys)


def _select(rows: pl.DataFrame, conditions: list[Condition], seen: set[str] | None) -> pl.DataFrame:
    """The rows that have, in every column, one of its wanted values and no unwanted one.

    A condition that matches no row is pointed out, unless the rows are a part of a table:
    then `seen` collects those that do match.
    """
    selected = pl.repeat(True, rows.height, eager=True)
    for column in dict.fromkeys(condition.column for condition in conditions):
        values = rows[column].str.strip_chars(SPACES).fill_null("")
        own = [condition for condition in conditions if condition.column == column]
        matches = {condition: values == condition.value for condition in own}
        passes = pl.repeat(not any(c.keep for c in own), rows.height, eager=True)
        for condition in sorted(own, key=lambda condition: not condition.keep):
            passes = passes | matches[condition] if condition.keep else passes & ~matches[condition]
        for condition in own:
            if not matches[condition].any() and seen is None and not rows.is_empty():
                _report_unmatched(condition, values if condition.keep else values.filter(passes))
            elif matches[condition].any() and seen is not None:
                seen.add(plain(condition))
        if wanted := [c.value for c in own if c.keep and c.value]:
            _warn_of_near_misses(values, passes, wanted, [c.value for c in own])
        selected &= passes
    return rows.filter(selected) if conditions else rows


def check_matched(where: Sequence[str], seen: set[str]) -> None:
    """Point out the conditions that matched no row in any part of a table."""
    for condition in (Condition.parse(text, str) for text in where):
        if plain(condition) not in seen:
            _report_unmatched(condition, None)


def _warn_of_near_misses(
    values: pl.Series, passes: pl.Series, wanted: list[str], named: list[str]
) -> None:
    """Rows that were probably meant: another spelling of a value, or blanks below a heading."""
    others = values.filter(~passes).unique()
    others = others.filter(~others.is_in(named))
    fault = f"--where leaves out the rows whose {values.name!r} is"
    if alike := [value for one in wanted for value in _alike(others, one)]:
        warn(f"{fault} {listing(alike)}; to keep them, add a --where", TotalWarning)
    if "" in others and values[0]:
        above, blank = values.shift(), values == ""
        if (blank & above.is_in(wanted)).any() and not (~blank & (values == above)).any():
            warn(
                f"{fault} blank; if a blank stands for the value above, give --fill-down",
                TotalWarning,
            )


def _alike(values: pl.Series, value: str) -> list[str]:
    """Those that differ from `value` by case or leading zeros at most."""
    loose = values.str.to_lowercase().str.strip_chars_start("0")
    return sorted(values.filter((loose == value.lower().lstrip("0")) & (values != "")))


def _report_unmatched(condition: Condition, values: pl.Series | None) -> None:
    fault = f"--where: no row has {condition.column}={condition.value}"
    if not condition.keep:
        fault += ", so none is left out for that"
    is_slip = False
    if values is not None:
        values = values.unique().sort()
        alike = _alike(values, condition.value)
        is_slip = bool(condition.value and alike)
        fault += f"; the values are {listing(dict.fromkeys([*alike, *values.head(13)]))}"
    if condition.keep or is_slip:
        raise InputError(fault)
    warn(fault, TotalWarning)


def _cut_codes(rows: pl.DataFrame, cut: Cut) -> pl.DataFrame:
    """Add the fields. A code may end with any of them, which leaves the rest blank."""
    code, ends = pl.col(cut.column), list(accumulate(cut.widths))
    rows = rows.with_columns(code.str.strip_chars(SPACES).fill_null(""))
    length = code.str.len_chars()
    other = rows.filter(length != ends[-1])
    remedy = (
        "A spreadsheet may have dropped leading zeros; a shorter code may also mark a "
        "subtotal, which --where can leave out. If it is a cell, that loses its people."
    )
    fault = f"the code {{}} does not have the {ends[-1]} characters that --cut expects"
    refuse_any(other.filter(~length.is_in(ends)), cut.column, fault, remedy)
    doubtful = other.filter(length == ends[-1] - 1, code.str.contains(r"^[1-9]\d*$"))
    for row, text in doubtful.select(ROW, code).head(1).iter_rows():
        warn(
            f"row {row}: the code {quote(text)} is taken to end early; if a spreadsheet has "
            "dropped its leading zero, it is cut in the wrong places",
            TotalWarning,
        )
    return rows.with_columns(
        code.str.slice(end - width, width).alias(name)
        for name, width, end in zip(cut.names, cut.widths, ends, strict=True)
    )


def _split_codes(rows: pl.DataFrame, cut: Cut) -> pl.DataFrame:
    fields = pl.col(cut.column).fill_null("").str.split(",")
    fault = f"{{}} does not have the {len(cut.names)} pieces between commas that --cut expects"
    refuse_any(rows.filter(fields.list.len() != len(cut.names)), cut.column, fault)
    return rows.with_columns(
        fields.list.get(i).str.strip_chars(SPACES).alias(name) for i, name in enumerate(cut.names)
    )


def _stack(body: Body, rows: pl.DataFrame, key: str, count: str | None) -> pl.DataFrame:
    """One row for each count of a wide table, or without `count` for each of their keys."""
    titles, sources = list(body.header.counts), list(body.header.count_columns)
    check_row_limit(rows.height * len(titles))
    common = rows.select(name for name in rows.columns if name == ROW or name[0] != "\0")
    frames = [common.with_columns(pl.lit(title).alias(key)) for title in titles]
    apart = len({rows[source].dtype for source in sources}) > 1
    for i, source in enumerate(sources):
        columns = {TITLE: pl.lit(titles[i], pl.Enum(titles))} | _counts(
            rows, source, str(count), apart
        )
        frames[i] = frames[i].hstack(rows.select(e.alias(name) for name, e in columns.items()))
    return pl.concat(frames)


def name_counts(body: Body, rows: pl.DataFrame, count: str) -> pl.DataFrame:
    """Give the one column of counts its name."""
    (source,) = body.header.count_columns
    return rows.rename({source: count, source + STORED: STORED}, strict=False)


def _counts(rows: pl.DataFrame, source: str, count: str, apart: bool) -> dict[str, pl.Expr]:
    """Columns of different types share a column as numbers and text `apart`, so that no number
    is parsed. A double holds any count below the limit."""
    if source + STORED in rows.columns:
        return {count: pl.col(source), STORED: pl.col(source + STORED)}
    if not apart:
        return {count: pl.col(source)}
    if rows[source].dtype.is_numeric():
        # By way of text a decimal becomes the nearest double; a cast may miss by a bit.
        number = (
            pl.col(source).cast(pl.String) if rows[source].dtype.is_decimal() else pl.col(source)
        )
        return {count: pl.lit(None, pl.String), STORED: number.cast(pl.Float64)}
    if rows[source].dtype not in (pl.String, pl.Null):
        raise InputError(f"the columns of --wide must hold numbers, not {rows[source].dtype}")
    return {count: pl.col(source).cast(pl.String), STORED: pl.lit(None, pl.Float64)}


def _fill_down(body: Body, levels: Sequence[str], by: Sequence[str]) -> pl.DataFrame:
    """Let a blank key repeat the one above; a level, only under the same parent and if the
    row has a finer key, since a branch may also end early."""
    rows, positions = body.rows, body.header.keys
    levels, by = ([key for key in dict.fromkeys(keys) if key in positions] for keys in (levels, by))
    # Repeating the finest key would only make a duplicate, or hide a subtotal.
    finest = max([*levels[-1:], *by], key=positions.__getitem__, default=None)
    # A column that only selects rows is filled if it stands, as a heading does, before a key.
    last = max((positions[key] for key in (*levels, *by)), default=0)
    others = [key for key in positions if key not in levels and positions[key] <= last]
    for name in (*others, *levels):
        if name == finest:
            continue
        filled: pl.Expr = pl.when(~is_blank(pl.col(name))).then(name)
        if name in levels:
            depth = levels.index(name)
            starts = (pl.col(key).ne_missing(pl.col(key).shift()) for key in levels[:depth])
            ends = pl.all_horizontal(is_blank(pl.col(key)) for key in (*levels[depth:], *by))
            filled = pl.coalesce(filled, pl.when(pl.any_horizontal(ends, *starts)).then(pl.lit("")))
        rows = rows.with_columns(filled.forward_fill().alias(name))
    return rows
