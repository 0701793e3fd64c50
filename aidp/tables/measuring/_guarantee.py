"""The one account of a release's guarantee: its warnings, its caveats and its summary."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from aidp._errors import InputError, PrivacyWarning
from aidp.tables.measuring._calibration import Calibration, calibrate_table
from aidp.tables.model import (
    Caveat,
    Marginal,
    PublicFacts,
    PublicSummary,
    Settings,
    listing,
    plural,
    warn,
)


@dataclass(frozen=True)
class Guarantee:
    """The noise of a whole table, and what it does and does not promise."""

    calibration: Calibration
    caveats: list[Caveat]
    unchanged_by_swaps: list[Marginal]
    is_seeded: bool

    @classmethod
    def of(
        cls,
        settings: Settings,
        parts: Sequence[PublicSummary],
        of_reading: Sequence[Caveat],
        sampler: str | None = None,
        *,
        measurements: bool = False,
    ) -> "Guarantee":
        """Once for a whole table, before any noise is drawn. A plan has no `sampler`."""
        _check_schema(settings, parts)
        calibration = calibrate_table(settings, PublicFacts.merge(part.facts for part in parts))
        noisy, changed = (set().union(*(part.swap_reach[n] for part in parts)) for n in (0, 1))
        idle = (noisy - changed) | set(calibration.unchanged_by_swaps)
        unchanged = [marginal for marginal in settings.measurable if marginal in idle]
        caveats = [
            *of_reading,
            *_of_invariants(settings, parts, unchanged),
            *_of_noise(settings, sampler, measurements),
        ]
        return cls(calibration, caveats, unchanged, sampler == "seeded")

    def warn(self) -> None:
        for doubt in _of_choices(self.calibration):
            warn(doubt, PrivacyWarning)
        for fact, advice, _ in self.caveats:
            if advice is not None:
                warn(f"{fact}; {advice}" if advice else fact, PrivacyWarning)

    def qualifications(self) -> dict[str, Any]:
        """The certificate's fields, since the reader of a release never sees the warnings."""
        names = list(map(self.calibration.settings.names.name, self.unchanged_by_swaps))
        sentences = [f"{fact[0].upper()}{fact[1:]}." for fact, *_ in self.caveats]
        return {**({"unchanged_by_swaps": names} if names else {}), "caveats": sentences}

    def in_words(self) -> str:
        """The best guess between two neighbours, which any budget bounds."""
        if self.is_seeded:
            return "none, since the seed gives away the noise."
        for caveat in self.caveats:
            if caveat.voids:
                return f"weaker than the budget says, since {caveat.fact}."
        settings = self.calibration.settings
        chance = settings.law.best_guess(self.calibration.loss)
        who = f"an amount of up to {settings.bound:g}" if settings.real else "one person"
        change = f"{who} moved within an exact total"
        if settings.kind_of_neighbours == "swap":
            change += " or two traded places"
        gaps = listing(map(settings.names.name, self.unchanged_by_swaps))
        return (
            f"someone who knows all the other records, and guesses whether {change}, is right at "
            f"most {math.ceil(100 * chance)}% of the time, against 50% for a coin"
            + (f"; this says nothing of {gaps}." if gaps else ".")
        )


def _check_schema(settings: Settings, parts: Sequence[PublicSummary]) -> None:
    if dependent := parts[0].dependent:
        fault = (
            f"the invariants {listing(map(settings.names.name, dependent))} name different "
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


def _of_choices(calibration: Calibration) -> Iterator[str]:
    """Choices that a curator may not have meant, though the certificate states them truly."""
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


def _of_invariants(
    settings: Settings, parts: Sequence[PublicSummary], unchanged: list[Marginal]
) -> Iterator[Caveat]:
    name = settings.names.name
    if unchanged:
        yield Caveat(
            f"under these invariants no swap changes {listing(map(name, unchanged))}, so the "
            "budget says nothing of those counts, and they may be disclosed",
            "only the certificate's guarantee per record applies",
            voids=settings.measurable[-1] in unchanged,  # the table has no neighbour at all
        )
    if named := parts[0].dependent:
        yield Caveat(
            f"the list lacks some combinations of {listing(map(name, named))}, so these totals may "
            "give away more cells than are counted, and allow few swaps or none",
            "rely on the certificate's guarantee per record",
        )
    fixed, empty = map(sum, zip(*(part.disclosed for part in parts), strict=True))
    crossed = len(settings.invariants) > 1
    cause = "fixed by the totals that cross there" if crossed else "alone under a total"
    causes = [f"{fixed:,} {cause}"] * (fixed > 0)
    causes += [f"{empty:,} under a total of zero"] * (empty > 0)
    if causes:
        yield Caveat(
            f"the invariant totals disclose {plural(fixed + empty, 'cell')} exactly "
            f"({', '.join(causes)})",
            "merge such groups or choose an invariant higher up",
        )


def _of_noise(settings: Settings, sampler: str | None, measurements: bool) -> Iterator[Caveat]:
    if settings.real and settings.contribution is None:
        yield Caveat(
            "no contribution was given, so only changes of up to 1 in the table's unit are hidden",
            "set it to the most that one person adds",
        )
    if sampler == "seeded":
        yield Caveat("this result is NOT PRIVATE: anyone with the seed can remove the noise", "")
    if sampler != "fast":
        return
    yield Caveat("the noise was drawn in floating point, so the guarantee assumes ideal arithmetic")
    if settings.real:
        yield Caveat(
            "the fast sampler's floating-point noise can leak real values through their low bits",
            "publish with the exact sampler",
        )
    if measurements:
        yield Caveat(
            "the measurements show the low bits of the fast sampler's floating-point noise, which "
            "can leak the counts",
            "publish them with the exact sampler",
        )
