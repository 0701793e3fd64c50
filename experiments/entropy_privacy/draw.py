"""The worst neighbour's μ under each solution, against that of the most private one."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.tables import Table
from experiments.text import number, percent

# Larger ratios, and infinite ones, are drawn at this edge.
_EDGE = 8
_LOOKS: dict[str, Record] = {
    "max_entropy": {"label": "Maximum entropy", "color": style.EXACT, "marker": "o"},
    "identity": {
        "label": "Algorithm 1 from the identity",
        "color": style.PAPER,
        "marker": "s",
        "markersize": 7.5,
        "fillstyle": "none",
    },
    "random": {
        "label": "Algorithm 1 from a random start",
        "color": style.GREY,
        "marker": ".",
        "markersize": 2.5,
        "zorder": 1.9,
    },
}


def _mu(values: float | list[float | None] | None) -> np.ndarray:
    """The saved values, in which None stands for infinity."""
    return np.nan_to_num(np.array(values, dtype=float, ndmin=1), nan=np.inf)


def _against_the_most_private(axes: Axes, cases: list[Record], labels: list[str]) -> None:
    for row, case in enumerate(cases):
        for name, look in _LOOKS.items():
            ratios = np.minimum(_mu(case[name]) / _mu(case["most_private"]), _EDGE)
            offsets = np.linspace(-0.3, 0.3, len(ratios) + 2)[1:-1]
            once: Record = {"label": ""} if row else {}
            axes.plot(ratios, row + offsets, linestyle="", **look | once)
    axes.axvline(1, color=style.THEORY, linewidth=0.7, zorder=1.8)
    axes.set(title="(a) Solutions with the same σ and invariants", xscale="log")
    axes.set_xticks([1, 1.5, 2, 3, 5, _EDGE], ["1", "1.5", "2", "3", "5", f"≥ {_EDGE}"])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel("Worst μ / that of the most private")
    axes.set_yticks(range(len(labels)), labels)
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def _figure(numbers: Record, labels: list[str]) -> Figure:
    figure = canvas(3.1)
    left, right = figure.subplots(1, 2, width_ratios=[1.5, 1])
    _against_the_most_private(left, numbers["cases"], labels)
    ratios, widest, safest = (
        np.array([point[key] for point in numbers["sweep"]], dtype=float)
        for key in ("ratio", "max_entropy", "most_private")
    )
    right.plot(ratios, widest, "-o", color=style.EXACT)
    right.plot(ratios, safest, color=style.THEORY, linewidth=0.7, label="Most private")
    right.set(title="(b) One sum, σ = 1, 1 and six of $s$", xlabel="$s$", ylabel="Worst μ")
    figure.legend(loc="outside lower center", ncols=4, columnspacing=1.2, handletextpad=0.4)
    return figure


def _summary(case: Record) -> list[float | str]:
    random = _mu(case["random"])
    values = [*(_mu(case[key])[0] for key in ("most_private", "max_entropy", "identity"))]
    values += [random.min(), np.median(random)]
    return [float(value) if np.isfinite(value) else "∞" for value in values]


def draw(numbers: Record) -> Iterator[Picture | Table]:
    settings, cases = numbers["settings"], numbers["cases"]
    labels = [case["label"] for case in settings["cases"]]
    optima = [*cases, *numbers["sweep"]]
    excess = max(_mu(each["max_entropy"])[0] / _mu(each["most_private"])[0] for each in optima) - 1
    random = np.concatenate([_mu(case["random"]) for case in cases])
    beaten = sum((_mu(case["random"]) > _mu(case["max_entropy"])).sum() for case in cases)
    meaning = (
        "μ is the distance between two neighbours in standard deviations of the noise, so less is "
        "more private. Under one sum a record moves between two cells, and under both margins two "
        "records trade columns. The most private solution comes from CVXPY."
    )
    yield Picture(
        "entropy_privacy",
        "Maximum entropy avoids bad solutions, but with unequal σ it need not be the most private",
        f"{meaning} The worst μ of maximum entropy is at most {percent(excess)} above the least "
        f"possible in these two panels. (a) Algorithm 1 starts from {number(len(random))} "
        f"uniformly random correlation matrices. It ends with a worse μ than maximum entropy from "
        f"{number(int(beaten))}, and with an infinite one, which leaves some neighbour no noise, "
        f"from {number(int(np.isinf(random).sum()))}. The axis is logarithmic, and its right edge "
        "holds all larger and infinite ratios. (b) The two optima agree at equal σ, and part as "
        "the σ spread. The cases are ours, and the paper makes no such comparison.",
        _figure(numbers, labels),
    )
    yield Table(
        "entropy_privacy_values",
        "The worst neighbour's μ under each solution",
        f"{meaning} The last four columns are Algorithm 1, with {number(settings['starts'])} "
        "random starts. The last counts those whose μ is infinite.",
        [
            "Case",
            "Most private",
            "Max. entropy",
            "From I",
            "Random: best",
            "Median",
            "Infinite",
        ],
        [
            [label, *_summary(case), case["random"].count(None)]
            for label, case in zip(labels, cases, strict=True)
        ],
    )


if __name__ == "__main__":
    save_pictures(draw)
