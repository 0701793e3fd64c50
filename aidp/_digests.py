"""Short stand-ins for keys, totals and files, by which a change is noticed."""

import hashlib
from collections.abc import Iterable
from pathlib import Path


def digest(blocks: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(block).digest() for block in blocks)).hexdigest()


def file_digest(path: Path) -> str | None:
    """None if the file cannot be read."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def stamp(path: Path) -> tuple[int, int, int] | None:
    """What changes when a file is written or replaced, without reading it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
