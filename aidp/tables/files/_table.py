"""The released table: from estimated cells to its rows, and from those rows back to cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._validation import Floats, Indices
from aidp.tables.estimating import Estimate, StandardErrors
from aidp.tables.files._certificate import Certificate, mismatch
from aidp.tables.files._checksum import Checksum
from aidp.tables.files._formats import with_text_keys
from aidp.tables.model import (
    STD_ERROR,
    Marginal,
    Measurements,
    Settings,
    Strategy,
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
    numbers = pl.Series(count, in_row_order(values)), pl.Series(STD_ERROR, deviations.ravel())
    return keyed_frame(keys, marginal, *numbers)


def table_checksum(keys: Keys, strategy: Strategy, cells: NDArray[Any]) -> Checksum:
    return Checksum.of(keys, strategy, {keys.table.cells: cells})


def in_row_order(values: NDArray[Any]) -> NDArray[Any]:
    """The rows go area by area, while an array has the areas on its last axis."""
    return np.moveaxis(values, -1, 0).ravel()


def keyed_frame(keys: Keys, marginal: Marginal, *numbers: pl.Series) -> pl.DataFrame:
    """The keys of a marginal's rows, sorted, and beside them any columns of `numbers`."""
    areas, categories = keys.table.areas(marginal), keys.table.categories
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
    return pl.DataFrame([*columns, *numbers])


def _compact(names: pl.Series) -> pl.Series:
    """A key that repeats takes a byte or two in each row as an enumeration, and 16 as text."""
    return names.cast(pl.Enum(names.drop_nulls())) if len(names) <= _MOST_ENUMERATED else names


@dataclass(frozen=True)
class ReleasedPart:
    """A released table, or one part of it: its keys, its cells and the law of their errors.

    Its `values` are the cells, or measurements to which they are fitted when first needed. A table
    has, for each of its rows, the place in the flattened `cells` and the `stated` standard error.
    """

    keys: Keys
    settings: Settings
    strategy: Strategy
    checksum: Checksum
    values: NDArray[Any] | Measurements
    places: Indices | None = None
    stated: Floats | None = None

    @cached_property
    def cells(self) -> NDArray[Any]:
        if not isinstance(self.values, Measurements):
            return self.values
        table = self.keys.table
        return np.broadcast_to(Estimate(self.values).cells, table.shape(table.cells))

    @cached_property
    def errors(self) -> StandardErrors:
        return StandardErrors(self.strategy)

    @property
    def needs_dense_algebra(self) -> bool:
        """Whether its errors do, which takes seconds for a long list or a large overlay."""
        return bool(self.settings.listed or self.settings.overlay)

    @property
    def in_key_order(self) -> Indices:
        """The places of the rows of `table`."""
        table = self.keys.table
        return np.arange(table.size(table.cells)).reshape(-1, table.tree.sizes[-1]).T.ravel()

    @property
    def sizes(self) -> dict[str, int]:
        settings = self.settings
        return {settings.names.name(m): self.keys.table.size(m) for m in settings.measurable}

    def table(self, count: str) -> pl.DataFrame:
        cells = marginal_frame(self.keys, count, self.errors, self.keys.table.cells, self.cells)
        if self.stated is not None:
            self.check_std_errors()
            stated = np.empty(self.cells.size)
            stated[self.places] = self.stated
            cells = cells.with_columns(pl.Series(STD_ERROR, stated[self.in_key_order]))
        return with_text_keys(cells)

    def total(self, marginal: Marginal) -> tuple[NDArray[Any], Floats]:
        """The counts of a marginal, and a bound on what floating-point arithmetic adds to each."""
        table = self.keys.table
        known = self.values.exact if isinstance(self.values, Measurements) else {}
        for source, exact in known.items():
            if source.gives(marginal):
                sizes = table.total(np.abs(exact), source, marginal)
                return table.total(exact, source, marginal), 4e-16 * sizes
        values = table.total(self.cells, table.cells, marginal)
        if self.strategy.whole:
            return values, np.zeros(values.shape)
        sizes = np.abs(self.cells) + max(self.strategy.deviations.values())
        return values, 1e-14 * table.total(sizes, table.cells, marginal)

    def check_std_errors(self) -> None:
        """Releases agree on the noise in a cell, but have differed on what its rounding adds."""
        table, found = self.keys.table, self.stated
        assert found is not None and self.places is not None
        variances, repeats = self.errors.variance(table.cells, rounded=False)
        width = table.categories.size(table.cells.attributes)
        noise = np.broadcast_to(np.repeat(variances, repeats, axis=1), (width, repeats.sum()))
        noise = noise.ravel()[self.places]
        rounding = 1 / 8 if self.strategy.whole else 0
        slack = rounding + 1e-9 * self.strategy.deviations[table.cells] ** 2
        if (wrong := np.abs(found**2 - rounding - noise) > 1e-3 * noise + slack).any():
            row = int(wrong.argmax())
            keys = keyed_frame(self.keys, table.cells)
            place = int((self.in_key_order == self.places[row]).argmax())
            raise mismatch(
                f"the std_error of {row_keys(keys, place)} is {found[row]:.5g}, where the "
                f"certificate gives about {np.sqrt(noise[row] + rounding):.5g}. They may be of two "
                "releases"
            )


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
    checksum = table_checksum(keys, strategy, cells)
    stated = numbers(rows[STD_ERROR])
    return ReleasedPart(keys, settings, strategy, checksum, cells, places, stated)


def as_written(values: Floats, slack: Floats) -> Floats:
    """An exact total is a short decimal, which sums of real cells miss by up to their `slack`.

    Few values lie that near to a decimal that is so much shorter by chance, and the rest are left.
    """
    scale = 10.0 ** np.floor(-np.log10(100 * slack.clip(1e-24))).clip(0)
    short = np.rint(values * scale) / scale + 0.0  # and never −0
    return np.where(np.abs(short - values) <= slack, short, values)


def numbers(column: pl.Series, *, whole: bool = False) -> NDArray[Any]:
    if whole and not column.dtype.is_float():
        values = column.cast(pl.Int64, strict=False)
        if not values.has_nulls():
            return values.to_numpy()
    values = column.cast(pl.Float64, strict=False)
    # In a whole number, or beside a point, a comma could only set off thousands.
    is_unread = values.has_nulls() and column.dtype == pl.String
    if is_unread and not whole and not column.str.contains(".", literal=True).any():
        values = column.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    reals = values.to_numpy()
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
