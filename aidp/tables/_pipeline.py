"""The one path of every table: check it, calibrate, and then publish each part.

A plan stops after checking, and a dry run after calibrating. Only `Publisher.publish` carries
the counts from reading to measuring: a destination gets public summaries and finished releases.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from aidp._tree import Hierarchy
from aidp.privacy.samplers import Sampler
from aidp.tables._published import Release
from aidp.tables.estimating import Estimate, StandardErrors, dependent_invariants, disclosed_cells
from aidp.tables.files import (
    Facts,
    certificate,
    describe,
    marginal_frame,
    measurements_checksum,
    measurements_frame,
    merge_certificates,
    table_checksum,
    totals_frame,
    warn_of_shift,
)
from aidp.tables.measuring import Guarantee, check_marginal_counts, measure, swap_reach
from aidp.tables.model import (
    Map,
    Marginal,
    Marginals,
    Progress,
    ProgressBar,
    PublicFacts,
    PublicSummary,
    Settings,
    TableShape,
    no_bar,
)
from aidp.tables.planning import Plan, plan_table
from aidp.tables.reading import (
    CheckedTable,
    Frame,
    InputFolder,
    Part,
    Request,
    Tally,
    first_pass,
    working_on,
)
from aidp.tables.reading.confidential import PartOpener


@dataclass(frozen=True)
class Drawing:
    """The options of a release that leave its calibration alone."""

    sampler: str | None = None
    seed: int | None = None
    measurements: bool = False

    def new_sampler(self, *stream: int) -> Sampler:
        return Sampler(self.sampler, self.seed, stream=stream)


@dataclass(frozen=True)
class Job:
    """A frame, a file or a folder; what is asked of it; and where the work is done and shown."""

    source: Frame | Path
    request: Request
    drawing: Drawing = Drawing()
    workers: Callable[[], AbstractContextManager[Map]] = lambda: nullcontext(map)
    bar: ProgressBar = no_bar


@dataclass(frozen=True)
class Publisher:
    """What all the parts of one release share. It may travel to another machine."""

    guarantee: Guarantee
    drawing: Drawing
    _opener: PartOpener

    def describe(self, part: Part) -> Facts:
        """The fields of the part's certificate that are known before any noise is drawn."""
        with working_on(part.label):
            strategy = self.guarantee.calibration.strategy(self._opener.open(part).keys.table)
            return describe(self.guarantee, StandardErrors(strategy))

    def publish(
        self,
        part: Part,
        sampler: Sampler,
        progress: Progress = lambda step, total: None,
        *,
        totals: bool = True,
    ) -> Release:
        """All of it comes from one reading of the part. Without `totals` that frame is empty."""
        calibration, options = self.guarantee.calibration, self._opener.reader.options
        table = self._opener.open(part)
        assert table.counts is not None
        measured = measure(table.counts, calibration, sampler, progress)
        keys, provenance = table.keys, table.provenance
        del table  # nothing below sees a protected count

        settings, count = calibration.settings, str(options.count)
        names = settings.names
        as_measured, checksums = None, {}
        if self.drawing.measurements:
            as_measured = measurements_frame(keys, names, count, measured)
            checksums["measurements"] = measurements_checksum(keys, measured).value
        estimate = Estimate(measured, nonnegative=settings.nonnegative)
        del measured  # the rounding needs the memory
        if not settings.real:
            estimate.round(sampler.uniforms)
        checksums["table"] = table_checksum(keys, estimate.strategy, estimate.cells).value
        errors = StandardErrors(estimate.strategy)
        return Release(
            marginal_frame(keys, count, errors, errors.table.cells, estimate.cells),
            totals_frame(keys, names, count, errors, estimate.totals(names.marginals[:-1]))
            if totals
            else pl.DataFrame(),
            certificate(
                self.guarantee,
                errors,
                provenance,
                count=count,
                cap=options.cap_facts(),
                sampler=sampler,
                disclosed_cells=sum(part.summary.disclosed),
                checksums=checksums,
                shift=estimate.shift(),
            ),
            as_measured,
        )


class Reservation(NamedTuple):
    """The `paths` are not to be read. A release that is resumed `keeps_division` into parts."""

    paths: Sequence[Path] = ()
    keeps_division: bool = False


class Destination(Protocol):
    """Where a release goes: to memory, to files or to a folder."""

    def reserved(self, job: Job, *, dry_run: bool) -> AbstractContextManager[Reservation]:
        """Refuse now what could not be written, before any row is read."""
        return nullcontext(Reservation())

    def rehearse(self, job: Job, table: CheckedTable, publisher: Publisher, run: Map) -> None:
        """In a dry run, refuse what `fill` would refuse before it draws."""
        return

    def fill(self, job: Job, table: CheckedTable, publisher: Publisher, run: Map) -> Facts:
        """Publish each part once, and return the certificate."""


class Outcome(NamedTuple):
    """For the curator. After a dry run, `certificate` has only the fields that need no draw."""

    tally: Tally
    guarantee: Guarantee
    certificate: Facts


def run_plan(job: Job) -> tuple[Tally, Plan]:
    with _checked(job, Reservation()) as (table, _):
        summaries = [part.summary for part in table.parts]
    return table.tally, plan_table(job.request.settings, summaries, table.caveats, job.bar)


def run_release(job: Job, destination: Destination, *, dry_run: bool = False) -> Outcome:
    drawing, sampler = job.drawing, job.drawing.new_sampler()
    with (
        destination.reserved(job, dry_run=dry_run) as reservation,
        _checked(job, reservation) as (table, run),
    ):
        summaries = [part.summary for part in table.parts]
        guarantee = Guarantee.of(
            job.request.settings,
            summaries,
            table.caveats,
            sampler.name,
            measurements=drawing.measurements,
        )
        guarantee.warn()
        publisher = Publisher(guarantee, drawing, PartOpener.of(table))
        if dry_run:
            destination.rehearse(job, table, publisher, run)
            facts = merge_certificates(list(run(publisher.describe, table.parts)))
        else:
            facts = destination.fill(job, table, publisher, run)
    if not dry_run:  # here, where the curator is and all is written
        warn_of_shift(facts)
    return Outcome(table.tally, guarantee, facts)


@contextmanager
def _checked(job: Job, reservation: Reservation) -> Iterator[tuple[CheckedTable, Map]]:
    source: Frame | Path | InputFolder = job.source
    if isinstance(source, Path) and source.is_dir():
        others = [*job.request.options.domain, *reservation.paths]
        source = InputFolder(source, others, keeps_division=reservation.keeps_division)
    summarise = partial(_summarise, job.request.settings)
    with job.workers() as run:
        yield first_pass(source, job.request, summarise, run, job.bar), run


def _summarise(settings: Settings, shape: TableShape, totals: Marginals | None) -> PublicSummary:
    if totals is not None:  # now, before any other part is drawn
        check_marginal_counts(settings, shape)
    # A plan sees no totals, and takes none for zero. A total of signed values says as little: it
    # bounds no cell, and discloses none if it is zero.
    telling = None if settings.signed else totals
    exact = {m: telling[m] if telling else np.ones(shape.shape(m)) for m in settings.invariants}
    return PublicSummary(
        PublicFacts.of(shape, settings, telling[Marginal(settings.root)] if telling else None),
        disclosed_cells(settings, shape, exact),
        dependent_invariants(settings, shape),
        swap_reach(settings, shape),
        # A new tree leaves its caches behind.
        None if totals else replace(shape, tree=Hierarchy(shape.tree.children)),
    )
