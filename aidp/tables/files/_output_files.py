"""The files of the release of a single table, which appear together or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.files._certificate import Certificate, Facts
from aidp.tables.files._formats import (
    TABLE_SUFFIXES,
    columns_of,
    count_rows,
    read_json,
    read_released,
    table_format,
    write_json,
    write_table,
)
from aidp.tables.files._loading import PublishedFiles, measurements_beside
from aidp.tables.files._staging import Draft, check_targets, staged
from aidp.tables.files._table import numbers
from aidp.tables.files._totals import totals_of_parts
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, warn
from aidp.tables.reading import panics_unprinted

# It takes the table, any totals, any measurements and the certificate.
Writer = Callable[[pl.DataFrame, pl.DataFrame | None, pl.DataFrame | None, Facts], None]


@dataclass(frozen=True, kw_only=True)
class OutputFiles:
    """The certificate goes beside the table by default. `on_commit` is as for `staged`."""

    table: Path
    totals: Path | None = None
    measurements: Path | None = None
    certificate: Path | None = None
    force: bool = False
    on_commit: Callable[[], None] = lambda: None

    @property
    def paths(self) -> list[Path]:
        """The certificate is the last."""
        tables = [self.table, *filter(None, [self.totals, self.measurements])]
        for path in tables:
            table_format(path)
        return [*tables, self.certificate or self.table.with_suffix(".json")]

    def check(self, sources: Sequence[Path]) -> None:
        """The refusals of `staged`, without a write."""
        *tables, certificate = self.paths
        check_targets([certificate, *tables], sources, force=self.force)
        check_writable([certificate, *tables])
        warn_of_old_files(old_files(self.table, certificate, but=self.paths))

    @contextmanager
    def staged(self, sources: Sequence[Path] = ()) -> Iterator[Writer]:
        # The table comes last, so that it never stands without its certificate.
        order = self.paths[::-1]
        with staged(order, sources=sources, force=self.force, on_commit=self.on_commit) as drafts:
            old = old_files(self.table, order[0], but=order)
            yield partial(self._write, drafts)
        warn_of_old_files(old)

    def _write(
        self,
        drafts: dict[Path, Draft],
        table: pl.DataFrame,
        totals: pl.DataFrame | None,
        measurements: pl.DataFrame | None,
        certificate: Facts,
    ) -> None:
        frames = (self.table, table), (self.totals, totals), (self.measurements, measurements)
        for path, frame in frames:
            if path is not None and frame is not None:
                with drafts[path].open() as file:
                    write_table(frame, file, table_format(path))
        with drafts[self.paths[-1]].open() as file:
            write_json(naming_files(certificate, self.measurements), file)


def naming_files(
    certificate: Facts, measurements: Path | None, parts: Sequence[Path] = ()
) -> Facts:
    """A certificate as it is stored: it names the files that lie beside it, and no others."""
    facts = {
        name: certificate[name] for name in certificate if name not in ("parts", "measurements")
    }
    if parts:
        facts["parts"] = [part.name for part in parts]
    if measurements:
        facts["measurements"] = measurements.name
    elif "checksum" in facts:
        facts["checksum"] = {k: v for k, v in facts["checksum"].items() if k != "measurements"}
    return facts


def old_files(table: Path, certificate: Path, *, but: Sequence[Path]) -> list[Path]:
    """The files of the release that is about to be replaced, other than those named in `but`.

    They are sought beside its table and its certificate. That names the measurements, while the
    totals, and a table in the other format, are known by their values.
    """
    try:
        facts = Certificate(read_json(certificate))
    except InputError:
        return []
    replaced, found = {path.resolve() for path in but}, []
    measurements = measurements_beside(facts, certificate, table)
    if measurements and measurements.resolve() not in replaced:
        found.append(measurements)
        replaced.add(measurements.resolve())
    folders = {
        table.parent.resolve(): table.parent,
        certificate.parent.resolve(): certificate.parent,
    }
    if table.is_dir():  # what stays in a folder of parts has a warning of its own
        folders.pop(table.resolve(), None)
        found = [path for path in found if path.parent.resolve() != table.resolve()]
    others = [
        path
        for folder in folders.values()
        for path in sorted(folder.glob("*"))
        if path.suffix.lower() in TABLE_SUFFIXES
        and path.is_file()
        and path.resolve() not in replaced
    ]
    totals = [path for path in others if _looks_like_totals(path, facts)]
    twins = [path for path in others if path.stem == table.stem and path not in totals]
    for path in [*twins, *([table] if totals else [])]:
        with suppress(InputError):
            release = PublishedFiles(path, certificate)
            if totals:
                own = totals_of_parts(release.parts(), facts.count)[facts.count]
                found += [each for each in totals if _has_values(each, own)]
            found += [path] * (path in twins)
    return sorted(set(found))


def warn_of_old_files(paths: Sequence[Path]) -> None:
    if paths:
        warn(
            f"the earlier release leaves behind {', '.join(map(str, paths))}. Delete what is left, "
            "and never publish it with the new files: two draws spend the budget twice",
            PrivacyWarning,
        )


def _looks_like_totals(path: Path, certificate: Certificate) -> bool:
    with suppress(InputError), panics_unprinted():  # it may be anybody's file
        return {SUMMARY_LEVEL, certificate.count, STD_ERROR} <= set(columns_of(path))
    return False


def _has_values(path: Path, expected: pl.Series) -> bool:
    with suppress(InputError):
        if count_rows(path) == len(expected):
            values = np.sort(numbers(read_released(path)[expected.name]))
            return np.allclose(values, expected.sort(), rtol=1e-12, atol=1e-6)
    return False


def check_writable(paths: Iterable[Path]) -> None:
    for path in paths:
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
