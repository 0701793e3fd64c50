"""The one path from the body of a table and its public lists to checked cells."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import check_names, listing, plain, warn
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import ROW
from aidp.tables.reading.cells import NO_LISTS, Cells, Domain, cap_people, parse_counts, place
from aidp.tables.reading.checks import (
    check_blanks,
    check_repeats,
    check_spelling,
    subtotal_rows,
    warn_of_uneven_list,
)
from aidp.tables.reading.formats import as_frame, as_text, key_column, read_file
from aidp.tables.reading.layout import Body, name_counts, selected_rows

Lists = list[tuple[str, pl.DataFrame]]


class NoRowsLeft(InputError):
    """A fault in a table, but not in one of its parts."""


def to_cells(
    body: Body, options: ReadOptions, lists: Lists | Domain, seen: set[str] | None = None
) -> Cells:
    """Select, parse and arrange the rows, over public lists that may have been joined already.

    For a part of a table, `seen` collects the conditions that match a row.
    """
    domain = lists if isinstance(lists, Domain) else domain_of(lists, options, body)
    count, remedies, read = options.count, body.remedies, body.rows.height + body.cut_off
    rows = selected_rows(body, options, seen)
    if read and rows.is_empty():
        raise NoRowsLeft("--where leaves no rows")
    if count is not None and options.reads_counts:
        rows = rows if options.is_wide else name_counts(body, rows, count)
        rows = parse_counts(rows, options, remedies, body.semicolons, body.header.last_row + 1)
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
    unlisted = [name for name in options.key_names if name not in domain.columns]
    if options.records and not domain.columns:
        raise InputError(
            "--records needs --domain, the public lists of areas and categories: keys taken "
            "from the records would show who is among them"
        )
    if options.records and unlisted:
        raise InputError(
            f"no list of the domain has {listing(unlisted)}. Keys taken from the records would "
            "show who is among them"
        )
    if not read and not domain.columns:
        raise InputError("the table has no rows")
    if options.records and count is not None:
        rows = rows.with_columns(pl.lit(1, pl.Int64).alias(count))
    if options.drop_subtotals and not options.records:
        own = replace(options, by=tuple(a for a in options.by if a in rows.columns), overlay=())
        rows = rows.filter(~subtotal_rows(place(rows, own, remedies, NO_LISTS)))
        if rows.is_empty():
            raise InputError("--drop-subtotals leaves no rows")
    kept = rows[ROW].n_unique() if options.is_wide else rows.height
    cells = place(rows, options, remedies, domain)
    cells = replace(cells, tally=replace(cells.tally, read=read, dropped=read - kept))
    if any(cells.column(name).has_blank for name in unlisted if name not in options.overlay):
        check_blanks(cells, domain.categories)
    if options.keys != "typed":
        check_spelling(cells, strict=remedies.flags and not domain.columns)
    if not options.records:
        check_repeats(cells)
    for uneven in domain.uneven:
        warn_of_uneven_list(cells, rows, uneven)
    # Last, so that no refusal depends on which rows chance has kept.
    return cells if ids is None else cap_people(cells, ids, options.cap, options.seed)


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
    if not lists:
        return NO_LISTS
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
    return pl.DataFrame([key_column(frame, key) for key in frame.columns])
