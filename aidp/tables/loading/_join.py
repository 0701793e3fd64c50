"""A user's own table, which puts the release's cells into groups and may weigh them."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.files import unguarded
from aidp.tables.loading import _files
from aidp.tables.loading._numbering import places_among
from aidp.tables.loading._part import row_keys
from aidp.tables.model import SPACES, listing, more, quote
from aidp.tables.model.keys import Coded
from aidp.tables.reading import as_frame, as_keys, as_text, encode_all


class Join:
    """`keys` are the columns that it shares with the release, and `own` those that are asked for.

    Every column is numbered as text. `found` marks the rows that some part has matched.
    """

    def __init__(
        self, table: Any, keys: Sequence[str], wanted: Collection[str], weight: str | None
    ) -> None:
        self._is_csv = isinstance(table, str | os.PathLike) and _files.is_csv(Path(table))
        self._rows = _read(table, [*keys, *wanted, *filter(None, [weight])], keys)
        shared = [name for name in keys if name in self._rows.columns]
        own = [name for name in self._rows.columns if name in wanted and name not in keys]
        coded = encode_all([as_text(self._rows[name]) for name in (*shared, *own)])
        self.keys = dict(zip(shared, coded, strict=False))
        self.own = dict(zip(own, coded[len(shared) :], strict=True))
        self.types = {name: self._rows[name].dtype for name in own}
        self.weights = None if weight is None else _weights(self._rows[weight])
        self.found = np.zeros(self._rows.height, bool)
        self._own_rows = self._rows.select(own) if set(self.types.values()) - {pl.String} else None
        del self._rows

    def places(self, name: str, known: pl.Series) -> Indices:
        """For each distinct key of a column, its place among the release's, or −1."""
        names = self.keys[name].names
        places = places_among(names, known)
        # A table made from a released CSV file has the apostrophes that guard its keys.
        if self._is_csv and not (plain := unguarded(names)).equals(names):
            restored = places_among(plain, known)
            places = restored if (restored >= 0).sum() > (places >= 0).sum() else places
        return places

    def labels(self, name: str, rows: Indices) -> pl.Series:
        """The values of one of the user's own columns, in their own type."""
        if self._own_rows is not None:
            return self._own_rows[name].gather(rows)
        return labels(self.own[name], rows).alias(name)

    def describe(self, row: int, own: Sequence[str] = ()) -> str:
        columns = self.keys | {name: self.own[name] for name in own}
        at = np.array([row])
        return row_keys(pl.DataFrame({name: labels(c, at) for name, c in columns.items()}), 0)

    def check_found(self, rows: Indices, examples: Mapping[str, str]) -> None:
        """`examples` has one of the release's own keys for each column."""
        if (missing := rows[~self.found[rows]]).size:
            example = ", ".join(f"{name}={quote(examples[name])}" for name in self.keys)
            raise InputError(
                f"the release has no cell with {self.describe(int(missing[0]))}, which the join "
                f"table lists{more(missing.size)}. Keys are compared as text, and the release's "
                f"are like {example}"
            )


def labels(column: Coded, rows: Indices) -> pl.Series:
    return column.names.replace("", None).gather(column.codes[rows])


def _read(table: Any, needed: Sequence[str], keys: Sequence[str]) -> pl.DataFrame:
    """Those of the `needed` columns that the table has, which must be all but some `keys`."""
    if isinstance(table, str | os.PathLike):
        path = Path(table)
        with _files.reading(path):
            rows = _files.scan(path)
            titles = rows.collect_schema().names()
            pairs = zip(titles, _files.columns_of(path), strict=True)
            names = [title if title in needed else restored for title, restored in pairs]
            _check_names(names, needed, keys)
            chosen = [pl.nth(i).alias(name) for i, name in enumerate(names) if name in needed]
            frame = rows.select(chosen).collect()
        if _files.is_csv(path) and (blank := _blank_lines(frame)).any():
            frame = frame.filter(~blank)
    else:
        table = as_frame(table, "join")
        _check_names(names := list(map(str, table.columns)), needed, keys)
        is_polars = isinstance(table, pl.DataFrame)
        frame = pl.DataFrame(
            as_keys(table.to_series(i) if is_polars else table.iloc[:, i]).alias(name)
            for i, name in enumerate(names)
            if name in needed
        )
    if frame.is_empty():
        raise InputError("the join table has no rows")
    return frame


def _blank_lines(frame: pl.DataFrame) -> pl.Series:
    return frame.select(pl.all_horizontal(pl.all().is_null())).to_series()


def _check_names(names: Sequence[str], needed: Sequence[str], keys: Sequence[str]) -> None:
    if not set(names) & set(keys):
        raise InputError(
            f"the join table has none of the release's keys ({listing(keys, 30)}); its columns "
            f"are {listing(names, 30)}"
        )
    for name in needed:
        if name not in (*names, *keys):
            raise InputError(
                f"there is no column {name!r}; the release's keys are {listing(keys, 30)} and "
                f"the join table has {listing(names, 30)}"
            )
        if names.count(name) > 1:
            raise InputError(f"the join table has two columns called {name!r}")


def _weights(column: pl.Series) -> Floats:
    given = column if column.dtype.is_numeric() or column.dtype == pl.Boolean else as_text(column)
    given = given.str.strip_chars(SPACES) if given.dtype == pl.String else given
    weights = given.cast(pl.Float64, strict=False).to_numpy()
    sizes = np.abs(weights)
    if not (good := (sizes == 0) | ((sizes > 1e-100) & (sizes < 1e100))).all():
        value = column[int(good.argmin())]
        raise InputError(
            f"the weight {column.name!r} must be a number such as 1, -1 or 0.25, got "
            f"{'a blank' if value is None else quote(value)}{more(int((~good).sum()))}"
        )
    return weights
