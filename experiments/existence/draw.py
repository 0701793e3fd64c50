"""The share of draws in which the paper's Laplace noise does not exist, by kind of invariant."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.tables import Table
from experiments.text import number

_PANELS = {"groups": "(a) A total for each group", "margins": "(b) Both margins of a table"}


def _label(case: Record) -> str:
    first, second = map(number, case["shape"])
    if case["kind"] == "margins":
        return f"{first} × {second} table"
    return f"{first} group{'' if first == '1' else 's'} of {second}"


def _bars(axes: Axes, cases: list[Record]) -> None:
    shares = np.array([case["none"] / case["draws"] for case in cases])
    intervals = np.array([case["interval"] for case in cases]).T
    axes.barh(
        list(map(_label, cases)),
        shares,
        xerr=np.abs(intervals - shares),
        height=0.6,
        color=style.PAPER,
        error_kw={"elinewidth": 0.7, "capthick": 0.7},
    )
    for row, case in enumerate(cases):
        seen = f"{number(case['none'])} of {number(case['draws'])}"
        axes.text(case["interval"][1] + 0.03, row, seen, va="center", fontsize=8)
    axes.set(xlim=(0, 1.45), xticks=np.linspace(0, 1, 5), xlabel="Draws with no solution")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)


def draw(numbers: Record) -> Iterator[Picture | Table]:
    cases, draws = numbers["cases"], numbers["settings"]["draws"]
    figure = canvas(2.6)
    for axes, (kind, title) in zip(figure.subplots(1, 2), _PANELS.items(), strict=True):
        _bars(axes, [case for case in cases if case["kind"] == kind])
        axes.set_title(title)
    method = (
        "Every cell gets an independent Rayleigh scale, "
        f"{number(draws['groups'])} times for groups and {number(draws['margins'])} for margins. "
        "A draw has no solution if no correlation matrix keeps the invariants at those scales. "
        "Balance decides that for groups, and aidp's solver for margins. The 95% intervals are "
        "Clopper and Pearson's."
    )
    yield Picture(
        "existence",
        "Under many tiny groups or a narrow table's margins, the paper's Laplace noise often does "
        "not exist",
        f"{method} Gaussian noise with equal σ exists in every case.",
        figure,
    )
    yield Table(
        "existence_values",
        "How often the paper's Laplace noise does not exist",
        method,
        ["Invariants", "Draws", "No solution", "Undecided", "Share, %", "From", "To"],
        [
            [_label(case), case["draws"], case["none"], case["undecided"]]
            + [round(100 * share, 1) for share in (case["none"] / case["draws"], *case["interval"])]
            for case in cases
        ],
    )


if __name__ == "__main__":
    save_pictures(draw)
