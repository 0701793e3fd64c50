"""The released table: from estimated cells to its rows, and from those rows back to cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.estimating import StandardErrors
from aidp.tables.files._checked_certificate import Certificate, mismatch
from aidp.tables.files._formats import with_text_keys
from aidp.tables.model import (
    STD_ERROR,
    Marginal,
    Settings,
    limits,
    quote,
)
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading import as_text, encode_all, find_areas, rank

_MOST_ENUMERATED = 2**16


def marginal_frame(
    keys: Keys, count: str, errors: StandardErrors, marginal: Marginal, values: NDArray[Any]
) -> pl.DataFrame:
    """One row for each count: its keys, its value and its standard error.

    Keys may be enumerations, which `with_text_keys` undoes.
    """
    variances, repeats = errors.variance(marginal)
    copies = keys.table.categories.size(marginal.attributes) // len(variances)
    deviations = np.repeat(np.sqrt(variances.T), repeats * copies, axis=0)
    return keyed_frame(keys, count, marginal, values, deviations.ravel())


def keyed_frame(
    keys: Keys, count: str, marginal: Marginal, values: NDArray[Any], deviations: Floats
) -> pl.DataFrame:
    """The rows of any marginal, sorted by key."""
    areas, categories = values.shape[-1], keys.table.categories
    width = categories.size(marginal.attributes)
    columns = []
    if marginal.overlay:
        overlay = keys.overlays[marginal.overlay - 1]
        own = [(Coded(overlay.names, np.arange(areas) + overlay.has_blank), marginal.level)]
    else:
        own = [(node, level) for level, node in enumerate(keys.nodes[: marginal.level], start=1)]
        if marginal.level == keys.tree.depth:
            own += [(overlay, marginal.level) for overlay in keys.overlays]
    for node, level in own:
        below = keys.tree.descendants(level, marginal.level) if level < marginal.level else 1
        codes = pl.Series(np.repeat(node.codes, below * width))
        names = node.names.replace("", None) if node.has_blank else node.names
        columns.append(_compact(names).gather(codes))
    for attribute in sorted(marginal.attributes):
        category = categories.codes(marginal.attributes, attribute).astype(np.uint32)
        names = _compact(keys.categories[attribute])
        columns.append(names.gather(pl.Series(np.tile(category, areas))))
    columns.append(pl.Series(count, np.moveaxis(values, -1, 0).ravel()))
    columns.append(pl.Series(STD_ERROR, deviations))
    return pl.DataFrame(columns)


def _compact(names: pl.Series) -> pl.Series:
    """A key that repeats takes a byte or two in each row as an enumeration, and 16 as text."""
    return names.cast(pl.Enum(names.drop_nulls())) if len(names) <= _MOST_ENUMERATED else names


@dataclass(frozen=True)
class ReleasedPart:
    """A released table, or one part of it: its keys, its cells and the law of their errors.

    For each row that it was read from, `places` has the place in the flattened `cells`, and
    `stated` the standard error. A fit to measurements has neither.
    """

    keys: Keys
    settings: Settings
    errors: StandardErrors
    cells: NDArray[Any]
    places: Indices | None = None
    stated: Floats | None = None

    @property
    def in_key_order(self) -> Indices:
        """The places of the rows of `table`."""
        return np.arange(self.cells.size).reshape(-1, self.cells.shape[-1]).T.ravel()

    @property
    def sizes(self) -> dict[str, int]:
        settings = self.settings
        return {settings.names.name(m): self.keys.table.size(m) for m in settings.measurable}

    def table(self, count: str) -> pl.DataFrame:
        cells = marginal_frame(self.keys, count, self.errors, self.keys.table.cells, self.cells)
        if self.stated is not None:
            stated = np.empty(self.cells.size)
            stated[self.places] = self.stated
            cells = cells.with_columns(pl.Series(STD_ERROR, stated[self.in_key_order]))
        return with_text_keys(cells)


def whole_table(rows: pl.DataFrame, certificate: Certificate) -> ReleasedPart:
    """A table of one part, checked in full."""
    if not isinstance(rows, pl.DataFrame):
        raise InputError(f"a release's table must be a Polars frame, got {type(rows).__name__}")
    part = part_of_cells(rows, certificate)
    certificate.check_sizes(part.sizes)
    check_std_errors(rows, part, certificate)
    return part


def part_of_cells(rows: pl.DataFrame, certificate: Certificate) -> ReleasedPart:
    """The rows may be in any order."""
    certificate.check_columns(rows.columns)
    keys, places = keys_of(rows, certificate)
    settings, strategy = certificate.strategy(keys)
    values = numbers(rows[certificate.count], whole=not certificate.real)
    if certificate.nonnegative and values.min() < 0:
        raise mismatch("it has negative counts, and the certificate says that there are none")
    cells = np.empty(keys.table.shape(keys.table.cells), values.dtype)
    cells.reshape(-1)[places] = values
    return ReleasedPart(
        keys, settings, StandardErrors(strategy), cells, places, numbers(rows[STD_ERROR])
    )


def numbers(column: pl.Series, *, whole: bool = False) -> NDArray[Any]:
    if whole and not column.dtype.is_float():
        values = column.cast(pl.Int64, strict=False)
        if not values.has_nulls():
            return values.to_numpy()
    reals = column.cast(pl.Float64, strict=False).to_numpy()
    good = (np.abs(reals) < 2**62) & (reals == np.rint(reals)) if whole else np.isfinite(reals)
    if not good.all():
        value = column[int(good.argmin())]
        raise mismatch(
            f"{column.name!r} has {'a blank' if value is None else quote(value)} where a "
            f"{'whole ' * whole}number should be"
        )
    return reals.astype(np.int64) if whole else reals


def keys_of(rows: pl.DataFrame, certificate: Certificate) -> tuple[Keys, Indices]:
    """The keys of a table that has a row for every cell, and the place of each row."""
    if rows.is_empty():
        raise mismatch("it has no rows")
    coded = dict(
        zip(certificate.keys, encode_all([as_text(rows[k]) for k in certificate.keys]), strict=True)
    )
    tree, nodes, area = find_areas([coded[name] for name in certificate.levels])
    attributes = [coded[name] for name in certificate.by]
    combination, width = number_rows(attributes, rows.height)
    combinations = None
    if certificate.listed:
        if width > limits.MAX_COMBINATIONS:
            raise mismatch(f"it has {width:,} combinations of categories, more than any list")
        examples = one_of_each(combination, width)
        combinations = np.stack([a.codes[examples] for a in attributes], axis=1).astype(np.intp)
    overlays = []
    for name in certificate.overlay:
        overlays.append(
            Coded(coded[name].names, coded[name].codes[one_of_each(area, tree.sizes[-1])])
        )
        if (overlays[-1].codes[area] != coded[name].codes).any():
            raise mismatch(f"one {certificate.levels[-1]!r} is in two areas of {name!r}")
    keys = Keys(tree, nodes, [a.names for a in attributes], combinations, overlays)
    places = combination * tree.sizes[-1] + area
    _check_one_each(rows.select(certificate.keys), places, keys.table.size(keys.table.cells))
    return keys, places


def _check_one_each(keys: pl.DataFrame, places: Indices, size: int) -> None:
    if places.size < size:
        raise mismatch(
            f"it has {places.size:,} rows where its keys make {size:,}. Sums need every row of "
            "the release"
        )
    if (seen := np.bincount(places)).max(initial=0) > 1:
        raise mismatch(f"it has two rows for {row_keys(keys, int((seen[places] > 1).argmax()))}")


def check_std_errors(rows: pl.DataFrame, part: ReleasedPart, certificate: Certificate) -> None:
    """Releases agree on the noise in a cell, but have differed on what its rounding adds."""
    table = part.keys.table
    variances, repeats = part.errors.variance(table.cells, rounded=False)
    width = table.categories.size(table.cells.attributes)
    noise = np.broadcast_to(np.repeat(variances, repeats, axis=1), (width, repeats.sum()))
    noise, found = noise.ravel()[part.places], part.stated
    assert found is not None
    rounding = 0 if certificate.real else 1 / 8
    slack = rounding + 1e-9 * certificate.sigma[certificate.cells] ** 2
    if (wrong := np.abs(found**2 - rounding - noise) > 1e-3 * noise + slack).any():
        row = int(wrong.argmax())
        raise mismatch(
            f"the std_error of {row_keys(rows.select(certificate.keys), row)} is "
            f"{found[row]:.5g}, where the certificate gives about "
            f"{np.sqrt(noise[row] + rounding):.5g}. They may be of two releases"
        )


def row_keys(keys: pl.DataFrame, row: int) -> str:
    pairs = keys.row(row, named=True).items()
    return ", ".join(f"{name}={quote('' if key is None else key)}" for name, key in pairs)


def number_rows(columns: Sequence[Coded], rows: int) -> tuple[Indices, int]:
    """Number the distinct rows in the order of their keys, and count them."""
    number, bound = np.zeros(rows, np.intp), 1
    for column in columns:
        if bound * len(column.names) >= 2**63:
            number, bound = _ranked(number, bound)
        number *= len(column.names)
        number += column.codes
        bound *= len(column.names)
    return _ranked(number, bound) if columns else (number, 1)


def _ranked(numbers: Indices, bound: int) -> tuple[Indices, int]:
    distinct, places = rank(numbers, bound)
    return places.astype(np.intp), distinct.size


def one_of_each(numbers: NDArray[Any], count: int) -> Indices:
    """A row that has each of the numbers from 0 to count − 1."""
    rows = np.empty(count, np.intp)
    rows[numbers] = np.arange(numbers.size)
    return rows
