"""Check a table before any noise is drawn, and find what its parts must have in common."""

import decimal
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.model import (
    GRAND_TOTAL,
    STD_ERROR,
    Caveat,
    Map,
    ProgressBar,
    Provenance,
    held_warnings,
    limits,
    listing,
    plural,
    warn,
)
from aidp.tables.reading._folder import InputFolder, Partition
from aidp.tables.reading._parts import CheckedTable, Digests, Part, Summarise, Warnings, working_on
from aidp.tables.reading._reader import Reader, Table, changed
from aidp.tables.reading._request import Request
from aidp.tables.reading.cells import Tally, crossing_roots
from aidp.tables.reading.checks import check_between_files, check_total, upper_areas
from aidp.tables.reading.layout import check_matched

_FOLLOWS_THE_FILES = Caveat(
    "the parts follow the input's numbered files, so which areas share a part is not protected",
    "if areas were put in files by their keys alone, all is well, and other names for the files "
    "end this warning",
)


class Frame(NamedTuple):
    """Whatever was passed as a frame, even if it is a path."""

    data: Any


def first_pass(
    source: Frame | Path | InputFolder,
    request: Request,
    summarise: Summarise,
    run: Map,
    bar: ProgressBar,
) -> CheckedTable:
    reader = Reader(request)
    if isinstance(source, InputFolder):
        return _check_folder(source, reader, summarise, run, bar)
    table = reader.file(source) if isinstance(source, Path) else reader.frame(source.data)
    part = Part.of(table, reader, summarise)
    caveats = list(_caveats(request, table.provenance))
    return CheckedTable([part], table.keys.categories, table.tally, caveats, reader)


def _caveats(request: Request, provenance: Provenance) -> Iterator[Caveat]:
    unlisted = [key for key, source in provenance.keys_from.items() if source == "table"]
    if request.lists and unlisted:
        yield Caveat(
            f"no list of the domain has {listing(unlisted)}, so those keys are taken from the "
            "table and published as they are",
            "it must have all of them, however few people they hold"
            + ". A list of areas needs every level" * (request.settings.levels[0] in unlisted),
        )
    if request.options.id is not None and request.settings.kind_of_neighbours == "swap":
        yield Caveat(
            "two rows that trade totals are hidden only if --id keeps both, as the exact totals "
            "count the rows kept",
            "the guarantee for swaps holds for the capped table",
            voids=True,
        )


class _SplitRoot(InputError):
    """Two files have rows of one root."""


class _Placed(NamedTuple):
    """A part of a folder, with the keys by which it is compared with the others."""

    part: Part
    first_root: tuple[str, ...]
    categories: list[pl.Series]
    overlays: list[pl.Series]
    provenance: Provenance


@dataclass(frozen=True)
class _Examined:
    """Files after one reading. They make no part if no row of theirs is left."""

    source: Partition
    tally: Tally
    warnings: Warnings
    conditions_met: set[str]
    placed: _Placed | None = None
    roots: pl.DataFrame = field(default_factory=pl.DataFrame)
    upper_areas: pl.DataFrame = field(default_factory=pl.DataFrame)

    @property
    def digests(self) -> Digests:
        return self.placed.part.digests if self.placed else Digests()


@dataclass(frozen=True)
class _Examiner:
    """The task for each partition. It may run elsewhere, and returns no protected count."""

    reader: Reader
    summarise: Summarise
    categories: Sequence[pl.Series] | None = None

    def __call__(self, source: Partition) -> _Examined:
        with working_on(source.name) as caught:
            met: set[str] = set()
            table = self.reader.part(source.files, self.categories, met)
            if isinstance(table, Tally):
                return _Examined(source, table, list(caught), met)
            root, messages = self.reader.request.settings.root, list(caught)
            roots, upper = table.keys.areas(root), upper_areas(table.keys, table.counts, root)
            placed = self.place(table, source, source.name)
            return _Examined(source, table.tally, messages, met, placed, roots, upper)

    def place(self, table: Table, source: Partition | Table, label: str) -> _Placed:
        keys, reader = table.keys, self.reader
        summary = Part.of(table, reader, self.summarise).summary
        first_root = keys.areas(reader.request.settings.root).head(1).rows()
        return _Placed(
            Part(summary, source, label, Digests.of(table, reader)),
            tuple(key or "" for row in first_root for key in row),
            keys.categories,
            [overlay.names for overlay in keys.overlays],
            table.provenance,
        )


