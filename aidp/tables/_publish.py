"""Measure a table, or one part of it, and make all that is published from the measurements."""

import polars as pl

from aidp.privacy.samplers import Sampler
from aidp.tables._prepare import Outline
from aidp.tables._published import Release
from aidp.tables.estimating import Estimate, StandardErrors
from aidp.tables.files import certificate, marginal_frame, measurements_frame, totals_frame
from aidp.tables.measuring import Calibration, Progress, measure
from aidp.tables.reading import Table


def publish(
    table: Table,
    outline: Outline,
    calibration: Calibration,
    sampler: Sampler,
    *,
    count: str,
    progress: Progress = lambda step, total: None,
    totals: bool = True,
    measurements: bool = False,
) -> Release:
    """It raises no warning. Without `totals` that frame is empty."""
    assert table.counts is not None
    keys, measured = table.keys, measure(table.counts, calibration, sampler, progress)
    provenance, names = table.provenance, calibration.settings.names
    del table  # nothing below sees a protected count
    as_measured = measurements_frame(keys, names, count, measured) if measurements else None
    estimate = Estimate(measured, nonnegative=calibration.settings.nonnegative)
    del measured  # the rounding needs the memory
    if not calibration.settings.real:
        estimate.round(sampler.uniforms)
    errors = StandardErrors(estimate.strategy)
    return Release(
        marginal_frame(keys, count, errors, errors.table.cells, estimate.cells),
        totals_frame(keys, names, count, errors, estimate.totals(names.marginals[:-1]))
        if totals
        else pl.DataFrame(),
        certificate(
            calibration,
            errors,
            provenance,
            count=count,
            sampler=sampler,
            disclosed_cells=sum(outline.disclosed),
        ),
        as_measured,
    )
