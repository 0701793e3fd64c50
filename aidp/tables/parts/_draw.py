"""Draw one part into its files."""

from pathlib import Path

from aidp.tables._pipeline import Publisher
from aidp.tables.files import durable, split_totals, write_json, write_table
from aidp.tables.measuring import Calibration
from aidp.tables.parts._claim import draft_of
from aidp.tables.parts._finished_part import (
    CELLS,
    MEASUREMENTS,
    RECORD,
    SHARED_EXACT,
    SHARED_TOTALS,
    TOTALS,
    seal,
)
from aidp.tables.reading import Part, working_on


def draw(publisher: Publisher, drafts: Path, task: tuple[int, str, Part]) -> str:
    """This may run on another machine, more than once, or after its run has ended."""
    number, name, part = task
    with working_on(part.label):
        if not (drafts.parent / name).exists():
            with draft_of(name, drafts) as draft:
                _write(publisher, number, part, draft)
                seal(draft, name, drafts.parent)
    return name


def _write(publisher: Publisher, number: int, part: Part, draft: Path) -> None:
    calibration = publisher.guarantee.calibration
    result = publisher.publish(part, publisher.drawing.new_sampler(number))
    frames, settings = {CELLS: result.table}, calibration.settings
    frames[SHARED_TOTALS], frames[TOTALS] = split_totals(result.totals, settings)
    if result.measurements is not None:
        frames[SHARED_EXACT], frames[MEASUREMENTS] = split_totals(result.measurements, settings)
    for name, frame in frames.items():
        with durable(draft / name, draft / name) as file:
            write_table(frame, file, ".parquet")
    record = {
        "certificate": result.certificate,
        "invariants": part.digests.invariants,
        "noise": noise_of(calibration),
    }
    with durable(draft / RECORD, draft / RECORD) as file:
        write_json(record, file)


def noise_of(calibration: Calibration) -> list[float]:
    """Parts are under one guarantee if they agree on these."""
    return [calibration.loss, calibration.loss_per_record, *calibration.deviations.values()]
