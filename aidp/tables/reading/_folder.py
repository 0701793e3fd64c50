"""Find the files of a table in a folder, and which of them make one part.

A key in a Hive folder's name works like a column of text, so `state=01` keeps its zero. Escapes
such as %2F are decoded, and `_HIVE_NULL` is a blank. `_CLUTTER`, the public lists and files without
rows are passed over. Any other file that cannot be read is refused, as is any other folder.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from aidp._digests import stamp
from aidp._errors import InputError
from aidp.tables.model import listing, plain, plural, warn
from aidp.tables.reading._joined_files import InputFile
from aidp.tables.reading._reader import Reader
from aidp.tables.reading.formats import as_text

# Hidden files, a spreadsheet program's locks, and what writers of datasets put beside their data.
_CLUTTER = re.compile(
    r"\.|~\$|_SUCCESS|_(common_)?metadata$|_(started|committed)_\d+$|.*_\$folder\$$"
    r"|(Thumbs\.db|desktop\.ini)$"
)
# Hive partitioning: a folder `state=RI` holds the rows with that key.
_HIVE_FOLDER = re.compile(r"([^=]+)=(.*)", re.DOTALL)
_TYPED = (".parquet", ".ipc", ".arrow", ".feather")
_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# How Polars, pyarrow, DuckDB, Dask and Spark name the files into which they cut a table at any row.
_SPARK_JOB = r"(-tid-\d+)?-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}(-\d+)*([-.]c\d{3})?"
_NUMBERED = re.compile(
    rf"([0-9a-f]{{8}}|part[-.]\d+({_SPARK_JOB})?|[0-9a-f]{{32}}-\d+|data_\d+)"
    r"(\.(snappy|gz|zstd|lz4\w*|br))?\.(parquet|csv|ipc|arrow|feather)(\.gz)?|\d+\.part"
)


@dataclass(frozen=True)
class Partition:
    """The files that make one part, and what messages call them."""

    name: str
    files: tuple[InputFile, ...]

    @classmethod
    def of(cls, files: Sequence[InputFile]) -> "Partition":
        if files[1:] and files[0].keys and len({file.path.parent for file in files}) == 1:
            return cls(files[0].name.rpartition("/")[0], tuple(files))
        more = f" with {plural(len(files) - 1, 'other file')}" if files[1:] else ""
        return cls(files[0].name + more, tuple(files))


class InputFolder:
    """The files as they were when the run began. Those in `others` have another use.

    With `keeps_division`, numbered files stay the parts that a release has begun with.
    """

    def __init__(self, path: Path, others: Sequence[Path], *, keeps_division: bool) -> None:
        self.path, self.keeps_division = path, keeps_division
        self._others = {other.resolve() for other in others}
        self.files = _with_float_keys(self._list())
        if not self.files:
            raise InputError(f"{path} holds no files")
        self._stamps = {file.name: stamp(file.path) for file in self.files}

    def partitions(self, reader: Reader) -> list[Partition]:
        """A file by itself, or all those whose folders name the same areas down to the roots.

        No other key may divide the parts: it would split a root, or show a protected value.
        """
        settings = reader.request.settings
        upper = list(map(plain, settings.levels[: settings.root]))
        groups, alone = defaultdict(list), []
        for file in self.files:
            if not file.keys:
                alone.append(Partition.of([file]))
                continue
            keys = {plain(column): value or "" for column, value in file.keys.items()}
            area = pl.DataFrame({"key": [keys.get(level) for level in upper]}, {"key": pl.String})
            groups[tuple(reader.comparable(area)["key"])].append(file)
        if any("NULL" in p.keys.values() and p.path.name.startswith("data_") for p in self.files):
            warn(
                "a folder whose name ends in =NULL is read as the key 'NULL'. Older versions of "
                f"DuckDB mean a blank by it; if so, rename it to end in ={_HIVE_NULL}"
            )
        return sorted([*alone, *map(Partition.of, groups.values())], key=lambda each: each.name)

    def as_one_table(self) -> Partition | None:
        """All the files, if they are one writer's numbered files, which respect no root."""
        kinds = {re.sub(rf"{_SPARK_JOB}|^[0-9a-f]{{8,}}|\d+", "0", f.name) for f in self.files}
        is_numbered = all(_NUMBERED.fullmatch(file.name) for file in self.files)
        return Partition.of(self.files) if is_numbered and len(kinds) == 1 else None

    def changes(self) -> tuple[list[str], list[str], set[str]]:
        """The names of the files that have since arrived, gone and been written to."""
        before, now = self._stamps, {file.name: stamp(file.path) for file in self._list()}
        written = {name for name in now.keys() & before.keys() if now[name] != before[name]}
        return sorted(now.keys() - before.keys()), sorted(before.keys() - now.keys()), written

    def _walk(self, folder: Path, keys: dict[str, str | None]) -> Iterator[InputFile]:
        try:
            entries = sorted(folder.iterdir())
        except OSError as error:
            raise InputError(f"cannot read {folder}: {error.strerror}") from error
        for entry in entries:
            if _CLUTTER.match(entry.name) or entry.resolve() in self._others:
                continue
            name = entry.relative_to(self.path.absolute()).as_posix()
            if entry.is_file():
                yield InputFile(entry, name, keys)
                continue
            if not (entry.is_dir() and (found := _HIVE_FOLDER.fullmatch(entry.name))):
                advice = "Dask writes a key that has a slash so; replace the slash. " * bool(keys)
                raise InputError(
                    f"{self.path} holds {listing([name])}, whose rows would be left out. {advice}"
                    "Every part must be an ordinary file, directly in the folder or in folders "
                    "named like state=RI (Hive partitioning)."
                )
            column, value = map(_unescaped, found.groups())
            if plain(column) in map(plain, keys):
                raise InputError(f"the folders of {listing([name])} name {column!r} twice")
            yield from self._walk(entry, keys | {column: None if value == _HIVE_NULL else value})

    def _list(self) -> Sequence[InputFile]:
        return tuple(self._walk(self.path.absolute(), {}))


def _with_float_keys(files: Sequence[InputFile]) -> Sequence[InputFile]:
    """A typed file's key 1.0 is read as '1', so it must be the same in the name of a folder.

    A column is taken for floats only if every name of it is just how a writer prints one.
    """
    if not all(file.path.suffix.lower() in _TYPED for file in files):
        return files
    texts = {column for file in files for column, key in file.keys.items() if not _is_float(key)}

    def as_read(column: str, key: str | None) -> str | None:
        return key if key is None or column in texts else as_text(pl.Series([float(key)])).item()

    return [replace(f, keys={c: as_read(c, key) for c, key in f.keys.items()}) for f in files]


def _is_float(key: str | None) -> bool:
    return key is None or (
        bool(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]\d+)?", key)) and repr(float(key)) == key
    )


def is_read_from(source: Path, folder: Path) -> bool:
    """Whether a file in `folder` would be taken for a part of the table in `source`."""
    source, folder = source.resolve(), folder.resolve()
    return folder.is_relative_to(source) and all(
        map(_HIVE_FOLDER.fullmatch, folder.relative_to(source).parts[:1])
    )


def _unescaped(text: str) -> str:
    """Dask escapes nothing, so a percent sign that begins no escape stands for itself."""
    try:
        text.encode()
        return unquote(text, errors="strict")
    except UnicodeDecodeError:
        return text
    except UnicodeEncodeError:
        raise InputError(f"the folder name {text!a} is not UTF-8; rename it") from None
