"""The files of the release of a single table, which appear together or not at all."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import polars as pl

from aidp._errors import InputError
from aidp.tables.files._certificate import Facts
from aidp.tables.files._formats import table_format, write_json, write_table
from aidp.tables.files._staging import Draft, check_targets, staged

# It takes the table, the totals, any measurements and the certificate.
Writer = Callable[[pl.DataFrame, pl.DataFrame, pl.DataFrame | None, Facts], None]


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

    @contextmanager
    def staged(self, sources: Sequence[Path] = ()) -> Iterator[Writer]:
        # The table comes last, so that it never stands without its certificate.
        order = self.paths[::-1]
        with staged(order, sources=sources, force=self.force, on_commit=self.on_commit) as drafts:
            yield partial(self._write, drafts)

    def _write(
        self,
        drafts: dict[Path, Draft],
        table: pl.DataFrame,
        totals: pl.DataFrame,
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
    """A certificate as it is stored: with the names of the files that lie beside it."""
    names: Facts = {"parts": [part.name for part in parts]} if parts else {}
    return certificate | names | ({"measurements": measurements.name} if measurements else {})


def check_writable(paths: Iterable[Path]) -> None:
    for path in paths:
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
