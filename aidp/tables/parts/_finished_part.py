"""The files of a part that has been drawn, and the digests that show them to be unchanged."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from aidp._digests import file_digest
from aidp._errors import InputError
from aidp.tables.files import checksums_of, durable, reporting, write_json

JOURNAL = "journal.json"
# The files of a draft. The cells move into view, and the others stay until the release ends.
CELLS, TOTALS, SHARED_TOTALS, RECORD = "cells", "totals", "shared-totals", "record.json"
DIGESTS = "digests"
_DRAWN = (CELLS, TOTALS, SHARED_TOTALS, RECORD)
# Only a release that publishes its measurements has these. A missing file's digest is None.
MEASUREMENTS, SHARED_EXACT = "measurements", "shared-exact"
_DIGESTED = (*_DRAWN, MEASUREMENTS, SHARED_EXACT)


def seal(draft: Path, name: str, work: Path) -> None:
    """Note what was drawn, as which part and for which release."""
    digests = {file: file_digest(draft / file) for file in _DIGESTED}
    with durable(draft / DIGESTS, draft / DIGESTS) as file:
        write_json({**digests, "part": name, JOURNAL: file_digest(work / JOURNAL)}, file)


@dataclass
class FinishedPart:
    """A part's hidden folder, and the place of its cells in the release."""

    home: Path
    target: Path
    # Of a part that has no digests of its own: those of its files as checked, and its certificate.
    vouched: tuple[dict[str, Any], dict[str, Any]] | None = None

    @property
    def is_sealed(self) -> bool:
        return (self.home / DIGESTS).exists()

    def file(self, name: str) -> Path:
        path = self.home / name
        return self.target if name == CELLS and not path.exists() else path

    def record(self) -> dict[str, Any]:
        return read_json(self.file(RECORD), certificate=dict, invariants=str, noise=list)

    def certificate(self) -> dict[str, Any]:
        drawn = self.record()["certificate"]
        facts = self.vouched[1] if self.vouched else drawn
        return facts | {"checksum": drawn.get("checksum") or self._checksums(facts)}

    def _checksums(self, facts: dict[str, Any]) -> dict[str, Any]:
        path = self.file(MEASUREMENTS)
        measured = pl.read_parquet(path, glob=False) if path.exists() else None
        return checksums_of(facts, pl.read_parquet(self.file(CELLS), glob=False), measured)

    def digests(self) -> dict[str, Any]:
        """As the files are now."""
        if not self.file(CELLS).is_file():
            raise InputError(
                f"{self.target} was released and is missing. Put it back, since to draw it again "
                "would spend the budget again."
            )
        digests = {name: file_digest(self.file(name)) for name in _DIGESTED}
        return {**digests, "part": self.home.name, JOURNAL: file_digest(self.home.parent / JOURNAL)}

    def verify(self) -> None:
        drawn = self.vouched[0] if self.vouched else read_json(self.home / DIGESTS, part=str)
        now = self.digests()
        if drawn["part"] != now["part"] or drawn.get(JOURNAL) != now[JOURNAL]:
            raise altered(self.home, "was not drawn as this part of this release")
        for name in _DIGESTED:
            if (now[name] is None and name in _DRAWN) or drawn.get(name) != now[name]:
                raise altered(self.file(name), "has changed since it was drawn")

    def collect(self) -> None:
        """Move the cells into view, if they are not there already."""
        with reporting(self.target), suppress(FileNotFoundError):
            (self.home / CELLS).replace(self.target)


def read_json(path: Path, **fields: type) -> dict[str, Any]:
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise damaged(path) from error
    if not (isinstance(record, dict) and all(type(record.get(n)) is t for n, t in fields.items())):
        raise damaged(path)
    return record


def damaged(path: Path) -> InputError:
    return altered(path, "is damaged or missing")


def altered(path: Path, fault: str) -> InputError:
    return InputError(
        f"{path} {fault}, so this release cannot be resumed or certified. Put the original back. "
        "To start again, remove the output folder, which spends the budget again if anyone has "
        "seen its parts."
    )
