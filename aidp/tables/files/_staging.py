"""Put the files of a release in place: all of them or none, and never over another by accident."""

import filecmp
import hashlib
import os
import re
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import polars as pl

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.model import warn

_OPEN_FILES = Path("/proc/self/fd")
# A hidden name tells its target and its release, except that aidp 0.1.0 told neither.
_HIDDEN = re.compile(r"\.(?:([0-9a-f]{16})-([0-9a-f]{16})-)?[0-9a-f]{16}\.part")


class Draft:
    """The content of `target` until it is published.

    Where the system allows, the file has no name, so it goes with the process however that ends.
    Elsewhere it has a hidden name, and exists only from the first write. A `release` is known by
    the last of its targets.
    """

    def __init__(self, target: Path, release: Path, cleanup: ExitStack) -> None:
        self.target = target
        self.hidden = _hidden_name(target, release)
        self._nameless = _nameless_file(target.parent)
        if self._nameless is not None:
            cleanup.callback(os.close, self._nameless)
        cleanup.callback(self._discard)
        with reporting(target):  # a folder that cannot be written must cost no budget
            self.hidden.touch(exist_ok=False)
            self.hidden.unlink()

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        place = self.hidden if self._nameless is None else os.dup(self._nameless)
        with durable(place, self.target) as file:
            yield file

    def name(self) -> None:
        """Take the hidden name, which is the last step that needs room on the disk."""
        if self._nameless is not None:
            with reporting(self.target):
                # Any src_dir_fd makes Python call linkat, which alone follows this link.
                os.link(_OPEN_FILES / str(self._nameless), self.hidden, src_dir_fd=self._nameless)

    def matches_target(self) -> bool:
        with reporting(self.target):
            return filecmp.cmp(self.hidden, self.target, shallow=False)

    def publish(self, *, force: bool) -> None:
        with reporting(self.target):
            if not force:
                try:
                    # Unlike a rename, a link fails if the target has appeared.
                    return os.link(self.hidden, self.target)
                except OSError:  # it has, or this file system has no links
                    if os.path.lexists(self.target):
                        raise already_exists(self.target) from None
            self.hidden.replace(self.target)

    def _discard(self) -> None:
        with suppress(OSError):
            self.hidden.unlink()


@contextmanager
def staged(
    targets: Sequence[Path],
    *,
    sources: Sequence[Path] = (),
    force: bool,
    on_commit: Callable[[], None] = lambda: None,
) -> Iterator[dict[Path, Draft]]:
    """Give a draft for each target, and put them in place, in order, if the block succeeds.

    `on_commit` is called once all are written, before the first is put in place.
    """
    check_targets(targets, sources, force=force)
    with ExitStack() as cleanup:
        drafts = {target: Draft(target, targets[-1], cleanup) for target in targets}
        yield drafts
        for draft in drafts.values():
            draft.name()
        on_commit()
        remove_drafts(targets, but=[draft.hidden for draft in drafts.values()])
        if force:
            _remove_together(targets)
        with ExitStack() as undo:
            for target, draft in drafts.items():
                draft.publish(force=force)
                undo.callback(target.unlink, missing_ok=True)
            undo.pop_all()
    for folder in {target.parent for target in targets}:
        sync_folder(folder)


def remove_drafts(
    targets: Sequence[Path], *, but: Sequence[Path] = (), anywhere_in: Path | None = None
) -> None:
    """A run that was killed can leave hidden files, which must not stand beside another draw.

    Those of other releases stay, since they may be in use, unless they are `anywhere_in` a folder.
    """
    release = _release_tag(targets[-1])
    for folder in {target.parent for target in targets} | {anywhere_in or targets[0].parent}:
        names = {_tag(target.name) for target in targets if target.parent == folder}
        is_own = anywhere_in is not None and folder.resolve() == anywhere_in.resolve()
        for path in sorted(folder.glob(".*.part")):
            found = _HIDDEN.fullmatch(path.name)
            if not found or any(path.name == kept.name for kept in but):
                continue
            if is_own or found[1] in names or found[2] == release:
                with reporting(path):
                    path.unlink(missing_ok=True)
            elif found[1] is None:
                warn(
                    f"{path} was left by a release that was killed, and may hold another draw; "
                    "delete it, and never publish it",
                    PrivacyWarning,
                )


def _remove_together(targets: Sequence[Path]) -> None:
    """Files replaced one by one would, if the run were killed, be of two draws."""
    moved = []
    with ExitStack() as undo:
        for target in filter(os.path.lexists, reversed(targets)):
            with reporting(target):
                moved.append(target.rename(_hidden_name(target, targets[-1])))
            undo.callback(moved[-1].rename, target)
        undo.pop_all()
    for path in moved:
        with reporting(path):
            path.unlink(missing_ok=True)


def _hidden_name(target: Path, release: Path) -> Path:
    tags = _tag(target.name), _release_tag(release), secrets.token_hex(8)
    return target.with_name(f".{'-'.join(tags)}.part")


def _release_tag(last: Path) -> str:
    return _tag(str(last.parent.resolve() / last.name))


def _tag(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


def check_targets(targets: Sequence[Path], sources: Sequence[Path], *, force: bool) -> None:
    places = [os.path.realpath(target) for target in targets]
    for target, place in zip(targets, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{target} is named for two outputs")
        with reporting(target):
            exists = target.exists()
            if exists and any(source.exists() and target.samefile(source) for source in sources):
                raise InputError(f"{target} is the input, which is never replaced")
        if exists and not target.is_file():
            raise InputError(f"cannot write {target}: it is not an ordinary file")
        if (exists or target.is_symlink()) and not force:
            raise already_exists(target)


def already_exists(target: Path) -> InputError:
    return InputError(
        f"{target} already exists. A second release of the same data spends the budget again; "
        "to replace it all the same, give --force (force=True in Python)."
    )


@contextmanager
def durable(place: Path | int, name: Path) -> Iterator[BinaryIO]:
    """Open a path or a descriptor for writing, and see its content onto the disk."""
    with reporting(name), open(place, "wb") as file:  # noqa: PTH123
        yield file
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Make a folder's names outlast a power cut, on the systems that can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def reporting(place: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {place}: {error.strerror or error}") from error
    except pl.exceptions.ComputeError as error:  # how the Parquet writer reports a full disk
        raise InputError(f"cannot write {place}: {error}") from error


def _nameless_file(folder: Path) -> int | None:
    if hasattr(os, "O_TMPFILE") and _OPEN_FILES.is_dir():
        with suppress(OSError):  # not every file system has them
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None
