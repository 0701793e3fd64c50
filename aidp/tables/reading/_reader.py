"""From a file, a frame or the files of one part to its keys and its protected counts."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from aidp._errors import InputError
from aidp.tables._counts import Counts
from aidp.tables.model import Provenance
from aidp.tables.model.keys import Keys
from aidp.tables.reading._joined_files import InputFile, JoinedFiles
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, ROW, reworded
from aidp.tables.reading._request import Request
from aidp.tables.reading._to_cells import NoRowsLeft, domain_of, to_cells
from aidp.tables.reading.cells import NO_LISTS, Cells, Domain, Tally, check_overlays, place, tidy
from aidp.tables.reading.checks import check_subtotals, check_total, hint_at_groupings, mismatch
from aidp.tables.reading.formats import read_file, read_frame


@dataclass(frozen=True)
class Table:
    """A checked table. It has no `counts` if only its keys were read."""

    keys: Keys
    counts: Counts | None
    tally: Tally
    provenance: Provenance

    @classmethod
    def of(cls, cells: Cells) -> "Table":
        return cls(
            cells.keys, None if cells.count is None else cells.counts, cells.tally, cells.provenance
        )


@dataclass(frozen=True)
class Reader:
    """For a folder, `domain` has the public lists, which are joined once for all its files."""

    request: Request
    domain: Domain = NO_LISTS

    @property
    def options(self) -> ReadOptions:
        return self.request.options

    def frame(self, frame: Any) -> Table:
        cells = to_cells(read_frame(frame, self.options), self.options, self.request.lists)
        return Table.of(self._checked(cells, self.request.expected_total))

    def file(self, path: Path) -> Table:
        self.options.check()
        cells = to_cells(read_file(path, self.options), self.options, self.request.lists)
        return Table.of(self._checked(cells, self.request.expected_total))

    def for_parts(self, first: InputFile) -> "Reader":
        """With the public lists read once, for all the files of a folder."""
        if self.options.id is not None:
            raise InputError(
                "--id cannot follow people from file to file, and each file would keep some rows "
                "of the same person. Put all the records in one file, or cap them first"
            )
        if not self.request.lists:
            return self
        keys = replace(self.options, count=None)
        keys.check()
        titles = JoinedFiles([first]).read(keys) if self.options.is_wide else None
        domain = domain_of(self.request.lists, keys, titles)
        root = self.request.settings.root
        return Reader(replace(self.request, lists=[]), replace(domain, root_depth=root))

    def part(
        self, files: Sequence[InputFile], categories: Sequence[pl.Series] | None, seen: set[str]
    ) -> Table | Tally:
        """Over the `categories` of the whole table once they are known; a tally if no row is left.

        `seen` collects the conditions that match a row.
        """
        self.options.check()
        joined = JoinedFiles(files)
        held = [joined.read(self.options)]  # passed on without a name, so its memory can be freed
        read = held[0].rows.height + held[0].cut_off
        if not held[0].rows.is_empty():
            with reworded(joined.with_own_rows), suppress(NoRowsLeft):
                cells = to_cells(held.pop(), self.options, self.domain, seen)
                for own, common in zip(cells.categories, categories or (), strict=False):
                    if not own.is_in(common.implode()).all():
                        raise changed("categories")
                cells = self._checked(cells)
                return Table.of(cells.with_categories(categories) if categories else cells)
        return Tally(read, read, None if self.options.count is None else 0)

    def absent(self, roots: pl.DataFrame, categories: Sequence[pl.Series]) -> Table | None:
        """The table, all zeros, of the listed roots that are not among `roots`."""
        if (rest := self.domain.without(roots)) is None:
            return None
        rest = replace(rest, categories={names.name: names for names in categories})
        schema = {name: pl.Int64 for name in (ROW, self.options.count) if name}
        rows = pl.DataFrame(schema=schema | dict.fromkeys(self.options.key_names, pl.String))
        return Table.of(place(rows, self.options, FOR_FILE, rest))

    def comparable(self, keys: pl.DataFrame) -> pl.DataFrame:
        """Keys that would be refused as look-alikes within a file count as one between files."""
        return keys if self.options.keys == "typed" else keys.select(tidy(pl.all()))

    def _checked(self, cells: Cells, expected: Decimal | None = None) -> Cells:
        check_overlays(cells.keys, self.request.settings.root)
        self.request.check_sizes(cells.tally)
        hint_at_groupings(cells)
        if self.request.subtotal_check:
            check_subtotals(cells, mismatch(cells.tally, expected))
        check_total(cells.tally, expected, cells)
        return cells


def changed(what: str) -> InputError:
    return InputError(
        f"its {what} changed during the release; leave the input alone until the release ends"
    )
