"""Release a table into a folder: draw each part once, and write the certificate last."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from importlib.metadata import version
from pathlib import Path

import polars as pl

from aidp._errors import InputError
from aidp.tables._pipeline import Destination, Job, Publisher, Reservation
from aidp.tables.files import (
    Draft,
    Facts,
    add_totals,
    merge_certificates,
    naming_files,
    staged,
    table_format,
    write_json,
    write_totals,
)
from aidp.tables.measuring import Guarantee
from aidp.tables.model import Map, warn
from aidp.tables.parts._claim import Claim
from aidp.tables.parts._draw import draw
from aidp.tables.parts._finished_part import (
    MEASUREMENTS,
    SHARED_EXACT,
    SHARED_TOTALS,
    TOTALS,
    FinishedPart,
)
from aidp.tables.parts._output_folder import OutputFolder
from aidp.tables.parts._resume import (
    CannotResume,
    by_name,
    check_input,
    check_options,
    is_divided_by_files,
    journal_of,
    options_of,
)
from aidp.tables.reading import CheckedTable, Part


@dataclass(kw_only=True)
class ToFolder(Destination):
    """One run. `tell` gets a line for each part; `on_commit` is as for `staged`."""

    folder: OutputFolder
    force: bool
    tell: Callable[[str], None]
    on_commit: Callable[[], None]
    _resuming: bool = field(default=False, init=False)

    @contextmanager
    def reserved(self, job: Job, *, dry_run: bool) -> Iterator[Reservation]:
        folder = self.folder
        assert isinstance(job.source, Path)
        folder.check_places(job.source, job.request.options.domain)
        with nullcontext() if dry_run else folder.held():
            if folder.is_unfinished():
                with self._unless_forced():
                    check_options(folder, options_of(job, folder))
                    self._resuming = True
            if not self._resuming:
                folder.refuse_just_finished(tidy=not dry_run)
                folder.check_unused(force=self.force)
            if dry_run:
                folder.check_writable()
            yield Reservation([folder.path], self._resuming and is_divided_by_files(folder))

    def rehearse(self, job: Job, table: CheckedTable, publisher: Publisher, run: Map) -> None:
        self._kept(job, table, publisher, run)

    def fill(self, job: Job, table: CheckedTable, publisher: Publisher, run: Map) -> Facts:
        table.check_unchanged(run)
        claim = self.folder.take_over()
        with ExitStack() as on_failure, claim.guarding():
            if not (done := self._kept(job, table, publisher, run)):
                self.folder.begin(journal_of(options_of(job, self.folder), table))
            on_failure.callback(self._warn_of_finished, table, claim)
            parts = self._draw(by_name(table), partial(draw, publisher, claim.path), run, done)
            table.check_unchanged(run)
            certificate = self._finish(parts, claim, publisher.guarantee)
            on_failure.pop_all()
        return certificate

    def _kept(
        self, job: Job, table: CheckedTable, publisher: Publisher, run: Map
    ) -> dict[str, FinishedPart]:
        """The parts that an earlier run finished, if this one carries on from it."""
        done = {}
        if self._resuming:
            journal = journal_of(options_of(job, self.folder), table)
            with self._unless_forced():
                done = check_input(self.folder, journal, table, publisher, run)
        if 0 < len(done) < len(table.parts):
            self._check_own(None)
        return done

    def _warn_of_finished(self, table: CheckedTable, claim: Claim) -> None:
        if claim.path.is_dir() and (done := len(self.folder.finished())):
            kept = f"{done:,} of {len(table.parts):,} parts are finished and kept"
            warn(f"{kept}; the same command resumes")

    @contextmanager
    def _unless_forced(self) -> Iterator[None]:
        """--force resumes too, where it can: it is often left in a command that is run again."""
        try:
            yield
        except CannotResume:
            if not self.force:
                raise

    def _draw(
        self,
        parts: dict[str, Part],
        task: Callable[[tuple[int, str, Part]], str],
        run: Map,
        done: dict[str, FinishedPart],
    ) -> dict[str, FinishedPart]:
        finished = {name: done.get(name) or self.folder.part(name) for name in parts}
        for part in done.values():
            part.collect()
        if done:
            self.tell(f"Resuming: {len(done):,} of {len(parts):,} parts are finished.")
        tasks = [
            (i, name, part) for i, (name, part) in enumerate(parts.items()) if name not in done
        ]
        for count, name in enumerate(run(task, tasks), start=len(done) + 1):
            finished[name].collect()
            source, target = parts[name].label, finished[name].target
            self.tell(f"[{count}/{len(parts)}] {source} -> {target}")
        return finished

    def _finish(
        self, finished: dict[str, FinishedPart], claim: Claim, guarantee: Guarantee
    ) -> Facts:
        folder, parts = self.folder, list(finished.values())

        def verify() -> None:
            folder.check_parts(list(finished))
            for part in parts:
                part.verify()

        def commit() -> None:
            verify()  # again, since the totals may have taken a while
            self._check_own(drafts)
            claim.check()
            self.on_commit()

        verify()
        # An earlier version may have drawn some parts, and it knew less of the guarantee.
        current = {"aidp_version": version("aidp"), **guarantee.qualifications()}
        certificate = merge_certificates([part.certificate() | current for part in parts])
        certificate = naming_files(certificate, folder.measurements, [p.target for p in parts])
        joined = {folder.totals: (SHARED_TOTALS, TOTALS)}
        if folder.measurements:
            joined[folder.measurements] = SHARED_EXACT, MEASUREMENTS
        with staged(folder.last, force=True, on_commit=commit) as drafts:
            for path, (above, own) in joined.items():
                shares = (pl.read_parquet(part.file(above), glob=False) for part in parts)
                shared = add_totals(shares, guarantee.calibration.settings, certificate["count"])
                with drafts[path].open() as file:
                    write_totals(shared, [p.file(own) for p in parts], file, table_format(path))
            with drafts[folder.certificate].open() as file:
                write_json(certificate, file)
        folder.close()
        return certificate

    def _check_own(self, drafts: dict[Path, Draft] | None) -> None:
        """A run that was stopped at the very end may have written the same files already."""
        for path in () if self.force else self.folder.last:
            if os.path.lexists(path) and not (drafts and drafts[path].matches_target()):
                raise InputError(
                    f"{path} already exists, and is not this release's. Move it away, or give "
                    "--force to replace it; either way the finished parts are kept."
                )
