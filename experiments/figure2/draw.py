"""Figure 2's three panels in the paper's setting, and again where the penalty matters."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import StrMethodFormatter

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.text import number, setting, vector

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
        "rayleigh": (f"The paper's setting: {settings['cells']} Rayleigh scales", "abc"),
        "uneven": (f"Ours, with few and uneven weights: {vector(settings['weights'])}", "def"),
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


def _ending(run: Record, digits: int) -> str:
    penalty = run["penalty"][-1]
    term = "an infinite penalty" if penalty is None else f"a penalty of {number(penalty, digits)}"
    return f"{outcome(run)}, at {term}"


def gain(case: Record) -> str:
    """How far the penalty moves log det, which is twice the entropy that it gains."""
    plain, penalised = (case["runs"][name]["penalty"][-1] for name in ("plain", "penalised"))
    if plain is None or penalised is None:
        return "an infinite amount"
    return number(abs(plain - penalised), 1)


def draw(numbers: Record) -> Iterator[Picture]:
    settings, paper, ours = numbers["settings"], numbers["rayleigh"], numbers["uneven"]
    yield Picture(
        "figure2",
        "Our Figure 2: Algorithm 2 with and without the entropy penalty",
        f"(a–c) Section 5.2's setting: {settings['cells']} Rayleigh scales under one invariant, "
        "which we take to be a plain sum. "
        f"Here the penalty changes log det by {gain(paper)}. With it the run "
        f"{_ending(paper['runs']['penalised'], 8)}; without it the run "
        f"{_ending(paper['runs']['plain'], 8)}. Algorithm 1 gives "
        f"{number(paper['algorithm1_penalty'], 8)}, and the maximum-entropy solution "
        f"{number(paper['exact_penalty'], 8)}. A higher penalty means less entropy. "
        f"(d–f) With the weights of the lower row it changes log det by {gain(ours)}: the run "
        f"{_ending(ours['runs']['penalised'], 4)}, against the maximum-entropy solution's "
        f"{number(ours['exact_penalty'], 4)}. That solution is the limit τ → 0, not the optimum of "
        "the penalised loss, which gives up a little of the total: the trace term is the total's "
        "variance. The paper gives no data, τ, step α or start, so the match is in kind only. We "
        f"chose τ = {setting(settings['tau'])}, α = {number(paper['step'], 2)} above and "
        f"{number(ours['step'], 2)} below, and the identity. Dots mark the last iterates, and the "
        "logarithmic axes are linear near zero.",
        _figure(numbers),
    )


if __name__ == "__main__":
    save_pictures(draw)
