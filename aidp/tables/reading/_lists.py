"""The public lists, from the files of --domain or from frames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import check_names, plain
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._row_numbers import ROW
from aidp.tables.reading.cells import Domain
from aidp.tables.reading.formats import as_frame, as_keys, as_text, frame_column, read_file
from aidp.tables.reading.layout import Body, selected_rows

Lists = list[tuple[str, pl.DataFrame]]


def read_lists(options: ReadOptions) -> Lists:
    lists, for_list = [], options.for_list()
    for path in options.domain:
        try:
            lists.append((str(path), selected_rows(read_file(path, for_list), for_list, set())))
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
    return lists


def domain_of(lists: Lists, options: ReadOptions, table: Body | None) -> Domain:
    """The titles of a wide `table` are one more list."""
    if options.stacked and table is not None:
        titles = pl.DataFrame({options.stacked.key: list(table.header.counts)}).with_row_index(ROW)
        listed = Body(titles, replace(table.header, keys={options.stacked.key: 0}))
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
