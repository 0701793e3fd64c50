"""The one way in: from a file, a part of a table or a frame to its keys and its counts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Any

import polars as pl

from aidp._errors import InputError, PrivacyWarning
from aidp.tables._counts import Counts
from aidp.tables.model import Provenance, Settings, key_arguments, warn
from aidp.tables.model.keys import Keys
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._pieces import Piece, Pieces
from aidp.tables.reading._refusals import FOR_FILE, ROW
from aidp.tables.reading._to_cells import Lists, domain_of, read_lists, text_lists, to_cells
from aidp.tables.reading.cells import (
    Cells,
    Domain,
    Tally,
    check_overlays,
    combinations_among,
    place,
    tidy,
)
from aidp.tables.reading.checks import (
    Total,
    check_subtotals,
    check_total,
    hint_at_groupings,
    mismatch,
    parse_total,
)
from aidp.tables.reading.formats import read_file, read_frame
from aidp.tables.reading.layout import Body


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
    """How a table is read. Without `count`, it reads the keys alone."""

    settings: Settings
    count: str | None
    options: ReadOptions = ReadOptions()  # noqa: RUF009
    subtotal_check: bool = True
    domain: Domain | None = None
    expect_total: Total | None = None
    lists: Lists = field(default_factory=list)

    @classmethod
    def of(
        cls,
        arguments: Mapping[str, Any],
        count: str | None,
        options: ReadOptions = ReadOptions(),  # noqa: B008
        *,
        frames: Any = None,
    ) -> "Reader":
        """From the arguments of a call. The lists come first, as they decide what a marginal is.

        They are the `frames`, or the files that the `options` name.
        """
        keys = key_arguments(arguments)
        options, lists = replace(options, **keys, count=count), []
        if frames is not None:
            lists = text_lists(frames, options.key_names)
        elif options.domain:
            options.check()
            lists = read_lists(options)
        listed = combinations_among(lists, options.levels, options.by, options.overlay)
        overlays = [name for name in options.overlay if any(name in own for _, own in lists)]
        settings = Settings.among({**arguments, **keys, "listed": listed})
        options = replace(options, supplied=(*(listed or ()), *overlays))
        return cls(
            settings,
            count,
            options,
            arguments.get("subtotal_check", True),
            expect_total=arguments.get("expect_total"),
            lists=lists,
        )

    def __post_init__(self) -> None:
        self.expected()
        shared = "levels", "by", "overlay", "real", "contribution"
        table = {name: getattr(self.settings, name) for name in shared}
        object.__setattr__(self, "options", replace(self.options, count=self.count, **table))

    def expected(self) -> Decimal | None:
        """The grand total that the curator knows."""
        given = self.expect_total
        return None if given is None else parse_total(given, real=self.settings.real)

    def frame(self, frame: Any) -> Table:
        return self._whole(self._cells(read_frame(frame, self.options)), self.expected())

    def file(self, path: Path) -> Table:
        return self._whole(self._cells(self._open(path)), self.expected())

    def for_parts(self, first: Piece) -> "Reader":
        """With the public lists read once, for all the files of a folder."""
        if self.options.id is not None:
            raise InputError(
                "--id cannot follow people from file to file, and each file would keep some rows "
                "of the same person. Put all the records in one file, or cap them first"
            )
        if not self.lists:
            return self
        keys = replace(self, count=None)
        keys.options.check()
        titles = Pieces([first]).read(keys.options) if self.options.is_wide else None
        domain = domain_of(self.lists, keys.options, titles)
        return replace(self, lists=[], domain=replace(domain, root_depth=self.settings.root))

    def part(
        self, pieces: Sequence[Piece], categories: Sequence[pl.Series] | None, seen: set[str]
    ) -> Table | Tally:
        """As `to_cells`, and over the `categories` of the whole table once they are known."""
        self.options.check()
        files = Pieces(pieces)
        held = [files.read(self.options)]  # passed on without a name, so its memory can be freed
        if held[0].rows.is_empty():
            return Tally(held[0].cut_off, held[0].cut_off, None if self.count is None else 0)
        with files.naming():
            cells = to_cells(held.pop(), self.options, self.domain, seen)
            if isinstance(cells, Tally):
                return cells
            for own, common in zip(cells.categories, categories or (), strict=False):
                if not own.is_in(common.implode()).all():
                    raise changed("categories")
            table = self._whole(cells)
        return Table.of(cells.with_categories(categories)) if categories else table

    def absent(self, roots: pl.DataFrame, categories: Sequence[pl.Series]) -> Table | None:
        """The table, all zeros, of the listed roots that are not among `roots`."""
        if self.domain is None or (rest := self.domain.without(roots)) is None:
            return None
        rest = replace(rest, categories={names.name: names for names in categories})
        schema = {name: pl.Int64 for name in (ROW, self.count) if name}
        rows = pl.DataFrame(schema=schema | dict.fromkeys(self.options.key_names, pl.String))
        return Table.of(place(rows, self.options, FOR_FILE, rest))

    def comparable(self, keys: pl.DataFrame) -> pl.DataFrame:
        """Keys that would be refused as look-alikes within a file count as one between files."""
        return keys if self.options.keys == "typed" else keys.select(tidy(pl.all()))

    def _open(self, path: Path) -> Body:
        self.options.check()
        return read_file(path, self.options)

    def _cells(self, body: Body) -> Cells | Tally:
        domain = domain_of(self.lists, self.options, body) if self.lists else None
        return to_cells(body, self.options, domain)

    def _whole(self, cells: Cells | Tally, expected: Decimal | None = None) -> Table:
        assert isinstance(cells, Cells)
        check_overlays(cells.keys, self.settings.root)
        hint_at_groupings(cells)
        if self.subtotal_check:
            check_subtotals(cells, mismatch(cells.tally, expected))
        check_total(cells, expected)
        if cells.capped and self.settings.kind_of_neighbours == "swap":
            warn(
                "two rows that trade totals are hidden only if --id keeps both, since the exact "
                "totals count the rows kept; the guarantee for swaps holds for the capped table",
                PrivacyWarning,
            )
        return Table.of(cells)


def changed(what: str) -> InputError:
    return InputError(
        f"its {what} changed during the release; leave the input alone until the release ends"
    )
