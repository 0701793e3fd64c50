"""Figure 1: Q-Q plots against the Laplace law, and how far each draw misses its total."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.text import listing, number, setting

# Section 5.2 gives the order of the paper's missed totals.
_PRINTED_MISS = 1e-6
_QUANTILES = {
    "algorithm2": ("(a) Algorithm 2", style.PAPER),
    "rank2": ("(b) Our rank-2 reading", style.GREEN),
    "exact": ("(c) Max. entropy given the scales", style.EXACT),
}
_MISSES = {
    "algorithm2": ("Algorithm 2", style.PAPER),
    "dense": ("Rank 2, from the covariance", style.PURPLE),
    "rank2": ("Rank 2, from its factor", style.GREEN),
    "exact": ("Max. entropy given the scales", style.EXACT),
}


def _plot_quantiles(axes: Axes, quantiles: Record, colour: str, *, less_expected: bool) -> None:
    expected = np.array(quantiles["expected"])
    base = expected if less_expected else 0
    low, high, observed = (np.array(quantiles[key]) - base for key in ("low", "high", "observed"))
    axes.fill_between(expected, low, high, color=style.BAND, linewidth=0, label="95% band")
    axes.plot(expected, expected - base, color=style.THEORY, linewidth=0.6)
    axes.plot(expected, observed, ".", color=colour, markersize=1.8)


def _plot_misses(axes: Axes, misses: list[float], rounding: Record) -> None:
    everything = np.concatenate([misses, *rounding.values()])
    floor = 10 ** np.floor(np.log10(everything[everything > 0].min()))
    for row, (name, (_, colour)) in enumerate(_MISSES.items()):
        if name in rounding:
            low, median, high = rounding[name]
            axes.plot([low, high], [row, row], color=colour, linewidth=5, solid_capstyle="butt")
            axes.plot(median, row, "|", color=style.BLACK, markersize=9)
        else:
            heights = row + np.linspace(-0.3, 0.3, len(misses))
            axes.plot(misses, heights, "o", color=colour, markersize=1.8)
    axes.axvline(_PRINTED_MISS, color=style.THEORY, linewidth=0.7, linestyle="--")
    label = "As the paper reports"
    axes.annotate(label, (_PRINTED_MISS, 2.5), (-4, 0), textcoords="offset points", ha="right")
    # Linear at the left, since some draws sum to exactly zero.
    axes.set_xscale("symlog", linthresh=floor, linscale=1)
    top = 5 * max(everything.max(), _PRINTED_MISS)
    axes.set_xlim(-floor / 3, top)
    axes.set_xticks([0, *10.0 ** np.arange(2 * np.ceil(np.log10(floor) / 2), np.log10(top), 2)])
    axes.set_yticks(range(len(_MISSES)), [label for label, _ in _MISSES.values()])
    axes.set_ylim(len(_MISSES) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.set(title="(d) How far each draw misses its total", xlabel=r"$|X_1 + \cdots + X_n|$")


def _figure(numbers: Record) -> Figure:
    figure = canvas(5.0)
    grid = figure.add_gridspec(2, height_ratios=[1.8, 1])
    above, below = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    panels = above.subplots(2, 3, sharex=True, sharey="row", height_ratios=[1.8, 1])
    for (name, (title, colour)), (top, bottom) in zip(_QUANTILES.items(), panels.T, strict=True):
        _plot_quantiles(top, numbers["quantiles"][name], colour, less_expected=False)
        _plot_quantiles(bottom, numbers["quantiles"][name], colour, less_expected=True)
        top.set_title(title)
        bottom.set_xlabel("Laplace quantile")
    panels[0, 0].set_ylabel("Sample quantile")
    panels[1, 0].set_ylabel("Difference")
    above.align_ylabels()
    panels[0, 0].legend(loc="upper left")
    _plot_misses(below.subplots(), numbers["algorithm2_misses"], numbers["rounding"])
    return figure


def draw(numbers: Record) -> Iterator[Picture]:
    settings = numbers["settings"]
    p_values = listing(f"{numbers['quantiles'][name]['p_value']:.2f}" for name in _QUANTILES)
    median = {name: number(quartiles[1], 1) for name, quartiles in numbers["rounding"].items()}
    least, _, most = (number(value, 2) for value in numbers["algorithm2_total_sd"])
    yield Picture(
        "figure1",
        "Our Figure 1: Laplace noise that keeps a total",
        f"r = {settings['draws']} draws of n = {settings['cells']} cells. The paper gives no "
        f"weights, scale, τ or seed: we take a plain sum, scale {setting(settings['scale'])} and "
        f"τ = {setting(settings['tau'] * settings['scale'] ** 2)}. "
        "Section 5.2 names both Algorithm 2 (a) and a construction of Delorme and Poljak, which we "
        "read as having rank 2 (b). Panel (c) is aidp's exact solution. Algorithm 2 runs to "
        "convergence with our adaptive steps, and with K taken from B as section 3.3 defines it. "
        "(a–c) Pooled quantiles against the Laplace law, with the differences beneath; the Monte "
        f"Carlo p-values are {p_values}. The simultaneous 95% bands come from "
        f"{number(settings['replicates'])} repeats of the experiment, so they allow for the "
        "dependence within a draw. That of (a) uses repeats of (c), its limit as τ → 0, and that "
        "of (b) is wider because its cells share two normal variables. (d) The paper misses its "
        "total by about 10⁻⁶, which either of two causes could explain. Algorithm 2 misses in "
        "proportion to τ, whose default we chose to match the paper; here the total has a standard "
        f"deviation of {least} to {most}. Factorising a singular covariance has a median miss of "
        f"{median['dense']}. Drawing from its factor ({median['rank2']}) or by the exact method "
        f"({median['exact']}) leaves only rounding error. These three differ between processors, "
        "so bars show their quartiles.",
        _figure(numbers),
    )


if __name__ == "__main__":
    save_pictures(draw)
