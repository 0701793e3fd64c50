"""One part of a table: how it is read, and what is known of it that is public."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import polars as pl

from aidp._errors import InputError
from aidp._tree import Hierarchy
from aidp.tables._prepare import Outline
from aidp.tables.measuring import check_marginal_counts
from aidp.tables.model import Settings, TableShape, held_warnings
from aidp.tables.model.keys import Keys
from aidp.tables.parts._digests import digest
from aidp.tables.parts._input_folder import Partition
from aidp.tables.reading import Reader, Table, Tally, changed, upper_areas

# Files, or the table of the listed roots that are in no file.
Source = Partition | Table

# One part may need most of the process's memory.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Part:
    """What the first pass keeps of a part: nothing but what follows from keys and invariants.

    `keys` and `invariants` are digests of its areas and of its exact totals. Only a plan keeps
    the `shape`.
    """

    source: Source
    first_root: tuple[str, ...]
    categories: list[pl.Series]
    overlays: list[pl.Series]
    keys: str
    invariants: str
    outline: Outline
    shape: TableShape | None

    @classmethod
    def of(cls, source: Source, table: Table, settings: Settings) -> "Part":
        keys, counts = table.keys, table.counts
        totals = [counts.of(m).astype("<f8") for m in settings.invariants] if counts else []
        first_root = keys.areas(settings.root).head(1).rows()
        if counts:  # now, before any other part is drawn
            check_marginal_counts(settings, keys.table)
        return cls(
            source=source,
            first_root=tuple(key or "" for row in first_root for key in row),
            categories=keys.categories,
            overlays=[overlay.names for overlay in keys.overlays],
            keys=_areas_digest(keys),
            invariants=digest(values.tobytes() for values in totals),
            outline=Outline.of(table, settings),
            shape=None if counts else replace(keys.table, tree=Hierarchy(keys.tree.children)),
        )

    def read_again(self, reader: Reader, categories: Sequence[pl.Series]) -> Table:
        source = self.source
        table = (
            reader.part(source.pieces, categories, set())
            if isinstance(source, Partition)
            else source
        )
        if isinstance(table, Tally):
            raise changed("areas")
        self.check_same(Part.of(source, table, reader.settings))
        return table

    def check_same(self, now: "Part | None") -> None:
        """The calibration rests on the areas and the invariants. Any other count may change."""
        if now is None or now.keys != self.keys:
            raise changed("areas")
        if now.invariants != self.invariants:
            raise changed("invariant totals")


@dataclass(frozen=True)
class Examined:
    """Files after the first pass. They have no `part` or areas if no row of theirs is left."""

    source: Partition
    part: Part | None
    roots: pl.DataFrame
    upper_areas: pl.DataFrame
    tally: Tally
    warnings: list[tuple[str, type[Warning]]]
    conditions_met: set[str]


def examine(reader: Reader, categories: Sequence[pl.Series] | None, files: Partition) -> Examined:
    with working_on(files) as caught:
        met: set[str] = set()
        table = reader.part(files.pieces, categories, met)
        messages = list(caught)
        if isinstance(table, Tally):
            return Examined(files, None, pl.DataFrame(), pl.DataFrame(), table, messages, met)
        part, root = Part.of(files, table, reader.settings), reader.settings.root
        roots, upper = table.keys.areas(root), upper_areas(table.keys, table.counts, root)
        return Examined(files, part, roots, upper, table.tally, messages, met)


@contextmanager
def working_on(source: Source) -> Iterator[list[tuple[str, type[Warning]]]]:
    """Collect the warnings about a part, which may be far from the curator; name it in errors."""
    with _ONE_AT_A_TIME, held_warnings() as caught:
        try:
            yield caught
        except InputError as error:
            raise InputError(f"{label(source)}: {error}") from error


def label(source: Source) -> str:
    return source.name if isinstance(source, Partition) else "the listed areas that are in no file"


def _areas_digest(keys: Keys) -> str:
    """Of the areas alone: which combinations with categories have rows is not public."""
    branches = (children.astype("<i8").tobytes() for children in keys.tree.children)
    names = (
        node.names.gather(node.codes).to_frame().write_csv()
        for node in (*keys.nodes, *keys.overlays)
    )
    return digest([*branches, *map(str.encode, names)])
