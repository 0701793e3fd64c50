"""Decide whether a run may carry on from an unfinished one."""

import json
import os
from dataclasses import fields
from importlib.metadata import version
from typing import Any

import numpy as np
import polars as pl

from aidp._digests import digest
from aidp._errors import InputError
from aidp.privacy.samplers import Sampler
from aidp.tables._pipeline import Job, Publisher
from aidp.tables._published import Release
from aidp.tables.files import split_totals
from aidp.tables.model import STD_ERROR, SUMMARY_LEVEL, Map, Settings
from aidp.tables.parts._draw import noise_of
from aidp.tables.parts._finished_part import (
    CELLS,
    JOURNAL,
    RECORD,
    SHARED_TOTALS,
    TOTALS,
    FinishedPart,
)
from aidp.tables.parts._output_folder import OutputFolder
from aidp.tables.reading import CheckedTable, Part, working_on

# The earlier versions whose finished parts have the files and the noise of this one's.
_SAME_FILES = ("0.2.0",)
# Beside its description, the fields of a certificate that do not depend on the draw.
_BEFORE_THE_DRAW = (
    "biased",
    "count",
    "disclosed_cells",
    "disclosed_cells_is_lower_bound",
    "keys_from",
    "selection",
)


class CannotResume(InputError):
    """The options or the input have changed, so --force starts again."""


def by_name(table: CheckedTable) -> dict[str, Part]:
    digits = max(5, len(str(len(table.parts))))
    return {f"part-{n:0{digits}}": part for n, part in enumerate(table.parts, start=1)}


def options_of(job: Job, folder: OutputFolder) -> dict[str, Any]:
    """By the names of their flags, as JSON gives them back."""
    options = {
        field.name.replace("_", "-"): getattr(group, field.name)
        for group in (job.request.settings, job.request.options, job.drawing)
        for field in fields(group)
    }
    totals, *measurements, certificate = (os.path.relpath(p, folder.path) for p in folder.last)
    options["measurements"] = measurements
    options |= {"totals": totals, "certificate": certificate}
    cuts = options["cut"] or [None]  # earlier versions took one cut at most, and stored it alone
    options["cut"] = cuts if len(cuts) > 1 else cuts[0]
    options["domain"] = bool(options["domain"])  # the keys tell whether the lists are the same
    return json.loads(json.dumps(options))


def journal_of(options: dict[str, Any], table: CheckedTable) -> dict[str, Any]:
    """It depends on the options and the public keys alone, not even on the files' names."""
    categories = [names.to_frame().write_csv() for names in table.categories]
    areas = [part.digests.keys for part in table.parts]
    keys = digest(text.encode() for text in [*categories, *areas])
    return {"aidp_version": version("aidp"), "sealed": True, "options": options, "keys": keys}


def check_options(folder: OutputFolder, options: dict[str, Any]) -> None:
    journal = folder.journal()
    if journal["aidp_version"] not in (version("aidp"), *_SAME_FILES) and not _is_unsealed(journal):
        raise _refusal(folder, f"this is aidp {version('aidp')}")
    earlier = journal["options"]
    # An option that did not exist then must not be in use now.
    other = [n for n, now in options.items() if (earlier[n] != now if n in earlier else bool(now))]
    if other:
        raise _refusal(folder, f"its options differ in {', '.join(f'--{n}' for n in other)}")


def is_divided_by_files(folder: OutputFolder) -> bool:
    """Before aidp 0.3.0, numbered files of whole roots were parts, however small the table."""
    return folder.journal()["aidp_version"] in ("0.1.0", "0.2.0")


def check_input(
    folder: OutputFolder,
    journal: dict[str, Any],
    table: CheckedTable,
    publisher: Publisher,
    run: Map,
) -> dict[str, FinishedPart]:
    """The finished parts, if they are as drawn and belong to this table."""
    if (earlier := folder.journal())["keys"] != journal["keys"]:
        raise _refusal(folder, "the keys, or their division into parts, have changed")
    parts, noise = by_name(table), noise_of(publisher.guarantee.calibration)
    folder.check_parts(list(parts))
    finished = {name: folder.part(name) for name in folder.finished()}
    unsealed = {n: p for n, p in finished.items() if _is_unsealed(earlier) and not p.is_sealed}
    for name, part in finished.items():
        if name not in unsealed:
            part.verify()
        record = part.record()
        if record["invariants"] != parts[name].digests.invariants:
            fault = f"the invariant totals of {parts[name].label} have changed since it"
            raise _refusal(folder, f"{fault} was released")
        # Processors may differ in the last bits, which the calibration's margin covers.
        drawn = record["noise"]
        if len(drawn) != len(noise) or not np.allclose(drawn, noise, rtol=1e-13, atol=0):
            raise _refusal(folder, "the invariant totals have changed the noise that it needs")
    tasks = [(publisher, parts[name], _absolute(part)) for name, part in unsealed.items()]
    for name, fault, vouched in run(_vouch, tasks):
        if fault:
            raise _refusal(folder, f"{finished[name].target} {fault}")
        finished[name].vouched = vouched
    return finished


