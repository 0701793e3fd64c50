"""The error that a budget would give under each law, or the budget that an error needs."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any

from aidp.privacy import GAUSSIAN, LAWS
from aidp.tables._prepare import Outline, prepare
from aidp.tables.estimating import StandardErrors
from aidp.tables.files import Facts, describe, merge_certificates
from aidp.tables.measuring import PublicFacts, calibrate_table
from aidp.tables.model import Settings, TableShape
from aidp.tables.planning._search import Progress, meet_target
from aidp.tables.reading import Reader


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


def plan(
    frame: Any,
    *,
    levels: Sequence[str],
    by: Sequence[str] = (),
    overlay: Sequence[str] = (),
    domain: Sequence[Any] | None = None,
    invariant: str | Sequence[str],
    epsilon: float | None = None,
    delta: float | None = None,
    rho: float | None = None,
    target: Mapping[str, float] | None = None,
    noise: str | None = None,
    mechanism: str = "levels",
    shares: Sequence[float] | Mapping[str, float] | None = None,
    neighbours: str | None = None,
    contribution: float | None = None,
    real: bool = False,
    count: str | None = None,
) -> Plan:
    """Find the errors of a release from the keys alone, which spends no budget.

    The arguments are those of `aidp.release`, of which `count` is never read, and one more.

    Parameters
    ----------
    target : mapping, optional
        The largest ``std_error`` that is wanted of some marginals, in place of `epsilon`, `rho`
        and `shares`. The plan then has the least budget that meets it: ε at the given `delta`,
        or without one ρ for Gaussian noise.

    Returns
    -------
    Plan

    Examples
    --------
    >>> import aidp, polars as pl
    >>> keys = pl.DataFrame({"state": ["A", "A", "B", "B"], "town": ["w", "x", "y", "z"]})
    >>> table = {"levels": ["state", "town"], "invariant": "state"}
    >>> result = aidp.plan(keys, **table, epsilon=1, delta=1e-6)
    >>> {law: round(facts["error"]["town"]["rms"], 2) for law, facts in result.laws.items()}
    {'gaussian': 4.24, 'laplace': 2.04}
    >>> aidp.plan(keys, **table, delta=1e-6, target={"town": 3}).options["laplace"]
    {'noise': 'laplace', 'epsilon': 0.673, 'shares': {'town': 1.0}}
    """
    reader = Reader.of(locals(), None, frames=domain)
    settings, table = reader.settings, reader.frame(frame)
    return plan_table(settings, [Outline.of(table, settings)], [table.keys.table])


def plan_table(
    settings: Settings,
    parts: Sequence[Outline],
    shapes: Sequence[TableShape],
    bar: Callable[[str], AbstractContextManager[Progress]] = lambda _: nullcontext(lambda *_: None),
) -> Plan:
    """Each part, or the whole table, has an outline and a shape. `bar` takes a search's title."""
    facts = PublicFacts.merge(part.facts for part in parts)
    laws: dict[str, Facts] = {}
    options = {}
    for law in _possible_laws(settings):
        chosen = replace(settings, noise=law, delta=None if LAWS[law].is_pure else settings.delta)
        if settings.target is not None:
            with bar(f"Finding shares for {law.title()} noise") as progress:
                chosen = meet_target(chosen, facts, shapes, progress)
        # The warnings are the same for both laws.
        calibration = calibrate_table(chosen, facts) if laws else prepare(chosen, parts)
        errors = (StandardErrors(calibration.strategy(shape)) for shape in shapes)
        laws[law] = merge_certificates([describe(calibration, each) for each in errors])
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
