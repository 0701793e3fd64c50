"""Write the files of a release: all of them or none, and never over another by accident."""

import json
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from aidp._errors import InputError

TABLE_SUFFIXES = (".csv", ".parquet")

# A spreadsheet runs a cell that starts so, unless it is a plain number or a lone sign. Leading
# apostrophes are included so that two keys never become one.
_FORMULA = r"^'*\s*[-+=@＝＋－＠]|^'*[\t\r]"
_HARMLESS = r"^[-+]([0-9]+(\.[0-9]+)?)?$"


@contextmanager
def staged(targets: Sequence[Path], *, source: Path, force: bool) -> Iterator[dict[Path, Path]]:
    """Give a draft file for each target, and put them all in place if the block succeeds.

    The drafts are made first, so that a folder that cannot be written costs no budget.
    """
    _check_targets(targets, source, force)
    drafts: dict[Path, Path] = {}
    created = []
    try:
        for target in targets:
            draft = target.with_name(f".{secrets.token_hex(8)}.part{target.suffix}")
            with _reporting(target):
                draft.touch(exist_ok=False)
            drafts[target] = draft
        yield drafts
        for target, draft in drafts.items():
            with _reporting(target), draft.open("r+b") as file:
                os.fsync(file.fileno())
        for target, draft in drafts.items():
            is_new = not target.exists()
            with _reporting(target):
                _publish(draft, target, force)
            created += [target] * is_new
        created.clear()
    finally:
        for path in [*drafts.values(), *created]:
            path.unlink(missing_ok=True)


def write_table(table: pl.DataFrame, path: Path) -> None:
    with _reporting(f"in {path.parent.absolute()}"), path.open("wb") as file:
        if path.suffix.lower() == ".parquet":
            # Row groups follow the chunks, which could otherwise reflect the input's order.
            table.rechunk().write_parquet(file)
        else:
            names = _inert(pl.Series(table.columns))
            columns = (_inert(column) if column.dtype == pl.String else column for column in table)
            pl.DataFrame(dict(zip(names, columns, strict=True))).write_csv(file)


def write_certificate(certificate: dict[str, Any], path: Path) -> None:
    text = json.dumps(certificate, indent=2, ensure_ascii=False, allow_nan=False)
    with _reporting(f"in {path.parent.absolute()}"):
        path.write_text(text + "\n", encoding="utf-8")


def check_table_name(path: Path) -> None:
    if path.suffix.lower() not in TABLE_SUFFIXES:
        raise InputError(f"the name of {path} must end in {' or '.join(TABLE_SUFFIXES)}")


def _inert(text: pl.Series) -> pl.Series:
    """Put an apostrophe, a spreadsheet's mark for text, before whatever it would run."""
    starts_with_digit = pl.first().is_between(pl.lit("0"), pl.lit(":"))
    if text.to_frame().select(starts_with_digit.all()).item():  # codes are spared the search
        return text
    runs = text.str.contains(_FORMULA)
    if not runs.any():
        return text
    return ("'" + text).zip_with((runs & ~text.str.contains(_HARMLESS)).fill_null(False), text)


def _check_targets(targets: Sequence[Path], source: Path, force: bool) -> None:
    places = [os.path.realpath(target) for target in targets]
    for target, place in zip(targets, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"{target} is named for two outputs")
        with _reporting(target):
            exists = target.exists()
        if exists and source.exists() and target.samefile(source):
            raise InputError(f"{target} is the input, which is never replaced")
        if exists and not target.is_file():
            raise InputError(f"cannot write {target}: it is not an ordinary file")
        if (exists or target.is_symlink()) and not force:
            raise _already_exists(target)


def _publish(draft: Path, target: Path, force: bool) -> None:
    if not force:
        try:
            return os.link(draft, target)  # unlike a rename, this fails if the target appeared
        except OSError:  # it has appeared, or this file system has no links
            if os.path.lexists(target):
                raise _already_exists(target) from None
    draft.replace(target)


def _already_exists(target: Path) -> InputError:
    return InputError(
        f"{target} already exists. A second release of the same data spends the budget again; "
        "to replace the file all the same, give --force."
    )


@contextmanager
def _reporting(place: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {place}: {error.strerror or error}") from error
    except pl.exceptions.ComputeError as error:  # how the Parquet writer reports a full disk
        raise InputError(f"cannot write {place}: {error}") from error
