"""`aidp release --dry-run`: every check of a release that needs no noise and no write."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

from aidp._errors import InputError
from aidp.cli._options import ReleaseFlags
from aidp.cli._terminal import progress_bar
from aidp.privacy.samplers import Sampler
from aidp.tables import Outline, prepare
from aidp.tables.estimating import StandardErrors
from aidp.tables.files import Facts, check_targets, describe
from aidp.tables.parts import InputFolder, OutputFolder, try_folder, workers
from aidp.tables.reading import Reader, Tally


def dry_run(flags: ReleaseFlags) -> tuple[Tally, Facts]:
    """The rows, and the fields of the certificate that are known beforehand."""
    reader, sampler = flags.reader(flags.count), Sampler(flags.sampler, flags.seed)
    tally, facts = (_folder if flags.source.is_dir() else _file)(flags, reader, sampler)
    return tally, facts | {"private": flags.seed is None}


def _file(flags: ReleaseFlags, reader: Reader, sampler: Sampler) -> tuple[Tally, Facts]:
    if flags.output is not None:
        tables, certificate = flags.files()
        sources = [flags.source, *reader.options.domain]
        check_targets([certificate, *tables], sources, force=flags.force)
        _check_writable([certificate, *tables])
    table = reader.file(flags.source)
    calibration = prepare(
        reader.settings,
        [Outline.of(table, reader.settings)],
        sampler,
        measurements=bool(flags.measurements),
    )
    return table.tally, describe(
        calibration, StandardErrors(calibration.strategy(table.keys.table))
    )


def _folder(flags: ReleaseFlags, reader: Reader, sampler: Sampler) -> tuple[Tally, Facts]:
    others = list(reader.options.domain)
    if flags.output is not None:
        folder = OutputFolder(flags.output, flags.totals, flags.certificate, flags.measurements)
        folder.check_places(flags.source, others)
        if not folder.is_unfinished():
            folder.check_unused(force=flags.force)
        places = [*folder.last, folder.path / "part"]
        if not folder.path.is_dir():  # the release would make it
            places = [folder.path if path.parent == folder.path else path for path in places]
        _check_writable(places)
        others.append(folder.path)
    progress = partial(progress_bar, "Checking the parts")
    with workers(flags.scheduler) as run:
        files = InputFolder(flags.source, others)
        return try_folder(
            files, reader, sampler, run, progress, measurements=bool(flags.measurements)
        )


def _check_writable(paths: Iterable[Path]) -> None:
    for path in paths:
        if not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
