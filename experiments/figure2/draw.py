"""Figure 2's three panels in the paper's setting, and again where the penalty matters."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import StrMethodFormatter

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.text import listing, number, setting, vector

_PANELS = {
    "loss": ("Loss", r"$\mathrm{tr}(B^\mathrm{T}RB) - \tau\,\log\det(K^\mathrm{T}RK)$"),
    "penalty": ("Penalty term", r"$-\log\det(K^\mathrm{T}RK)$"),
    "trace": ("Trace term", r"$\mathrm{tr}(B^\mathrm{T}RB)$"),
}


def _panels(row: SubFigure, case: Record, tau: float, letters: str) -> None:
    exact = {"loss": tau * case["exact_penalty"], "penalty": case["exact_penalty"], "trace": 0}
    looks: dict[str, Record] = {
        "penalised": {"label": rf"With the penalty, $\tau = {tau:g}$", "color": style.PAPER},
        "plain": {"label": r"Without it, $\tau = 0$", "color": style.GREEN, "linestyle": "--"},
    }
    for key, letter, axes in zip(_PANELS, letters, row.subplots(1, 3, sharex=True), strict=True):
        curves = {name: np.array(case["runs"][name][key], dtype=float) for name in looks}
        for name, look in looks.items():
            axes.plot(curves[name], marker="o", markevery=[-1], **look)
        label = "The maximum-entropy solution"
        axes.axhline(exact[key], color=style.EXACT, linestyle=":", label=label, zorder=3)
        axes.set(title=f"({letter}) {_PANELS[key][0]}", xlabel="Iteration", ylabel=_PANELS[key][1])
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        if key != "penalty":
            # Linear below the level at which the penalised run settles, so that zero has a place.
            level = max(np.nanmin(np.abs(curves["penalised"])), 1e-12)
            floor = 10 ** np.floor(np.log10(level) - 1)
            values = np.concatenate(list(curves.values()))
            axes.set_yscale("symlog", linthresh=floor, linscale=1)
            axes.set_ylim(min(-floor / 3, 3 * np.nanmin(values)), 3 * np.nanmax(values))
            axes.locator_params(axis="y", numticks=8)
    axes.set_xlim(0, 1.5 * max(map(len, curves.values())))


def _figure(numbers: Record) -> Figure:
    settings, figure = numbers["settings"], canvas(5.0)
    rows = {
        "rayleigh": (f"{settings['cells']} Rayleigh scales, as in section 5.2", "abc"),
        "uneven": (f"Few and uneven weights: {vector(settings['weights'])}", "def"),
    }
    grid = figure.add_gridspec(len(rows))
    for place, (name, (title, letters)) in enumerate(rows.items()):
        row = figure.add_subfigure(grid[place])
        row.suptitle(title, fontsize=10.5, weight="bold")
        _panels(row, numbers[name], settings["tau"], letters)
    row.legend(*row.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def outcome(run: Record) -> str:
    verb = "converges in" if run["converged"] else "stops unconverged after"
    count = len(run["loss"]) - 1
    return f"{verb} {number(count)} iteration{'' if count == 1 else 's'}"


def entropy(case: Record, penalty: float | None) -> str:
    """Where an iterate's log det lies, beside the greatest among solutions."""
    if penalty is None:
        return "infinitely far below"
    excess = case["exact_penalty"] - penalty
    return f"{number(abs(excess), 1)} {'above' if excess > 0 else 'below'}"


def _endings(case: Record) -> str:
    penalised, plain = case["runs"]["penalised"], case["runs"]["plain"]
    return (
        f"With the penalty the run {outcome(penalised)}, with a log det "
        f"{entropy(case, penalised['penalty'][-1])} the greatest of any solution. Without it the "
        f"run {outcome(plain)}, {entropy(case, plain['penalty'][-1])}."
    )


def draw(numbers: Record) -> Iterator[Picture]:
    settings, paper, ours = numbers["settings"], numbers["rayleigh"], numbers["uneven"]
    steps = listing(dict.fromkeys(setting(float(f"{case['step']:.2g}")) for case in (paper, ours)))
    yield Picture(
        "figure2",
        "Our Figure 2: what the entropy penalty gains in Algorithm 2",
        "The paper gives no data, τ, step α or start, so the match is in kind only. We chose a "
        f"plain sum, τ = {setting(settings['tau'])}, α = {steps} and the identity. "
        f"(a–c) {_endings(paper)} Algorithm 1 ends {entropy(paper, paper['algorithm1_penalty'])}. "
        f"(d–f) {_endings(ours)} A run can end above that maximum only by missing the total, whose "
        "variance is the trace term. So the maximum-entropy solution, the limit τ → 0, is not the "
        "optimum of the penalised loss. In (a) and (d) the two runs minimise different losses, "
        "and the dotted line belongs to the penalised one. Dots mark the last iterates, and the "
        "logarithmic axes are linear near zero.",
        _figure(numbers),
    )


if __name__ == "__main__":
    save_pictures(draw)
