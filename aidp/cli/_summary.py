"""What the commands report on standard output: the rows, the guarantee and the errors."""

import sys

from rich import box
from rich.table import Table

from aidp.cli._options import as_flags
from aidp.cli._terminal import console, say, visible
from aidp.privacy import LAWS
from aidp.tables import Plan
from aidp.tables.files import Facts
from aidp.tables.measuring import Guarantee
from aidp.tables.model import Settings, as_names, listing, plural
from aidp.tables.reading import Tally

_MEASURES = {
    "epsilon": "which measures this release alone",
    "rho": "which adds up over several releases",
}


def show_rows(tally: Tally) -> None:
    rows = f"Rows: {tally.read:,} read, {tally.dropped:,} dropped, {tally.kept:,} kept"
    say(rows if tally.total is None else f"{rows}; grand total: {_exactly(tally.total)}")
    if tally.capped is not None:
        say(
            f"--id drops {plural(tally.capped, 'row')} at random; do not publish that number. "
            "The exact totals count only the rows kept."
        )
    added = [plural(tally.added_areas, "area")] * bool(tally.added_areas)
    if keys := [key for _, key in sorted(tally.added_categories)]:
        added.append(
            f"{len(keys):,} {'categories' if keys[1:] else 'category'} ({listing(keys, 5)})"
        )
    if added:
        say(f"--domain adds {' and '.join(added)} that no row has; do not publish that.")


def show_confirmation(*, confirmed: bool) -> None:
    if confirmed:
        say("The total is confirmed by --expect-total.")
    else:
        say("The total is unconfirmed: compare it with the source's, or give --expect-total.")


def show_release(certificate: Facts, guarantee: Guarantee) -> None:
    say(f"Budget: {_budget(certificate)}", _method(certificate))
    say(f"Guarantee: {guarantee.in_words()}", *_exact_totals(certificate))
    _show_errors({"": certificate})


def show_plan(plan: Plan, settings: Settings) -> None:
    """The laws side by side, beginning with the one that a release would use."""
    order = sorted(plan.laws, key=lambda law: law != settings.law.name)
    laws = {law.title(): plan.laws[law] for law in order}
    first, *others = laws
    say(f"Budget: {_budget(laws[first])}")
    say(*(f"With {law} noise: {_budget(laws[law])}" for law in others), _method(laws[first]))
    say(*_exact_totals(laws[first]))
    for_target = settings.target is not None
    _show_errors(laws, shares=not for_target)
    _show_unlisted(settings)
    best = plan.best.title()
    if for_target:
        for law, options in plan.options.items():
            say(f"{law.title()} noise meets the target with", f"  {as_flags(options)}")
    if len(laws) == 1:
        return
    if for_target:
        for measure in ("epsilon", "rho"):
            if all(measure in facts for facts in laws.values()):
                least = min(laws, key=lambda law: laws[law][measure])
                say(f"{least} noise needs the smaller {measure}, {_MEASURES[measure]}.")
    else:
        say(f"{best} noise is the more accurate here: --noise {plan.best}")
    if LAWS[plan.best].has_heavy_tails:
        say(f"{best} noise has heavier tails, so rare errors exceed what std_error suggests.")


def explain_nonnegative() -> None:
    say(
        "With --nonnegative, std_error is that of the unbiased release. Each marginal that has a "
        "share stays about that accurate on average, and a warning names any that shifts far.",
        "Single counts are biased, empty ones upwards, and that adds up in any other sum.",
    )


def _show_unlisted(settings: Settings) -> None:
    above = [m for m in settings.names.marginals if m.level < settings.root]
    if noisy := [m for m in above if not settings.is_given(m)]:
        say(
            f"Totals above {settings.levels[settings.root - 1]!r}, such as "
            f"{settings.names.name(noisy[0])!r}, have larger errors."
        )


def _budget(facts: Facts) -> str:
    names = ("epsilon", "delta", "mu", "rho")
    return ", ".join(f"{name} {facts[name]:.4g}" for name in names if facts.get(name) is not None)


def _method(facts: Facts) -> str:
    return (
        f"Mechanism: {facts['mechanism']}; neighbours: {facts['neighbours']}; "
        f"contribution: {facts['contribution']:g}; noise: {facts.get('noise', 'gaussian')}"
    )


def _exact_totals(facts: Facts) -> list[str]:
    return [
        f"Exact: {plural(number, 'total')} of {name!r}" + ", and every sum of them" * (number > 1)
        for name, number in facts["exact_totals"].items()
    ]


def _show_errors(laws: dict[str, Facts], *, shares: bool = True) -> None:
    """A row for each marginal, from the fields of each law's certificate."""
    first = next(iter(laws.values()))
    titles = ["rows", *["share"] * shares]
    for law in laws:
        titles += [f"{law}\nrms", "max"] if law else ["rms error", "max std_error"]
    titles += ["shift"] * ("shift" in first)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("marginal" if "by" in first else "level", overflow="fold")
    for title in titles:
        table.add_column(title, justify="right", no_wrap=True)
    for name in as_names(first["invariant"]):
        table.add_row(visible(name), "", *[""] * shares, *["exact"] * 2 * len(laws))
    for name, error in first["error"].items():
        share = [f"{first['shares'][name]:.0%}"] * shares
        errors = (facts["error"][name][kind] for facts in laws.values() for kind in ("rms", "max"))
        shift = [first["shift"][name]] if name in first.get("shift", ()) else []
        figures = map(_figure, [*errors, *shift])
        table.add_row(visible(name), f"{error['nodes']:,}", *share, *figures)
    console(sys.stdout).print(table)


def _figure(error: float) -> str:
    return f"{error:,.2f}" if error >= 1 else f"{error:.3g}"


def _exactly(total: object) -> str:
    return f"{total:,}" if isinstance(total, int) else f"{total:,.18f}".rstrip("0").rstrip(".")
