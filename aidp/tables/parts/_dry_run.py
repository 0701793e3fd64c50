"""Check a folder as its release would, and describe that release. Nothing is drawn or written."""

from collections.abc import Sequence
from functools import partial

import polars as pl

from aidp.privacy.samplers import Sampler
from aidp.tables._prepare import prepare
from aidp.tables.estimating import StandardErrors
from aidp.tables.files import Facts, describe, merge_certificates
from aidp.tables.measuring import Calibration
from aidp.tables.parts._first_pass import ProgressBar, first_pass
from aidp.tables.parts._input_folder import InputFolder
from aidp.tables.parts._part import Part, working_on
from aidp.tables.parts._workers import Map
from aidp.tables.reading import Reader, Tally


def try_folder(
    files: InputFolder,
    reader: Reader,
    sampler: Sampler,
    run: Map,
    progress: ProgressBar,
    *,
    measurements: bool,
) -> tuple[Tally, Facts]:
    table = first_pass(files, reader, run, progress)
    calibration = prepare(
        reader.settings, [part.outline for part in table.parts], sampler, measurements=measurements
    )
    task = partial(_describe, table.reader, table.categories, calibration)
    return table.tally, merge_certificates(list(run(task, table.parts)))


def _describe(
    reader: Reader, categories: Sequence[pl.Series], calibration: Calibration, part: Part
) -> Facts:
    with working_on(part.source):
        shape = part.read_again(reader, categories).keys.table
        return describe(calibration, StandardErrors(calibration.strategy(shape)))
