"""A released table, or one part of it, as its keys, its cells and the law of their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.estimating import StandardErrors, totals_of
from aidp.tables.files import marginal_frame, totals_frame, with_text_keys
from aidp.tables.loading._certificate import Certificate, mismatch
from aidp.tables.loading._numbering import combine, one_of_each
from aidp.tables.model import STD_ERROR, Settings, limits, listing, quote
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading import as_text, encode_all, find_areas


@dataclass(frozen=True)
class Part:
    """`places` has the place in the flattened `cells` of each row that it was read from.

    `stated` has the standard errors of those rows. A fit to measurements has neither.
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

    def totals(self, count: str) -> pl.DataFrame:
        totals = totals_of(self.keys.table, self.settings.names.marginals[:-1], self.cells, {})
        return with_text_keys(
            totals_frame(self.keys, self.settings.names, count, self.errors, totals)
        )


def part_of_cells(rows: pl.DataFrame, certificate: Certificate) -> Part:
    """The rows may be in any order."""
    check_columns(rows.columns, [*certificate.keys, certificate.count, STD_ERROR])
    keys, places = keys_of(rows, certificate)
    settings, strategy = certificate.strategy(keys)
    values = numbers(rows[certificate.count], whole=not certificate.real)
    if certificate.nonnegative and values.min() < 0:
        raise mismatch("it has negative counts, and the certificate says that there are none")
    cells = np.empty(keys.table.shape(keys.table.cells), values.dtype)
    cells.reshape(-1)[places] = values
    return Part(keys, settings, StandardErrors(strategy), cells, places, numbers(rows[STD_ERROR]))


def check_columns(found: Sequence[str], expected: Sequence[str]) -> None:
    if set(found) != set(expected):
        raise mismatch(
            f"its columns are {listing(found, 30)}, where the certificate has "
            f"{listing(expected, 30)}"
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
    combination, width = combine(attributes, rows.height)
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
    check_one_each(rows.select(certificate.keys), places, keys.table.size(keys.table.cells))
    return keys, places


def check_one_each(keys: pl.DataFrame, places: Indices, size: int) -> None:
    if places.size < size:
        raise mismatch(
            f"it has {places.size:,} rows where its keys make {size:,}. Sums need every row of "
            "the release"
        )
    if (seen := np.bincount(places)).max(initial=0) > 1:
        raise mismatch(f"it has two rows for {row_keys(keys, int((seen[places] > 1).argmax()))}")


def check_std_errors(rows: pl.DataFrame, part: Part, certificate: Certificate) -> None:
    """Releases agree on the noise in a cell, but have differed on what its rounding adds."""
    table = part.keys.table
    variances, repeats = part.errors.variance(table.cells, rounded=False)
    width = table.categories.size(table.cells.attributes)
    noise = np.broadcast_to(np.repeat(variances, repeats, axis=1), (width, repeats.sum()))
    noise, found = noise.ravel()[part.places], part.stated
    assert found is not None
    rounding = 0 if certificate.real else 1 / 8
    slack = rounding + 1e-9 * certificate.sigma[[*certificate.sizes][-1]] ** 2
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


def whole_table(rows: pl.DataFrame, certificate: Certificate) -> Part:
    """A table of one part, checked in full."""
    if not isinstance(rows, pl.DataFrame):
        raise InputError(f"a release's table must be a Polars frame, got {type(rows).__name__}")
    part = part_of_cells(rows, certificate)
    certificate.check_sizes(part.sizes)
    check_std_errors(rows, part, certificate)
    return part
