"""Check every part before any noise is drawn, and find what the parts must have in common."""

import decimal
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import polars as pl

from aidp._errors import InputError, TotalWarning
from aidp.tables.measuring import Progress
from aidp.tables.model import GRAND_TOTAL, STD_ERROR, listing, plural, warn
from aidp.tables.parts._input_folder import InputFolder, Partition
from aidp.tables.parts._part import Examined, Part, examine, label, working_on
from aidp.tables.parts._workers import Map
from aidp.tables.reading import (
    Reader,
    Tally,
    changed,
    check_between_files,
    check_matched,
    check_total_of_files,
    crossing_roots,
)

ProgressBar = Callable[[], AbstractContextManager[Progress]]


class SplitRoot(InputError):
    """Two files have rows of one root."""


@dataclass(frozen=True)
class CheckedParts:
    """The parts in the order of their first roots, and how to read them again."""

    reader: Reader
    parts: list[Part]
    categories: list[pl.Series]
    tally: Tally
    partitions: list[Partition]  # those without rows too

    @property
    def by_name(self) -> dict[str, Part]:
        digits = max(5, len(str(len(self.parts))))
        return {f"part-{n:0{digits}}": part for n, part in enumerate(self.parts, start=1)}


def first_pass(
    source: InputFolder, reader: Reader, run: Map, progress: ProgressBar
) -> CheckedParts:
    settings, options = reader.settings, reader.options
    if GRAND_TOTAL in settings.levels[: settings.root]:
        raise InputError(
            f"the level {GRAND_TOTAL!r} has the name of the grand total, so their rows could not "
            "be told apart among the totals; rename that column"
        )
    partitions, as_one = source.partitions(reader), source.as_one_table()
    if settings.root == 0 and len(partitions) > 1:
        if as_one is None:
            raise InputError(
                "an invariant that names no level spans every part, and each part must hold whole "
                "roots; choose invariants at a level whose areas each lie in one file"
            )
        partitions = [as_one]
    reader = reader.for_parts(source.pieces[0])
    try:
        found = _examine_all(partitions, reader, run, progress)
    except SplitRoot:
        if as_one is None:
            raise
        found = _examine_all([as_one], reader, run, progress)
    _repeat_warnings(found)
    tally = _add_tallies([file.tally for file in found])
    if not tally.read:
        raise InputError("the table has no rows")
    check_matched(options.where, {met for file in found for met in file.conditions_met})
    parts = {file.source.name: file.part for file in found if file.part is not None}
    if not parts:
        raise InputError("--where leaves no rows")
    areas = {file.source.name: file.upper_areas for file in found if file.part}
    check_total_of_files(tally, reader.expected(), areas)
    check_between_files(areas, options, reader.subtotal_check)

    categories = _common_categories(list(parts.values()))
    sizes = list(map(len, categories))
    narrow = [f.source for f in found if f.part and list(map(len, f.part.categories)) != sizes]
    for file in run(partial(examine, reader, categories), narrow):
        if file.part is None or file.part.keys != parts[file.source.name].keys:
            raise InputError(f"{file.source.name}: {changed('areas')}")
        parts[file.source.name] = file.part
    whole = [*parts.values(), *_empty_roots(found, categories, reader)]
    whole.sort(key=lambda part: part.first_root)
    _refuse_split_overlays(whole)
    return CheckedParts(reader, whole, categories, tally, [file.source for file in found])


def check_unchanged(source: InputFolder, table: CheckedParts, run: Map) -> None:
    """The folder must still hold the table that the first pass found, and no more."""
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
    parts = {label(part.source): part for part in table.parts}
    again = [each for each in table.partitions if any(p.name in written for p in each.pieces)]
    for file in run(partial(examine, table.reader, table.categories), again):
        with working_on(file.source):
            if file.source.name in parts:
                parts[file.source.name].check_same(file.part)
            elif file.part is not None:
                raise changed("areas")


def _examine_all(
    partitions: Sequence[Partition], reader: Reader, run: Map, progress: ProgressBar
) -> list[Examined]:
    found, hashes = [], []
    with progress() as advance:
        for file in run(partial(examine, reader, None), partitions):
            if file.roots.width:
                own = reader.comparable(file.roots).hash_rows().unique().to_numpy()
                hashes.append((file.source, own))
            found.append(replace(file, roots=pl.DataFrame()) if reader.domain is None else file)
            advance(1, len(partitions))
    if hashes:
        _refuse_split_roots(sorted(hashes, key=lambda pair: pair[0].name), reader)
    return sorted(found, key=lambda file: file.source.name)


def _common_categories(parts: Sequence[Part]) -> list[pl.Series]:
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


def _empty_roots(found: list[Examined], categories: list[pl.Series], reader: Reader) -> list[Part]:
    """One more part, if the domain lists roots that no file has."""
    if reader.domain is None:
        return []
    roots = pl.concat(file.roots for file in found if file.part is not None)
    rest = reader.absent(roots, categories)
    return [Part.of(rest, rest, reader.settings)] if rest else []


def _refuse_split_roots(hashes: list[tuple[Partition, np.ndarray]], reader: Reader) -> None:
    """Roots are remembered by their hashes, and the files that share one are read again."""
    values, times = np.unique(np.concatenate([own for _, own in hashes]), return_counts=True)
    for value in values[times > 1]:
        for pair in combinations((files for files, own in hashes if value in own), 2):
            first, second = (reader.comparable(examine(reader, None, p).roots) for p in pair)
            shared = first.join(second, on=first.columns, how="semi", nulls_equal=True)
            if not shared.is_empty():
                root = [key for key in shared.sort(first.columns).row(0) if key is not None]
                raise SplitRoot(
                    f"{first.columns[len(root) - 1]} {listing(root)} is split between "
                    f"{pair[0].name} and {pair[1].name}. Each part must hold whole roots: put "
                    "these rows in one file, or choose an invariant lower down."
                )


def _refuse_split_overlays(parts: Sequence[Part]) -> None:
    homes: dict[tuple[str, str], Part] = {}
    for part in parts:
        for names in part.overlays:
            for key in filter(None, names):
                if (home := homes.setdefault((names.name, key), part)) is not part:
                    places = f"{label(home.source)} and {label(part.source)}"
                    raise crossing_roots(key, names.name, places)


def _repeat_warnings(files: Sequence[Examined]) -> None:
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
    return Tally(sum(t.read for t in tallies), sum(t.dropped for t in tallies), total)
