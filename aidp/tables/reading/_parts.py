"""A table as a list of checked parts. A file or a frame is a table of one part."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from aidp._digests import digest
from aidp._errors import InputError
from aidp.tables.model import (
    Caveat,
    Map,
    Marginal,
    Marginals,
    PublicSummary,
    TableShape,
    held_warnings,
)
from aidp.tables.reading._folder import Partition
from aidp.tables.reading._reader import Reader, Table, changed
from aidp.tables.reading.cells import Tally

# It gets the invariant totals and those of the roots, unless only the keys were read.
Summarise = Callable[[TableShape, Marginals | None], PublicSummary]
Warnings = list[tuple[str, type[Warning]]]

# One part may need most of the process's memory.
_ONE_AT_A_TIME = threading.Lock()


class Digests(NamedTuple):
    """Of a part's areas and of its exact totals. The calibration rests on these.

    They are empty for files of which no row is left.
    """

    keys: str = ""
    invariants: str = ""

    @classmethod
    def of(cls, table: Table, reader: Reader) -> "Digests":
        # Of the areas alone: which combinations with categories have rows is not public.
        keys, counts, invariants = table.keys, table.counts, reader.request.settings.invariants
        branches = [children.astype("<i8").tobytes() for children in keys.tree.children]
        names = [
            node.names.gather(node.codes).to_frame().write_csv().encode()
            for node in (*keys.nodes, *keys.overlays)
        ]
        totals = [counts.of(m).astype("<f8").tobytes() for m in invariants] if counts else []
        return cls(digest([*branches, *names]), digest(totals))

    def check_same(self, now: "Digests") -> None:
        """Any other count may change while a release runs."""
        if now.keys != self.keys:
            raise changed("areas")
        if now.invariants != self.invariants:
            raise changed("invariant totals")


@dataclass(frozen=True)
class Part:
    """What is public of a part. Only those of a folder have a `label` for messages, and digests."""

    summary: PublicSummary
    _source: Partition | Table
    label: str | None = None
    digests: Digests = Digests()  # noqa: RUF009

    @classmethod
    def of(cls, table: Table, reader: Reader, summarise: Summarise) -> "Part":
        settings, counts = reader.request.settings, table.counts
        public = [*settings.invariants, Marginal(settings.root)]
        totals = {m: counts.of(m) for m in public} if counts else None
        return cls(summarise(table.keys.table, totals), table)


@dataclass(frozen=True)
class CheckedTable:
    """The parts in the order of their first roots, with the categories that they all get.

    `check_unchanged` refuses an input that no longer holds this table, or now holds more.
    """

    parts: list[Part]
    categories: list[pl.Series]
    tally: Tally
    caveats: list[Caveat]
    _reader: Reader
    check_unchanged: Callable[[Map], None] = lambda run: None


@dataclass(frozen=True)
class PartOpener:
    """The way from a checked part to its counts. It may travel to another machine."""

    reader: Reader
    categories: list[pl.Series]

    @classmethod
    def of(cls, table: CheckedTable) -> "PartOpener":
        return cls(table._reader, table.categories)

    def open(self, part: Part) -> Table:
        if isinstance(part._source, Table):
            return part._source
        table = self.reader.part(part._source.files, self.categories, set())
        if isinstance(table, Tally):
            raise changed("areas")
        part.digests.check_same(Digests.of(table, self.reader))
        return table


@contextmanager
def working_on(label: str | None) -> Iterator[Warnings]:
    """Collect the warnings about a part, which may be far from the curator; name it in errors."""
    if label is None:
        yield []
        return
    with _ONE_AT_A_TIME, held_warnings() as caught:
        try:
            yield caught
        except InputError as error:
            raise InputError(f"{label}: {error}") from error
