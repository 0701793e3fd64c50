"""The error that a budget would give under each law, or the budget that an error needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from aidp.privacy import GAUSSIAN, LAWS
from aidp.tables.estimating import StandardErrors
from aidp.tables.files import Facts, describe, merge_certificates
from aidp.tables.measuring import Guarantee
from aidp.tables.model import Caveat, ProgressBar, PublicFacts, PublicSummary, Settings
from aidp.tables.planning._search import meet_target


@dataclass(frozen=True)
class Plan:
    """What a release would give, for "gaussian" and "laplace" noise.

    A law that the budget or the mechanism rules out is missing from both dicts.

    Attributes
    ----------
    laws : dict
        For each law, the fields of its certificate that need no counts, such as ``error``.
    options : dict
        For each law, the arguments of `aidp.release` that choose it, its budget and its shares.
    best : str
        The law with the smaller mean square error over the marginals or, for a target, with the
        smaller budget.
    """

    laws: dict[str, Facts]
    options: dict[str, dict[str, Any]]
    best: str


def plan_table(
    settings: Settings, parts: Sequence[PublicSummary], caveats: Sequence[Caveat], bar: ProgressBar
) -> Plan:
    shapes = [part.shape for part in parts if part.shape is not None]
    facts = PublicFacts.merge(part.facts for part in parts)
    laws: dict[str, Facts] = {}
    options = {}
    for law in _possible_laws(settings):
        chosen = replace(settings, noise=law, delta=None if LAWS[law].is_pure else settings.delta)
        if settings.target is not None:
            with bar(f"Finding shares for {law.title()} noise") as progress:
                chosen = meet_target(chosen, facts, shapes, progress)
        guarantee = Guarantee.of(chosen, parts, caveats)
        if not laws:  # the warnings are the same for both laws
            guarantee.warn()
        calibration = guarantee.calibration
        errors = (StandardErrors(calibration.strategy(shape)) for shape in shapes)
        laws[law] = merge_certificates([describe(guarantee, each) for each in errors])
        given = {
            name: getattr(chosen, name) for name in ("noise", "epsilon", "delta", "rho", "shares")
        }
        options[law] = {name: value for name, value in given.items() if value is not None}

    def price(law: str) -> float:
        if settings.target is None:
            return sum(error["rms"] ** 2 for error in laws[law]["error"].values())
        return laws[law]["rho" if settings.delta is None else "epsilon"]

    return Plan(laws, options, min(laws, key=price))


def _possible_laws(settings: Settings) -> Sequence[str]:
    if settings.mechanism == "paper":
        return [GAUSSIAN.name]
    if settings.delta == 0 or (settings.delta is None and settings.epsilon is not None):
        return [name for name, law in LAWS.items() if law.is_pure]
    return list(LAWS)
