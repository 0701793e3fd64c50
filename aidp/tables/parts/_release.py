"""Release a folder of parts: check them all, draw each once, and write the certificate last."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from aidp._errors import InputError
from aidp.privacy.samplers import Sampler
from aidp.tables._prepare import prepare
from aidp.tables.files import (
    Draft,
    Facts,
    add_totals,
    merge_certificates,
    staged,
    table_format,
    write_json,
    write_totals,
)
from aidp.tables.model import warn
from aidp.tables.parts._claim import Claim
from aidp.tables.parts._draw import Draw, Drawing
from aidp.tables.parts._finished_part import (
    MEASUREMENTS,
    SHARED_EXACT,
    SHARED_TOTALS,
    TOTALS,
    FinishedPart,
)
from aidp.tables.parts._first_pass import CheckedParts, ProgressBar, check_unchanged, first_pass
from aidp.tables.parts._input_folder import InputFolder
from aidp.tables.parts._output_folder import OutputFolder
from aidp.tables.parts._part import label
from aidp.tables.parts._resume import (
    CannotResume,
    check_input,
    check_options,
    journal_of,
    options_of,
)
from aidp.tables.parts._workers import Map, workers
from aidp.tables.reading import Reader


@dataclass(frozen=True, kw_only=True)
class FolderRelease:
    """One run. `tell` gets a line for each part; `on_commit` is as for `staged`."""

    source: Path
    reader: Reader
    drawing: Drawing
    folder: OutputFolder
    force: bool
    scheduler: str | None
    progress: ProgressBar
    tell: Callable[[str], None]
    on_commit: Callable[[], None]

    def run(self) -> tuple[CheckedParts, Facts]:
        folder, others = self.folder, list(self.reader.options.domain)
        sampler = Sampler(self.drawing.sampler, self.drawing.seed)
        folder.check_places(self.source, others)
        files = InputFolder(self.source, [*others, folder.path])
        options = options_of(self.reader, self.drawing, folder)
        with folder.held(), ExitStack() as on_failure:
            resuming = False
            if folder.is_unfinished():
                with self._unless_forced():
                    check_options(folder, options)
                    resuming = True
            if not resuming:
                folder.check_unused(force=self.force)
            with workers(self.scheduler) as run:
                table = first_pass(files, self.reader, run, self.progress)
                outlines = [part.outline for part in table.parts]
                calibration = prepare(
                    self.reader.settings, outlines, sampler, measurements=self.drawing.measurements
                )
                check_unchanged(files, table, run)
                claim, journal = folder.take_over(), journal_of(options, table)
                draw = Draw(table.reader, table.categories, calibration, self.drawing, claim.path)
                with claim.guarding():
                    done: dict[str, FinishedPart] = {}
                    if resuming:
                        with self._unless_forced():
                            done = check_input(folder, journal, table, draw, run)
                    if not done:
                        folder.begin(journal)
                    elif len(done) < len(table.parts):
                        self._check_own(None)
                    on_failure.callback(self._warn_of_finished, table, claim)
                    parts = self._draw(table, draw, run, done)
                    check_unchanged(files, table, run)
            with claim.guarding():
                certificate = self._finish(parts, claim)
            on_failure.pop_all()
        return table, certificate

    def _warn_of_finished(self, table: CheckedParts, claim: Claim) -> None:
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
        self, table: CheckedParts, draw: Draw, run: Map, done: dict[str, FinishedPart]
    ) -> dict[str, FinishedPart]:
        parts = table.by_name
        finished = {name: done.get(name) or self.folder.part(name) for name in parts}
        for part in done.values():
            part.collect()
        if done:
            self.tell(f"Resuming: {len(done):,} of {len(parts):,} parts are finished.")
        tasks = [
            (i, name, part) for i, (name, part) in enumerate(parts.items()) if name not in done
        ]
        for count, name in enumerate(run(draw, tasks), start=len(done) + 1):
            finished[name].collect()
            source, target = label(parts[name].source), finished[name].target
            self.tell(f"[{count}/{len(parts)}] {source} -> {target}")
        return finished

    def _finish(self, finished: dict[str, FinishedPart], claim: Claim) -> Facts:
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
        certificate = merge_certificates([part.certificate() for part in parts])
        certificate["parts"] = [part.target.name for part in parts]
        joined = {folder.totals: (SHARED_TOTALS, TOTALS)}
        if folder.measurements:
            joined[folder.measurements] = SHARED_EXACT, MEASUREMENTS
            certificate["measurements"] = folder.measurements.name
        with staged(folder.last, force=True, on_commit=commit) as drafts:
            for path, (above, own) in joined.items():
                shares = (pl.read_parquet(part.file(above), glob=False) for part in parts)
                shared = add_totals(shares, self.reader.settings, str(self.reader.count))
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