def _check_folder(
    source: InputFolder, reader: Reader, summarise: Summarise, run: Map, bar: ProgressBar
) -> CheckedTable:
    settings = reader.request.settings
    if GRAND_TOTAL in settings.levels[: settings.root]:
        raise InputError(
            f"the level {GRAND_TOTAL!r} has the name of the grand total, so their rows could not "
            "be told apart among the totals; rename that column"
        )
    partitions, as_one = source.partitions(reader), source.as_one_table()
    is_divisible = settings.root > 0 or len(partitions) == 1
    if as_one is None and not is_divisible:
        raise InputError(
            "an invariant that names no level spans every part, and each part must hold whole "
            "roots; choose invariants at a level whose areas each lie in one file"
        )
    examine = _Examiner(reader.for_parts(source.files[0]), summarise)
    check = partial(_check_parts, source, reader.request, examine, run, bar)
    if as_one is None or len(partitions) == 1:
        return check(partitions)
    # Where a writer cuts numbered files depends on the counts, so they are one table if they fit.
    table = None
    with held_warnings() as caught, suppress(_SplitRoot):
        table = check(partitions) if is_divisible else None
    if table is None or (_fits_one_part(table) and not source.keeps_division):
        return check([as_one])
    for message, kind in caught:
        warn(message, kind)
    return replace(table, caveats=[*table.caveats, _FOLLOWS_THE_FILES])


def _fits_one_part(table: CheckedTable) -> bool:
    """By the limits that one part would meet, so that no cut of the files changes the answer."""
    in_files = [p.summary.facts.sizes for p in table.parts if isinstance(p._source, Partition)]
    cells, counts = sum(sizes[-1] for sizes in in_files), sum(map(sum, in_files))
    return max(cells, table.tally.read) <= limits.MAX_ROWS and (
        counts <= limits.MAX_MARGINAL_COUNTS or not table.categories
    )


def _check_parts(
    source: InputFolder,
    request: Request,
    examine: _Examiner,
    run: Map,
    bar: ProgressBar,
    partitions: Sequence[Partition],
) -> CheckedTable:
    found = _examine_all(partitions, examine, run, bar)
    _repeat_warnings(found)
    tally = _add_tallies([file.tally for file in found])
    if not tally.read:
        raise InputError("the table has no rows")
    request.check_sizes(tally)
    check_matched(request.options.where, {met for file in found for met in file.conditions_met})
    placed = {file.source.name: file.placed for file in found if file.placed}
    if not placed:
        raise InputError("--where leaves no rows")
    areas = {file.source.name: file.upper_areas for file in found if file.placed}
    check_total(tally, request.expected_total, areas)
    check_between_files(areas, request.options, request.subtotal_check)

    categories = _common_categories(list(placed.values()))
    examine, sizes = replace(examine, categories=categories), list(map(len, categories))
    narrow = [f.source for f in found if f.placed and list(map(len, f.placed.categories)) != sizes]
    for file in run(examine, narrow):
        if not file.placed or file.digests.keys != placed[file.source.name].part.digests.keys:
            raise InputError(f"{file.source.name}: {changed('areas')}")
        placed[file.source.name] = file.placed
    whole = list(placed.values())
    if rest := _empty_roots(found, categories, examine.reader):
        whole.append(examine.place(rest, rest, "the listed areas that are in no file"))
        tally = _add_tallies([tally, rest.tally])
    whole.sort(key=lambda each: each.first_root)
    _refuse_split_overlays(whole)
    digests = {name: each.part.digests for name, each in placed.items()}
    read = [(file.source, digests.get(file.source.name, Digests())) for file in found]
    unchanged = partial(_check_unchanged, source, read, examine)
    caveats = list(_caveats(request, next(iter(placed.values())).provenance))
    parts = [each.part for each in whole]
    return CheckedTable(parts, categories, tally, caveats, examine.reader, unchanged)


def _check_unchanged(
    source: InputFolder, read: list[tuple[Partition, Digests]], examine: _Examiner, run: Map
) -> None:
    arrived, gone, written = source.changes()
    if arrived:
        raise InputError(
            f"{listing(arrived, most=3)} arrived in {source.path} during the release, and would "
            "be left out. Run the command again once the input is complete, or move that away."
        )
    if gone:
        warn(
            f"{listing(gone, most=3)} left {source.path} during the release, but is part of it",
            TotalWarning,
        )
    before = {partition.name: digests for partition, digests in read}
    again = [each for each, _ in read if any(file.name in written for file in each.files)]
    for file in run(examine, again):
        with working_on(file.source.name):
            before[file.source.name].check_same(file.digests)


