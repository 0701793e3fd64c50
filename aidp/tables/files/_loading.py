"""Open a published release, from its files or its frames, and check it one part at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path

import polars as pl

from aidp._errors import InputError
from aidp.tables.files._certificate import Certificate, Facts, mismatch
from aidp.tables.files._checksum import Checksum
from aidp.tables.files._formats import (
    columns_of,
    count_rows,
    read_json,
    read_released,
    reading,
    released_batches,
)
from aidp.tables.files._measurements import (
    check_measurement_columns,
    part_of_measurements,
    split_into_parts,
)
from aidp.tables.files._table import ReleasedPart, numbers, part_of_cells, row_keys
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, listing

_IN_A_FOLDER = "certificate.json"


class Published(ABC):
    """A table or its measurements. Those stand for the unbiased table that fits them."""

    def __init__(self, certificate: Certificate, columns: list[str]) -> None:
        self.are_measurements = SUMMARY_LEVEL in columns
        self.certificate = certificate.unbiased() if self.are_measurements else certificate
        if self.are_measurements:
            check_measurement_columns(columns, certificate)
            if certificate.checksums and "measurements" not in certificate.checksums:
                raise mismatch(
                    "this file has totals or measurements, and the certificate has no checksum of "
                    "measurements. Give the released table"
                )

    @abstractmethod
    def parts(self) -> Iterable[ReleasedPart]:
        """Some faults show only after the last part, so read them all before trusting any."""

    @abstractmethod
    def measurements(self) -> "Published | None":
        """The release's own, if they are at hand."""

    def _part(self, rows: pl.DataFrame) -> ReleasedPart:
        certificate = self.certificate
        if self.are_measurements:
            return part_of_measurements(rows, certificate)
        part = part_of_cells(rows, certificate)
        if not certificate.parts:  # missing rows change the errors, and are the plainer cause
            certificate.check_sizes(part.sizes)
        # Without a checksum, only the standard errors show that the certificate is this table's.
        if "table" not in certificate.checksums or not part.needs_dense_algebra:
            part.check_std_errors()
        return part

    def _checked(self, parts: Iterable[ReleasedPart]) -> Iterator[ReleasedPart]:
        sizes, roots, checksums = Counter[str](), [], []
        for part in parts:
            sizes.update(part.sizes)
            checksums.append(part.checksum)
            if self.certificate.parts:
                roots.append(part.keys.areas(part.settings.root))
            yield part
            del part  # before the next is read
        self.certificate.check_sizes(sizes)
        if len(roots) > 1 and (twice := (every := pl.concat(roots)).is_duplicated()).any():
            raise mismatch(f"two of its parts have {row_keys(every, twice.arg_true()[0])}")
        file = "measurements" if self.are_measurements else "table"
        self.certificate.check_checksum(file, Checksum.total(checksums))


class PublishedFrames(Published):
    """A release in memory."""

    def __init__(
        self, rows: pl.DataFrame, certificate: Certificate, measured: pl.DataFrame | None = None
    ) -> None:
        if not isinstance(rows, pl.DataFrame):
            raise InputError(f"a release's table must be a Polars frame, got {type(rows).__name__}")
        super().__init__(certificate, rows.columns)
        self._whole, self._measured = list(self._checked([self._part(rows)])), measured

    def parts(self) -> Iterable[ReleasedPart]:
        return self._whole

    def measurements(self) -> Published | None:
        return self._measurements

    @cached_property
    def _measurements(self) -> Published | None:
        return None if self._measured is None else PublishedFrames(self._measured, self.certificate)


class PublishedFiles(Published):
    """A table, a folder of parts or a file of measurements, with its certificate.

    A table of one part is read and checked at once, and kept. Parts are checked as they are read.
    """

    def __init__(self, path: Path, certificate: Path | None) -> None:
        self.path = path = path.absolute()
        with reading(path):
            path.stat()
        self._is_folder = path.is_dir()
        columns = [] if self._is_folder else columns_of(path)
        self.certificate_path = (certificate or _certificate_for(path)).absolute()
        super().__init__(Certificate(read_json(self.certificate_path)), columns)
        self._whole = None
        if self._is_folder:
            self._check_folder()
        elif not (self.are_measurements and self.certificate.parts):
            self._whole = list(self._checked([self._part(read_released(path))]))

    @property
    def tables(self) -> list[Path]:
        if self._is_folder:
            return [self.path / name for name in self.certificate.parts]
        return [self.path]

    @property
    def measurements_path(self) -> Path | None:
        if self.are_measurements:
            return self.path
        return measurements_beside(self.certificate, self.certificate_path, self.path)

    def measurements(self) -> Published | None:
        path = self.measurements_path
        return None if path is None else PublishedFiles(path, self.certificate_path)

    def measurement_rows(self) -> pl.DataFrame | None:
        if self.measurements_path is None:
            return None
        rows, names = read_released(self.measurements_path), (self.certificate.count, STD_ERROR)
        check_measurement_columns(rows.columns, self.certificate)
        return rows.with_columns(pl.Series(name, numbers(rows[name])) for name in names)

    def parts(self) -> Iterable[ReleasedPart]:
        if self._whole is not None:
            return self._whole
        if self.are_measurements:
            batches = partial(released_batches, self.path)
            return self._checked(map(self._part, split_into_parts(batches, self.certificate)))
        return self._checked(map(self._read_part, self.tables))

    def _read_part(self, path: Path) -> ReleasedPart:
        rows = read_released(path)
        try:
            return self._part(rows)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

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
            rows += count_rows(path)
        if rows != (cells := [0, *certificate.sizes.values()][-1]):
            raise mismatch(f"its parts have {rows:,} rows, where the certificate has {cells:,}")


def checksums_of(facts: Facts, table: pl.DataFrame, measured: pl.DataFrame | None) -> Facts:
    """For a part that an earlier version drew, whose own certificate has none."""
    certificate = Certificate(facts)
    checksums = {"table": part_of_cells(table, certificate).checksum.value}
    if measured is not None:
        part = part_of_measurements(measured, certificate.unbiased())
        checksums = {"measurements": part.checksum.value, **checksums}
    return checksums


def measurements_beside(certificate: Certificate, *files: Path) -> Path | None:
    """The file that a certificate names, if it lies in the folder of one of the `files`."""
    name = certificate.facts.get("measurements")
    places = [file.parent / Path(name).name for file in files] if isinstance(name, str) else []
    return next(filter(Path.is_file, places), None)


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
