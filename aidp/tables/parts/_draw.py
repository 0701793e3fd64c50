"""Draw one part. This may run on another machine, more than once, or after its run has ended."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from aidp.privacy.samplers import Sampler
from aidp.tables._publish import Release, publish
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
from aidp.tables.parts._part import Part, working_on
from aidp.tables.reading import Reader


@dataclass(frozen=True)
class Drawing:
    """The options of a release that leave its calibration alone."""

    sampler: str | None
    seed: int | None
    measurements: bool = False


@dataclass(frozen=True)
class Draw:
    """What all the parts of one run share. A call takes a part's number, name and first pass."""

    reader: Reader
    categories: list[pl.Series]
    calibration: Calibration
    drawing: Drawing
    drafts: Path

    def __call__(self, task: tuple[int, str, Part]) -> str:
        number, name, part = task
        with working_on(part.source):
            if not (self.drafts.parent / name).exists():
                with draft_of(name, self.drafts) as draft:
                    self._write(number, part, draft)
                    seal(draft, name, self.drafts.parent)
        return name

    def model(self, part: Part) -> Release:
        """What a draw of the part looks like, to check one against. It is never written."""
        with working_on(part.source):
            return self._publish(part, Sampler(None, seed=0))

    def _publish(self, part: Part, sampler: Sampler) -> Release:
        # All that is published of this part comes from this one reading.
        return publish(
            part.read_again(self.reader, self.categories),
            part.outline,
            self.calibration,
            sampler,
            count=str(self.reader.count),
            measurements=self.drawing.measurements,
        )

    def _write(self, number: int, part: Part, draft: Path) -> None:
        settings, drawing = self.reader.settings, self.drawing
        result = self._publish(part, Sampler(drawing.sampler, drawing.seed, stream=(number,)))
        frames = {CELLS: result.table}
        frames[SHARED_TOTALS], frames[TOTALS] = split_totals(result.totals, settings)
        if result.measurements is not None:
            frames[SHARED_EXACT], frames[MEASUREMENTS] = split_totals(result.measurements, settings)
        for name, frame in frames.items():
            with durable(draft / name, draft / name) as file:
                write_table(frame, file, ".parquet")
        record = {
            "certificate": result.certificate,
            "invariants": part.invariants,
            "noise": noise_of(self.calibration),
        }
        with durable(draft / RECORD, draft / RECORD) as file:
            write_json(record, file)


def noise_of(calibration: Calibration) -> list[float]:
    """Parts are under one guarantee if they agree on these."""
    return [calibration.loss, calibration.loss_per_record, *calibration.deviations.values()]