def _examine_all(
    partitions: Sequence[Partition], examine: _Examiner, run: Map, bar: ProgressBar
) -> list[_Examined]:
    found, hashes, reader = [], [], examine.reader
    with bar("Checking the parts") as advance:
        for file in run(examine, partitions):
            if file.roots.width:
                own = reader.comparable(file.roots).hash_rows().unique().to_numpy()
                hashes.append((file.source, own))
            is_listed = reader.domain.areas is not None
            found.append(file if is_listed else replace(file, roots=pl.DataFrame()))
            advance(1, len(partitions))
    if hashes:
        _refuse_split_roots(sorted(hashes, key=lambda pair: pair[0].name), examine)
    return sorted(found, key=lambda file: file.source.name)


def _common_categories(parts: Sequence[_Placed]) -> list[pl.Series]:
    """Files that spell a category in two ways would split it, so any difference is pointed out."""
    common = []
    for own in zip(*(part.categories for part in parts), strict=True):
        names, files = pl.concat(own).value_counts(name=STD_ERROR).sort(pl.first())  # no key's name
        if (rare := names.filter(files < len(parts))).len():
            warn(
                f"only some of the files have the categories {listing(rare)} of {names.name!r}; "
                "the others get zeros for them",
                TotalWarning,
            )
        common.append(names)
    return common


def _empty_roots(
    found: list[_Examined], categories: list[pl.Series], reader: Reader
) -> Table | None:
    """One more part, if the domain lists roots that no file has."""
    rest = reader.absent(pl.concat(f.roots for f in found if f.placed), categories)
    if rest and reader.options.signed:
        root = rest.keys.areas(reader.request.settings.root).row(0)
        raise InputError(
            f"the listed area {listing(filter(None, root))} is in no file. With --signed, a part "
            "for such areas would show that they are empty, which a total of zero does not. Give "
            "each of them a row, with the value 0, in the file where it belongs"
        )
    return rest


def _refuse_split_roots(hashes: list[tuple[Partition, np.ndarray]], examine: _Examiner) -> None:
    """Roots are remembered by their hashes, and the files that share one are read again."""
    values, times = np.unique(np.concatenate([own for _, own in hashes]), return_counts=True)
    for value in values[times > 1]:
        for pair in combinations((files for files, own in hashes if value in own), 2):
            first, second = (examine.reader.comparable(examine(p).roots) for p in pair)
            shared = first.join(second, on=first.columns, how="semi", nulls_equal=True)
            if not shared.is_empty():
                root = [key for key in shared.sort(first.columns).row(0) if key is not None]
                raise _SplitRoot(
                    f"{first.columns[len(root) - 1]} {listing(root)} is split between "
                    f"{pair[0].name} and {pair[1].name}. Each part must hold whole roots: put "
                    "these rows in one file, or choose an invariant lower down."
                )


def _refuse_split_overlays(parts: Sequence[_Placed]) -> None:
    homes: dict[tuple[str, str], Part] = {}
    for part, _, _, overlays, _ in parts:
        for names in overlays:
            for key in filter(None, names):
                if (home := homes.setdefault((names.name, key), part)) is not part:
                    places = f"{home.label} and {part.label}"
                    raise crossing_roots(key, names.name, places)


def _repeat_warnings(files: Sequence[_Examined]) -> None:
    """Raise the files' warnings here, each once."""
    places = defaultdict(list)
    for file in files:
        for warning in dict.fromkeys(file.warnings):
            places[warning].append(file.source.name)
    for (message, kind), (first, *others) in places.items():
        more = f" (and {plural(len(others), 'more file')})" if others else ""
        warn(f"{first}{more}: {message}", kind)


def _add_tallies(tallies: Sequence[Tally]) -> Tally:
    totals = [tally.total for tally in tallies if tally.total is not None]
    with decimal.localcontext(prec=decimal.MAX_PREC):
        total = sum(totals) if totals else None
    of_files = [tally.added_categories for tally in tallies if tally.kept]
    return Tally(
        sum(tally.read for tally in tallies),
        sum(tally.dropped for tally in tallies),
        total,
        added_areas=sum(tally.added_areas for tally in tallies),
        added_categories=frozenset.intersection(*of_files) if of_files else frozenset(),
        negative=math.fsum(tally.negative for tally in tallies),
    )
