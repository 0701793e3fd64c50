"""Public lists of areas and categories, so that the cells of a table are not read off its rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.model import listing, warn
from aidp.tables.reading.cells._joining_lists import (
    blank_as_empty,
    by_columns,
    checked_keys,
    listed_areas,
    listed_categories,
    listed_combinations,
    listed_overlay,
)


@dataclass(frozen=True)
class Domain:
    """Every area crossed with the combinations of categories that the lists allow.

    Keys that no list has are taken from the rows. `combinations` is None where all are allowed,
    and `overlays` has for each overlay a frame of its key and some levels.
    """

    levels: tuple[str, ...]
    by: tuple[str, ...]
    areas: pl.DataFrame | None
    categories: dict[str, pl.Series]
    combinations: pl.DataFrame | None = None
    overlays: dict[str, pl.DataFrame] = field(default_factory=dict)
    # A part has only those nodes of this level that its rows have. That shows nothing: a root
    # without rows has a total of zero, and the invariants publish each root's total.
    root_depth: int = 0

    @classmethod
    def of(
        cls,
        lists: Sequence[tuple[str, pl.DataFrame]],
        levels: Sequence[str],
        by: Sequence[str],
        overlays: Sequence[str] = (),
    ) -> "Domain":
        """From named frames of row numbers and text keys.

        Lists of the same columns are put together, lists that share a level or an attribute are
        joined by it, and the others are crossed.
        """
        frames = [checked_keys(name, rows, levels, by, overlays) for name, rows in lists]
        of_areas = frames
        if not set(levels) <= {key for keys in frames for key in keys.columns}:
            # An overlay of counties alone is no list of the areas.
            of_areas = [keys for keys in frames if set(overlays).isdisjoint(keys.columns)]
        categories = listed_categories(frames, by)
        return cls(
            tuple(levels),
            tuple(by),
            listed_areas(by_columns(of_areas, levels), levels),
            categories,
            listed_combinations(frames, categories),
            {
                name: own
                for name in overlays
                if (own := listed_overlay(frames, levels, name)) is not None
            },
        )

    def check_covers(self, overlays: Sequence[str], *, records: bool) -> None:
        """A key that is read off the rows shows that someone has it."""
        missing = [name for name in self.by if name not in self.categories]
        if self.areas is None:
            missing = [*self.levels, *missing]
        if records:
            missing += [name for name in overlays if name not in self.overlays]
        if not missing:
            return
        fault = f"no list of the domain has {listing(missing)}"
        if records:
            raise InputError(f"{fault}. Keys taken from the records would show who is among them")
        warn(
            f"{fault}, so those keys are taken from the table and published as they are; "
            "it must have all of them, however few people they hold",
            PrivacyWarning,
        )

    def areas_of(self, rows: pl.DataFrame) -> pl.DataFrame | None:
        """The listed areas of the table that has these rows."""
        if self.areas is None or not self.root_depth:
            return self.areas
        roots = self.levels[: self.root_depth]
        return self.areas.join(blank_as_empty(rows.select(roots).unique()), on=roots, how="semi")

    def without(self, roots: pl.DataFrame) -> "Domain | None":
        """The listed roots that are not among `roots`; None if there are none."""
        if self.areas is None or not roots.width:
            return None
        areas = self.areas.join(blank_as_empty(roots), on=roots.columns, how="anti")
        return None if areas.is_empty() else replace(self, areas=areas, root_depth=0)
