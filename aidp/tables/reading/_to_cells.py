"""The one path from the body of a table and its public lists to checked cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import check_names, plain, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, ROW, is_blank
from aidp.tables.reading.cells import Cells, Domain, Tally, cap_people, parse_counts, place
from aidp.tables.reading.checks import (
    check_blanks,
    check_repeats,
    check_spelling,
    subtotal_rows,
    warn_of_uneven_list,
)
from aidp.tables.reading.formats import as_frame, as_keys, as_text, frame_column, read_file
from aidp.tables.reading.layout import Body, name_counts, selected_rows

_HEADINGS_NAMED = 60  # enough for the states of any country

Lists = list[tuple[str, pl.DataFrame]]


def to_cells(
    body: Body, options: ReadOptions, domain: Domain | None = None, seen: set[str] | None = None
) -> Cells | Tally:
    """Select, parse and arrange the rows.

    For a part of a table, `seen` collects the conditions that match a row, the `domain` has
    been read already, and --where may leave nothing but the tally.
    """
    if domain is None and options.domain:
        domain = domain_of(read_lists(options), options, body)
    count, remedies, read = options.count, body.remedies, body.rows.height + body.cut_off
    rows = selected_rows(body, options, seen)
    if read and rows.is_empty():
        if seen is None:
            raise InputError("--where leaves no rows")
        return Tally(read, read, None if count is None else 0)
    if count is not None and options.reads_counts:
        rows = rows if options.is_wide else name_counts(body, rows, count)
        advice = (
            partial(_for_missing_counts, rows, options.levels, count) if remedies.flags else None
        )
        rows = parse_counts(
            rows, options, remedies, body.semicolons, body.header.last_row + 1, advice
        )
        del advice  # it holds the counts as text
    elif count is not None and plain(count) in map(plain, body.header.titles):
        warn(
            f"with --records each row is one person, and the file's column {count!r} is ignored; "
            "if it holds the counts, leave out --records",
            TotalWarning,
        )
    ids = None if options.id_column is None else rows[options.id_column]
    rows = rows.select(
        ROW,
        *(key for key in options.key_names if key in rows.columns),
        *[str(count)] * options.reads_counts,
    )
    if options.wide_columns:
        remedies = replace(remedies, wide=(options.wide_columns.key,))
    if options.fill_down or options.records:
        remedies = replace(remedies, fill_down="")
    del body  # numbering the keys needs the memory
    if domain is not None:
        if options.records:
            domain.check_covers_records(options.overlay)
    elif options.records:
        raise InputError(
            "--records needs --domain, the public lists of areas and categories: keys taken "
            "from the records would show who is among them"
        )
    elif not read:
        raise InputError("the table has no rows")
    if options.records and count is not None:
        rows = rows.with_columns(pl.lit(1, pl.Int64).alias(count))
    if options.drop_subtotals and not options.records:
        own = replace(options, by=tuple(a for a in options.by if a in rows.columns), overlay=())
        rows = rows.filter(~subtotal_rows(place(rows, own, remedies, None)))
        if rows.is_empty():
            raise InputError("--drop-subtotals leaves no rows")
    kept = rows[ROW].n_unique() if options.is_wide else rows.height
    cells = replace(place(rows, options, remedies, domain), read=read, dropped=read - kept)
    unlisted = [] if domain and domain.areas is not None else [node.names for node in cells.nodes]
    listed = domain.categories if domain else {}
    unlisted += [names for names in cells.categories if names.name not in listed]
    if any(names[0] == "" for names in unlisted):
        check_blanks(cells, listed)
    if options.keys != "typed":
        check_spelling(cells, strict=remedies.flags and domain is None)
    if not options.records:
        check_repeats(cells)
    for uneven in domain.uneven if domain else ():
        warn_of_uneven_list(cells, rows, uneven)
    # Last, so that no refusal depends on which rows chance has kept.
    return cells if ids is None else cap_people(cells, ids, options.cap, options.seed)


def _for_missing_counts(rows: pl.DataFrame, levels: Sequence[str], count: str) -> str:
    """What to do about rows without a count, which may end the table or be headings."""
    no_key = is_blank(pl.col(levels[-1]))
    no_count = (
        is_blank(pl.col(count)) if rows[count].dtype == pl.String else pl.col(count).is_null()
    )
    if rows.tail(1).select(no_count).item():
        last = rows.filter(~no_count)[ROW].max()
        if last is not None and last == rows.filter(~no_count.cum_max())[ROW].max():
            advice = f"If the table ends above this row, give --last-row {last!r}. If a blank"
            return f"{advice} means zero, give --zero ''."
    starts_so = levels[1:] and rows.head(1).select(no_key).item()
    if starts_so and rows.filter(no_key).select(no_count.all()).item():
        way = FOR_FILE.leave_out([(levels[-1], "")])
        advice = f"If the rows without {levels[-1]!r} are headings, {way} with --fill-down."
    elif keys := _keys_of_headings(rows, levels[-1], no_count):
        way = FOR_FILE.leave_out([(levels[-1], key) for key in keys], most=_HEADINGS_NAMED)
        advice = f"If the rows without a count are headings and not areas, delete them or {way}."
    else:
        return FOR_FILE.missing_count
    return f"{advice} {FOR_FILE.missing_count}"


def _keys_of_headings(rows: pl.DataFrame, level: str, no_count: pl.Expr) -> list[str]:
    """The keys that never have a count, if they open the table or start the keys below them."""
    key = pl.col(level)
    headings = rows.select(key, below=key.shift(-1), opens=pl.col(ROW) == pl.first(ROW))
    headings = headings.filter(rows.select(no_count).to_series())
    starts_below = pl.col("below").str.starts_with(key).fill_null(False)
    if (
        headings.is_empty()
        or not headings.select(pl.col("opens").any() | starts_below.all()).item()
    ):
        return []
    keys, counted = headings[level].unique(maintain_order=True), rows.filter(~no_count)[level]
    if not all(keys) or counted.is_empty() or counted.is_in(keys.implode()).any():
        return []
    return keys.to_list()


def read_lists(options: ReadOptions) -> Lists:
    """--cut, --where, --fill-down and --keys apply to each list that has their columns."""
    lists, for_list = [], options.for_list()
    for path in options.domain:
        try:
            lists.append((str(path), selected_rows(read_file(path, for_list), for_list, set())))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    return lists


def domain_of(lists: Lists, options: ReadOptions, table: Body | None) -> Domain:
    """The titles of a wide `table` are one more list."""
    if options.wide_columns and table is not None:
        key = options.wide_columns.key
        titles = pl.DataFrame({key: list(table.header.counts)}).with_row_index(ROW)
        listed = Body(titles, replace(table.header, keys={key: 0}))
        as_list = replace(options.for_list(), fill_down=False)
        lists = [*lists, ("--wide", selected_rows(listed, as_list, set()))]
    return Domain.of(lists, options.levels, options.by, options.overlay)


def text_lists(domain: Any, keys: Sequence[str]) -> Lists:
    """The key columns of each frame as text, under the names that the arguments give them."""
    names = {plain(key): key for key in keys} | dict(zip(keys, keys, strict=True))
    return [
        (
            title,
            pl.DataFrame(
                {
                    names[k]: as_text(column)
                    for column in listed
                    for k in {plain(column.name), column.name} & names.keys()
                }
            ),
        )
        for title, listed in frame_lists(domain)
    ]


def frame_lists(domain: Any) -> list[tuple[str, pl.DataFrame]]:
    if isinstance(domain, str | bytes) or not isinstance(domain, Sequence):
        domain = [domain]
    if not domain:
        raise InputError("domain must hold at least one list")
    return [(f"domain[{i}]", _list(listed, f"domain[{i}]")) for i, listed in enumerate(domain)]


def _list(listed: Any, name: str) -> pl.DataFrame:
    if isinstance(listed, pl.Series | Mapping):
        try:
            return pl.DataFrame(listed)
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise InputError(f"{name} is not a table of keys: {error}") from error
    frame = as_frame(listed, name)
    for name in frame.columns:
        check_names([name], None)
    return pl.DataFrame([as_keys(frame_column(frame, key)).alias(key) for key in frame.columns])
