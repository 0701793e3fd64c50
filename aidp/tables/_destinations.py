"""Where the release of a single table goes. `parts` has the destination of a folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from aidp.tables._pipeline import Destination, Job, Publisher, Reservation
from aidp.tables._published import Release
from aidp.tables.files import Facts, OutputFiles
from aidp.tables.model import Map
from aidp.tables.reading import CheckedTable


class InMemory(Destination):
    release: Release
    _needs_totals = True

    def fill(self, job: Job, table: CheckedTable, publisher: Publisher, run: Map) -> Facts:
        (part,), sampler = table.parts, job.drawing.new_sampler()
        with job.bar("Measuring") as progress:
            self.release = publisher.publish(part, sampler, progress, totals=self._needs_totals)
        return self.release.certificate


class ToFiles(InMemory):
    def __init__(self, files: OutputFiles) -> None:
        self._files, self._needs_totals = files, files.totals is not None

    @contextmanager
    def reserved(self, job: Job, *, dry_run: bool) -> Iterator[Reservation]:
        assert isinstance(job.source, Path)
        sources = [job.source, *job.request.options.domain]
        if dry_run:
            self._files.check(sources)
            yield Reservation()
            return
        with self._files.staged(sources) as write:
            yield Reservation()
            done = self.release
            write(done.table, done.totals, done.measurements, done.certificate)
