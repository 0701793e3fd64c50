"""Find the files of a published release, and read them one part at a time."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import polars as pl

from aidp._errors import InputError
from aidp.tables.files._checked_certificate import Certificate, mismatch
from aidp.tables.files._formats import (
    columns_of,
    read_json,
    read_released,
    reading,
    released_batches,
    scan,
)
from aidp.tables.files._measurements import (
    check_has_cells,
    check_measurement_columns,
    part_of_measurements,
    split_into_parts,
    unbiased,
)
from aidp.tables.files._table import (
    ReleasedPart,
    check_std_errors,
    part_of_cells,
    row_keys,
    whole_table,
)
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, listing

_IN_A_FOLDER = "certificate.json"


class PublishedFiles:
    """A table, a folder of parts or a file of measurements, with its certificate.

    A table of one part is read and checked at once, and kept. Parts are checked as they are read.
    """

    def __init__(self, path: Path, certificate: Path | None) -> None:
        path = path.absolute()
        with reading(path):
            path.stat()
        self._is_folder = path.is_dir()
        self.are_measurements = not self._is_folder and SUMMARY_LEVEL in columns_of(path)
        self.path, self._whole = path, None
        self.certificate_path = certificate or _certificate_for(path)
        self.certificate = Certificate(read_json(self.certificate_path))
        if self.are_measurements:
            self.certificate = unbiased(self.certificate)
            check_measurement_columns(columns_of(path), self.certificate)
        if self._is_folder:
            self._check_folder()
        elif not self.are_measurements:
            self._whole = whole_table(read_released(path), self.certificate)
        elif not self.certificate.parts:
            check_has_cells(rows := read_released(path), self.certificate)
            self._whole = part_of_measurements(rows, self.certificate)
            self.certificate.check_sizes(self._whole.sizes)

    @property
    def tables(self) -> list[Path]:
        if self._is_folder:
            return [self.path / name for name in self.certificate.parts]
        return [self.path]

    def measurements(self) -> pl.DataFrame | None:
        if not self.are_measurements:
            return None
        rows = read_released(self.path)
        return rows.cast(dict.fromkeys([self.certificate.count, STD_ERROR], pl.Float64))

    def parts(self) -> Iterator[ReleasedPart]:
        if self._whole is not None:
            yield self._whole
            return
        sizes, roots = Counter[str](), []
        for part in self._read_parts():
            sizes.update(part.sizes)
            roots.append(part.keys.areas(part.settings.root))
            yield part
            del part  # before the next is read
        self.certificate.check_sizes(sizes)
        if len(roots) > 1 and (twice := (every := pl.concat(roots)).is_duplicated()).any():
            raise mismatch(f"two of its parts have {row_keys(every, twice.arg_true()[0])}")

    def _read_parts(self) -> Iterator[ReleasedPart]:
        if not self.are_measurements:
            return map(self._read_part, self.tables)
        pieces = split_into_parts(released_batches(self.path), self.certificate)
        return (part_of_measurements(rows, self.certificate) for rows in pieces)

    def _read_part(self, path: Path) -> ReleasedPart:
        rows = read_released(path)
        try:
            part = part_of_cells(rows, self.certificate)
            check_std_errors(rows, part, self.certificate)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        return part

    def _check_folder(self) -> None:
        """All that can be seen without reading a row."""
        certificate, rows = self.certificate, 0
        if not certificate.parts:
            raise mismatch(f"{self.path} is a folder, and the certificate is for a single file")
        if strange := [name for name in certificate.parts if Path(name).name != name]:
            raise InputError(f"the certificate is damaged: {listing(strange)} is no part's name")
        for path in self.tables:
            if not path.exists():
                raise mismatch(f"its part {path} is missing")
            certificate.check_columns(columns_of(path))
            with reading(path):
                rows += scan(path).select(pl.len()).collect().item()
        if rows != (cells := [0, *certificate.sizes.values()][-1]):
            raise mismatch(f"its parts have {rows:,} rows, where the certificate has {cells:,}")


def _certificate_for(path: Path) -> Path:
    """Where a release puts it. Measurements have the one beside them that names their file."""
    if path.is_dir():
        candidates = [path / _IN_A_FOLDER]
    else:
        naming = [each for each in sorted(path.parent.glob("*.json")) if _names(each, path)]
        if len(naming) > 1:
            raise InputError(
                f"{listing(each.name for each in naming)} all name {path.name}; choose its "
                "certificate with --certificate (certificate= in Python)"
            )
        candidates = [*naming, path.with_suffix(".json"), path.with_name(_IN_A_FOLDER)]
    for candidate in candidates:
        if candidate.exists():
            return candidate
    raise InputError(
        f"{path} has no certificate at {candidates[0]}; name it with --certificate (certificate= "
        "in Python)"
    )


def _names(certificate: Path, measurements: Path) -> bool:
    with suppress(InputError, OSError):
        if certificate.is_file() and certificate.stat().st_size < 2**24:
            facts = read_json(certificate)
            return isinstance(facts, dict) and facts.get("measurements") == measurements.name
    return False
