"""The right to change an output folder, which one run holds at a time, even without locks.

A run's claim is a folder, `.unfinished/drafts-…`. A later run takes over by moving it away. The
holder and its workers add and remove files by renaming them out of and into that folder, so from
that moment they can do neither.
"""

import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from aidp._errors import InputError
from aidp.tables.files import reporting, sync_folder


class Claim:
    def __init__(self, work: Path) -> None:
        self.work = work
        self.path = self._new_name()
        self.path.mkdir(parents=True)

    def dismiss_others(self) -> None:
        """Workers may outlive their run. Once their drafts have moved, none can be finished."""
        while others := [path for path in self.work.glob("drafts-*") if path != self.path]:
            for path in others:
                self.remove(path)
        for path in list(self.work.glob("old-drafts-*")):
            self.remove(path)

    def renew(self) -> None:
        """Dismiss this run's own workers."""
        with self.guarding():
            self.path = self.path.rename(self._new_name())

    def check(self) -> None:
        if not self.path.is_dir():
            raise InputError(f"another release has taken over {self.work.parent}")

    @contextmanager
    def guarding(self) -> Iterator[None]:
        """A failure that comes of losing the claim is reported as that."""
        try:
            yield
        except (OSError, InputError):
            self.check()
            raise

    def remove(self, path: Path) -> None:
        taken = self.path / secrets.token_hex(8)
        try:
            path.rename(taken)
        except OSError as error:
            self.check()
            if error.errno == errno.EXDEV:
                path.unlink(missing_ok=True)
            elif error.errno != errno.ENOENT:
                raise
        shutil.rmtree(taken, ignore_errors=True)
        with suppress(OSError):
            taken.unlink()

    def give_up(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)
        with suppress(OSError):
            self.work.rmdir()

    def _new_name(self) -> Path:
        return self.work / f"drafts-{secrets.token_hex(8)}"


@contextmanager
def draft_of(name: str, drafts: Path) -> Iterator[Path]:
    """A folder to write one draw into. It becomes the finished part, unless there is one."""
    draft, finished = drafts / secrets.token_hex(8), drafts.parent / name
    if not drafts.is_dir():
        raise InputError(
            f"{drafts.parent} is out of reach, or another run has taken it over; every worker "
            "must see the output folder under the same path"
        )
    try:
        with reporting(finished):
            draft.mkdir()
        yield draft
        sync_folder(draft)
        with reporting(finished):
            try:
                draft.rename(finished)
            except OSError:
                if not finished.is_dir():
                    raise
        sync_folder(drafts.parent)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Where the system has locks, a second run is refused and the first goes on."""
    with ExitStack() as cleanup:
        try:
            import fcntl

            descriptor = os.open(folder, os.O_RDONLY)
            cleanup.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another release is writing to {folder}") from None
        except (ImportError, OSError):
            pass
        yield
