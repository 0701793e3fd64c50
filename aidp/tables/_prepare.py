"""Calibrate a frame, a file, a folder or a plan, and warn where the guarantee is weak."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from aidp._errors import InputError, PrivacyWarning
from aidp.privacy.samplers import Sampler
from aidp.tables.estimating import disclosed_cells, tangled
from aidp.tables.measuring import Calibration, PublicFacts, calibrate_table
from aidp.tables.model import Marginal, Settings, listing, plural, warn
from aidp.tables.reading import Table


@dataclass(frozen=True)
class Outline:
    """What the keys and the invariant totals say of a table, or of one part of it.

    `disclosed` counts the cells that the totals fix, and those under a total of zero.
    """

    facts: PublicFacts
    disclosed: tuple[int, int]
    tangled: list[Marginal]

    @classmethod
    def of(cls, table: Table, settings: Settings) -> "Outline":
        shape, counts = table.keys.table, table.counts
        totals = {
            m: counts.of(m) if counts else np.ones(shape.shape(m)) for m in settings.invariants
        }
        return cls(
            PublicFacts.of(shape, settings, counts),
            disclosed_cells(settings, shape, totals),
            tangled(settings, shape),
        )


def prepare(
    settings: Settings,
    parts: Sequence[Outline],
    sampler: Sampler | None = None,
    *,
    measurements: bool = False,
) -> Calibration:
    """Once for a whole table, before any noise is drawn. A plan has no `sampler`."""
    _check_schema(settings, parts)
    calibration = calibrate_table(settings, PublicFacts.merge(part.facts for part in parts))
    for doubt in _doubts(calibration, parts, sampler):
        warn(doubt, PrivacyWarning)
    if measurements and sampler and sampler.name == "fast":
        warn(
            "the measurements show the low bits of the fast sampler's floating-point noise, which "
            "can leak the counts; publish them with the exact sampler",
            PrivacyWarning,
        )
    return calibration


def _check_schema(settings: Settings, parts: Sequence[Outline]) -> None:
    if parts[0].tangled:
        fault = (
            f"the invariants {listing(map(settings.names.name, parts[0].tangled))} name different "
            "columns of a list that lacks some of their combinations"
        )
        if all(part.disclosed[0] == part.facts.sizes[-1] for part in parts):
            raise InputError(f"{fault}, and every cell would be published exactly; leave one out")
        if settings.nonnegative or not settings.real:
            raise InputError(
                f"{fault}, which whole or non-negative values cannot keep; leave one out, or give "
                "--real without --nonnegative"
            )
    for marginal, *sizes in zip(settings.measurable, *(p.facts.sizes for p in parts), strict=True):
        if not any(sizes):
            raise InputError(
                f"the overlay {settings.overlay[marginal.overlay - 1]!r} is blank in every area"
            )


def _doubts(
    calibration: Calibration, parts: Sequence[Outline], sampler: Sampler | None
) -> Iterator[str]:
    settings, name = calibration.settings, calibration.settings.names.name
    if weak := settings.law.weakness(settings.budget, calibration.loss):
        yield f"{weak}, so this budget promises little"
    for idle in dict.fromkeys(settings.named_invariants):
        if idle not in settings.invariants:
            finer = name(next(m for m in settings.invariants if m.gives(idle)))
            yield (
                f"the invariant {name(idle)!r} adds nothing to {finer!r}, whose totals are all "
                f"exact; to keep only those of {name(idle)!r}, leave out {finer!r}"
            )
    if settings.real and settings.contribution is None:
        yield (
            "no contribution was given, so only changes of up to 1 in the table's unit are "
            "hidden; set it to the most that one person adds"
        )
    if calibration.untouched:
        names = listing(map(name, calibration.untouched))
        yield (
            f"under these invariants no swap changes {names}, so the budget says nothing of those "
            "counts, and they may be disclosed; only the certificate's guarantee per record applies"
        )
    if named := parts[0].tangled:
        yield (
            f"the list lacks some combinations of {listing(map(name, named))}, so these totals may "
            "give away more cells than are counted, and allow few swaps or none; rely on the "
            "certificate's guarantee per record"
        )
    fixed, empty = map(sum, zip(*(part.disclosed for part in parts), strict=True))
    crossed = len(settings.invariants) > 1
    cause = "fixed by the totals that cross there" if crossed else "alone under a total"
    causes = [f"{fixed:,} {cause}"] * (fixed > 0)
    causes += [f"{empty:,} under a total of zero"] * (empty > 0)
    if causes:
        yield (
            f"the invariant totals disclose {plural(fixed + empty, 'cell')} exactly "
            f"({', '.join(causes)}); merge such groups or choose an invariant higher up"
        )
    if sampler and sampler.name == "seeded":
        yield "this result is NOT PRIVATE: anyone with the seed can remove the noise"
    if sampler and sampler.name == "fast" and settings.real:
        yield (
            "the fast sampler's floating-point noise can leak real values through their low "
            "bits; publish with the exact sampler"
        )
