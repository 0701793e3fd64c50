"""Figure 2's three panels, with the exact optimum drawn in."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import MaxNLocator

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.text import number, setting, vector

_PANELS = {
    "loss": ("(a) Loss", r"$\mathrm{tr}(B^\mathrm{T}RB) - \tau\,\log\det(K^\mathrm{T}RK)$"),
    "penalty": ("(b) Penalty term", r"$-\log\det(K^\mathrm{T}RK)$"),
    "trace": ("(c) Trace term", r"$\mathrm{tr}(B^\mathrm{T}RB)$"),
}


def draw(numbers: Record) -> Iterator[Picture]:
    settings, runs, best = numbers["settings"], numbers["runs"], numbers["exact_penalty"]
    tau = settings["tau"]
    exact = {"loss": tau * best, "penalty": best, "trace": 0}

    # The penalised run goes on polishing long after the eye can tell.
    shown = 2 * len(runs["plain"]["loss"]) + 3

    figure = canvas(2.7)
    panels = dict(zip(_PANELS, figure.subplots(1, 3, sharex=True), strict=True))
    for key, axes in panels.items():
        for name, label, colour, look in (
            ("penalised", rf"With the penalty, $\tau = {tau:g}$", style.PAPER, "-o"),
            ("plain", r"Without, $\tau = 0$", style.GREEN, "--s"),
        ):
            values = np.array(runs[name][key][:shown], dtype=float)
            axes.plot(values, look, color=colour, label=label, markersize=2.5, linewidth=1)
        axes.axhline(exact[key], color=style.EXACT, linestyle=":", label="Exact optimum", zorder=3)
        axes.set(title=_PANELS[key][0], xlabel="Iteration", ylabel=_PANELS[key][1])
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    for key in ("loss", "trace"):
        # Linear below the level at which the penalised run settles, so that zero has a place.
        floor = 10 ** np.floor(np.log10(max(abs(runs["penalised"][key][-1]), 1e-12)) - 1)
        lowest = min(-floor / 3, 3 * min(runs["penalised"][key]))
        panels[key].set_yscale("symlog", linthresh=floor, linscale=0.8)
        panels[key].set_ylim(lowest, 3 * runs["plain"][key][0])
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)

    penalised, plain = runs["penalised"], runs["plain"]
    without = (
        "a singular KᵀRK, where the penalty is infinite and its curve ends"
        if plain["penalty"][-1] is None
        else f"a penalty of {number(plain['penalty'][-1], 4)}"
    )
    yield Picture(
        "figure2",
        "The paper's Figure 2: Algorithm 2 with and without the entropy penalty",
        f"Projected gradient from the identity, for b = {vector(settings['weights'])}; the paper "
        "does not give its own data or settings. With "
        f"τ = {setting(tau)} the run converges in {len(penalised['loss']) - 1} iterations. "
        f"Its penalty settles at {number(penalised['penalty'][-1], 4)}, beside "
        f"the exact optimum's {number(best, 4)}, but the trace term, which is the variance of the "
        f"total, stops at {number(penalised['trace'][-1], 2)} and not at zero. Without the penalty "
        f"the trace vanishes, at {without}: the total is kept with less entropy than is possible. "
        "Late iterations are not drawn, and the axes of (a) and (c) are linear near zero.",
        figure,
    )


if __name__ == "__main__":
    save_pictures(draw)
