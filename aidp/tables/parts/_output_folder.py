"""The output folder of a table in parts, through which only one draw of each part can pass.

Until the release is complete, the folder has a hidden one:

    .unfinished/journal.json      the options, and a digest of the keys
    .unfinished/drafts-…/…/       a run's claim, and in it a folder for each draw in progress
    .unfinished/part-00001/       a finished part's totals and certificate, and its files' digests

A draw counts from the moment that its draft is renamed to its part. A folder cannot be renamed
onto one that has files, so the first draw stands and any other is thrown away.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from aidp._digests import stamp
from aidp._errors import InputError, PrivacyWarning
from aidp.tables.files import (
    TABLE_SUFFIXES,
    Draft,
    check_targets,
    check_writable,
    durable,
    old_files,
    remove_drafts,
    reporting,
    sync_folder,
    table_format,
    warn_of_old_files,
    write_json,
)
from aidp.tables.model import listing, warn
from aidp.tables.parts._claim import Claim, locked
from aidp.tables.parts._finished_part import JOURNAL, FinishedPart, damaged, read_json
from aidp.tables.reading import is_read_from

_TOTALS_FILE, _CERTIFICATE_FILE = "totals.parquet", "certificate.json"
_PART_FILE = re.compile(r"part-[0-9]{5,}\.parquet")


class OutputFolder:
    """The files in `last` are written after the parts, in that order, and may lie elsewhere."""

    def __init__(
        self,
        path: Path,
        totals: Path | None,
        certificate: Path | None,
        measurements: Path | None = None,
    ) -> None:
        self.path = path
        self.totals = totals or path / _TOTALS_FILE
        self.certificate = certificate or path / _CERTIFICATE_FILE
        self.measurements = measurements
        self.last = [self.totals, *filter(None, [measurements]), self.certificate]
        self._work = path.absolute() / ".unfinished"
        self._journal = self._work / JOURNAL
        self._claim: Claim | None = None

    def check_places(self, source: Path, other_inputs: Sequence[Path]) -> None:
        for table in self.last[:-1]:
            table_format(table)
        if self.path.suffix.lower() in TABLE_SUFFIXES or self.path.is_file():
            raise InputError(f"the input is a folder, so the output must be one, not {self.path}")
        if any(is_read_from(source, path) for path in (self.path, *(p.parent for p in self.last))):
            raise InputError(f"no output may go into {source}, where it would be read as a part")
        for path in self.last:
            if _PART_FILE.fullmatch(path.name):
                raise InputError(f"{path} is named like a part; choose another name")
        check_targets(self.last, other_inputs, force=True)

    def check_writable(self) -> None:
        """What `held` finds out by writing."""
        places = [*self.last, self.path / "part"]
        if not self.path.is_dir():  # the release would make it
            places = [self.path if path.parent == self.path else path for path in places]
        check_writable(places)

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, where locks work. If no part gets finished, nothing is left."""
        is_new = not self.path.is_dir()
        with reporting(self.path):
            self.path.mkdir(exist_ok=True)
        with locked(self.path), ExitStack() as cleanup:
            try:
                self._found = self._state()
                for path in self.last:  # a place that cannot be written must cost no budget
                    Draft(path, self.certificate, cleanup)
                self._check_strangers()
                yield
            finally:
                with suppress(OSError, InputError):
                    self._leave()
                if is_new:
                    with suppress(OSError):
                        self.path.rmdir()

    def take_over(self) -> Claim:
        """Stop any other run. What was decided from the folder at the start must still hold."""
        self._check_as_found()
        with reporting(self.path):
            claim = Claim(self._work)
            try:
                claim.dismiss_others()
                remove_drafts(self.last, anywhere_in=self.path)
                self._check_as_found()
            except BaseException:
                claim.give_up()
                raise
        self._claim = claim
        return claim

    def is_unfinished(self) -> bool:
        return self._journal.exists() and bool(self.finished())

    def journal(self) -> dict[str, Any]:
        return read_json(self._journal, aidp_version=str, options=dict, keys=str)

    def refuse_just_finished(self, *, tidy: bool) -> None:
        """A run that was killed as it cleared up looks like a failure, but must not be redrawn."""
        is_complete = self.certificate.exists() and self._part_files()
        if self._journal.exists() or not (is_complete and self._work.exists()):
            return
        if tidy:
            self.take_over()
            self.close()
        raise InputError(
            f"{self.path} holds a complete release, whose run was stopped while it cleared up. "
            "Publish that one: to draw again would spend the budget again."
        )

    def check_unused(self, *, force: bool) -> None:
        check_targets([*reversed(self.last), *self._part_files()[:1]], (), force=force)

    def begin(self, journal: dict[str, Any]) -> None:
        """Remove any earlier release, its certificate first, and start another."""
        claim = self._claim
        assert claim is not None
        with claim.guarding(), reporting(self.path):
            self._check_leftovers()
            self._check_elsewhere()
            warn_of_old_files(old_files(self.path, self.certificate, but=self.last))
            self._forget()
            for path in [*reversed(self.last), *self._part_files()]:
                claim.remove(path)
            with durable(claim.path / JOURNAL, self._journal) as file:
                write_json(journal, file)
            (claim.path / JOURNAL).rename(self._journal)
        sync_folder(self._work)
        sync_folder(self.path)

    def finished(self) -> list[str]:
        return sorted(path.name for path in self._work.glob("part-*"))

    def part(self, name: str) -> FinishedPart:
        return FinishedPart(self._work / name, self.path / f"{name}.parquet")

    def check_parts(self, expected: Sequence[str]) -> None:
        """Nothing may pass for a part but those that were drawn."""
        finished = set(self.finished())
        for name in sorted(finished.difference(expected)):
            raise damaged(self._work / name)
        for path in self._part_files():
            if path.stem not in expected:
                raise _stranger(path)
            if path.stem not in finished:
                raise damaged(self._work / path.stem)
        self._check_strangers()

    def close(self) -> None:
        """The release is complete, so a failure here is none of the run's."""
        assert self._claim is not None
        with suppress(OSError, InputError):
            self._claim.renew()  # else a late worker could draw a forgotten part again
            self._forget()

    def _forget(self) -> None:
        """Without its journal a run cannot be resumed, so that goes first."""
        assert self._claim is not None
        self._claim.remove(self._journal)
        for path in list(self._work.iterdir()):
            if not path.name.startswith("drafts-"):
                self._claim.remove(path)

    def _leave(self) -> None:
        if self._claim is not None:
            self._claim.renew()
            if not self.finished() and not self._part_files():
                self._forget()
            self._claim.give_up()

    def _state(self) -> list[object]:
        """What tells one release from the next. Parts are added while a journal stays the same."""
        parts = [] if self._journal.exists() else self._part_files()
        return [(path, stamp(path)) for path in (self._journal, *self.last, *parts)]

    def _check_as_found(self) -> None:
        if self._state() != self._found:
            raise InputError(
                f"another release or program has written to {self.path} or to its totals or "
                "certificate since this one began. This one has drawn nothing."
            )

    def _check_strangers(self) -> None:
        own = {path.resolve() for path in self.last}
        for path in sorted(self.path.glob("part-*.parquet")):
            if not _PART_FILE.fullmatch(path.name) and path.resolve() not in own:
                raise _stranger(path)

    def _check_leftovers(self) -> None:
        """An earlier release may have had other names for its totals, which are a second draw."""
        if not (parts := self._part_files()):
            return
        replaced = {path.resolve() for path in (*parts, *self.last)}
        left = [
            path.name
            for path in sorted(self.path.glob("[!.]*"))
            if path.suffix.lower() in (*TABLE_SUFFIXES, ".json") and path.resolve() not in replaced
        ]
        if stale := [name for name in left if name in (_TOTALS_FILE, _CERTIFICATE_FILE)]:
            raise InputError(
                f"{self.path} holds the earlier release's {listing(stale)}, which would stand "
                "beside the new parts; remove that first, or leave out --totals and --certificate"
            )
        if left:
            warn(
                f"{self.path} keeps {listing(left)}; publish nothing of the earlier release",
                PrivacyWarning,
            )

    def _check_elsewhere(self) -> None:
        """A run that was killed at its very end may have left totals under the names it had."""
        try:
            options = self.journal()["options"]
            earlier = [(self.path / options[name]).resolve() for name in ("totals", "certificate")]
        except (InputError, KeyError, TypeError):
            return
        remove_drafts(earlier)
        for path in set(earlier) - {path.resolve() for path in self.last}:
            if path.exists() and path.parent != self.path.resolve():
                warn(f"{path} may be of the discarded draw; do not publish it", PrivacyWarning)

    def _part_files(self) -> list[Path]:
        return sorted(p for p in self.path.glob("part-*") if _PART_FILE.fullmatch(p.name))


def _stranger(path: Path) -> InputError:
    return InputError(f"{path} is no part of this release, but would be read as one; move it away")