def _refusal(folder: OutputFolder, difference: str) -> InputError:
    """An upgrade is not the curator's wish to draw again, so --force discards nothing after one."""
    journal = folder.journal()
    if (begun_by := journal["aidp_version"]) == version("aidp") and not _is_unsealed(journal):
        return CannotResume(
            f"{folder.path} holds an unfinished release, and {difference}. To finish it, restore "
            "the first run's options and input; --force discards it and starts again, which "
            "spends the budget again if anyone has seen its parts."
        )
    return InputError(
        f"{folder.path} holds an unfinished release that was begun by aidp {begun_by}, and "
        f"{difference}. Its parts are kept. To finish it at no cost to the budget, run the first "
        f"command on the first input with aidp {begun_by}. To start again, remove the folder, "
        "which spends the budget again if anyone has seen its parts."
    )


def _is_unsealed(journal: dict[str, Any]) -> bool:
    """aidp 0.1.0 kept no digests of what it drew, so its parts are checked in another way."""
    return journal["aidp_version"] == "0.1.0" and "sealed" not in journal


def _absolute(part: FinishedPart) -> FinishedPart:
    return FinishedPart(part.home, part.target.absolute())


def _vouch(task: tuple[Publisher, Part, FinishedPart]) -> tuple[str, str | None, Any]:
    publisher, part, finished = task
    digests = finished.digests()
    with working_on(part.label):  # what a draw looks like; it is never written
        model = publisher.publish(part, Sampler(None, seed=0))
    fault = _find_fault(finished, model, publisher.guarantee.calibration.settings)
    # The model's seed is known, so nothing that depends on its noise may reach the certificate.
    current = {name: model.certificate[name] for name in _BEFORE_THE_DRAW} | publisher.describe(
        part
    )
    return finished.home.name, fault, (digests, finished.record()["certificate"] | current)


def _find_fault(part: FinishedPart, model: Release, settings: Settings) -> str | None:
    """Why the part may not be as drawn, or as this version draws it. `model` shows how that is."""
    try:
        # Another draw of the same part passes every check but this one. Renaming keeps the time.
        files = [part.home.parent / JOURNAL, part.file(CELLS), part.file(RECORD)]
        begun, written, finished = (file.stat().st_mtime_ns for file in files)
        if not begun <= written <= finished:
            return "was written or copied at another time than it was drawn"
        cells, shared, own = (
            pl.read_parquet(part.file(name), glob=False) for name in (CELLS, SHARED_TOTALS, TOTALS)
        )
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException):
        return "or its stored totals cannot be read"
    count = model.certificate["count"]
    models = [model.table, *split_totals(model.totals, settings)]
    for found, expected in zip((cells, shared, own), models, strict=True):
        keys = expected.drop(count, STD_ERROR).cast(pl.String)
        if found.columns != expected.columns or not found.drop(count, STD_ERROR).equals(keys):
            return "has other keys than its input"
        if found.schema[count] != expected.schema[count] or found[count].has_nulls():
            return "has other counts than were drawn"
        if not np.allclose(found[STD_ERROR], expected[STD_ERROR], rtol=1e-9, atol=0):
            return "has other error bars than this version gives"
        exact = expected[STD_ERROR] == 0
        if not _agree(found[count].filter(exact), expected[count].filter(exact)):
            return "has other exact totals than its input"
    totals = pl.concat([shared, own])
    for marginal in settings.names.marginals[:-1]:
        names = [*settings.levels[: marginal.level], *(settings.by[a] for a in marginal.attributes)]
        stored = totals.filter(pl.col(SUMMARY_LEVEL) == settings.names.name(marginal))
        if not _agree(_sums(cells, names, count), _sums(stored, names, count)):
            return "does not add up to the totals that were drawn with it"
    return None


def _sums(rows: pl.DataFrame, keys: list[str], count: str) -> pl.Series:
    sums = rows.group_by(keys).agg(pl.sum(count)).sort(keys) if keys else rows.select(pl.sum(count))
    return sums[count]


def _agree(left: pl.Series, right: pl.Series) -> bool:
    if len(left) != len(right) or left.dtype.is_integer():
        return left.equals(right)
    size = np.abs(right.to_numpy()).max(initial=1)
    return bool(np.allclose(left, right, rtol=0, atol=1e-9 * size))
