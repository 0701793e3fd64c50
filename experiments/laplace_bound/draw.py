"""The proved ε of Laplace noise that keeps a total, beside independent noise and the audit."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aidp._validation import Floats
from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.tables import Table
from experiments.text import number, percent, setting

_INDEPENDENT: Record = {"color": style.THEORY, "linestyle": "--", "linewidth": 1}
_AUDIT: Record = {"color": style.PAPER, "linestyle": "", "marker": "o"}


def _columns(points: list[Record], *keys: str) -> list[Floats]:
    """A missing value becomes NaN, which is not drawn."""
    return [np.array([point[key] for point in points], dtype=float) for key in keys]


def _rounded_up(epsilon: float | None) -> float | None:
    """To four digits, since a bound that was rounded down would not be proved."""
    if epsilon is None:
        return None
    decimals = 3 - math.floor(math.log10(epsilon))
    return round(math.ceil(epsilon * 10**decimals) / 10**decimals, decimals)


def _against_cells(axes: Axes, numbers: Record) -> None:
    settings = numbers["settings"]
    delta, audit_delta = setting(settings["delta"]), setting(numbers["audit_delta"])
    cells, proved, at_audit_delta, audited = _columns(
        numbers["by_cells"], "cells", "proved", "proved_at_audit_delta", "audited"
    )
    axes.semilogx(cells, proved, color=style.EXACT, label=f"Proved, δ = {delta}")
    axes.plot(cells, at_audit_delta, "-.", color=style.SKY, label=f"Proved, δ = {audit_delta}")
    axes.axhline(2 / settings["scale"], label="Independent noise, δ = 0", **_INDEPENDENT)
    axes.plot(cells, audited, label=f"Audit's lower bound, δ = {audit_delta}", **_AUDIT)
    axes.set(title="(a) By the number of cells", xlabel="Cells $n$", ylabel=r"$\varepsilon$")
    axes.set(xlim=cells[[0, -1]], ylim=(0, None))
    axes.legend(loc="lower right")


def _against_epsilon(axes: Axes, numbers: Record) -> None:
    delta, proved = _columns(numbers["by_delta"], "delta", "proved")
    epsilon, second, audited, independent = _columns(
        numbers["curve"], "epsilon", "second_bound", "audited", "independent"
    )
    axes.semilogy(proved, delta, color=style.EXACT, label="Proved")
    axes.plot(epsilon, second, ":", color=style.GREEN, label="Proved, scales published")
    axes.plot(epsilon, np.maximum(independent, 1e-9), label="Independent noise", **_INDEPENDENT)
    axes.plot(epsilon[audited > 0], audited[audited > 0], label="Audit's lower bound", **_AUDIT)
    axes.set(title=f"(b) For {numbers['settings']['cells']} cells", ylim=(delta[0], 1))
    axes.set(xlabel=r"$\varepsilon$", ylabel=r"$\delta$", xlim=(0, None))
    axes.legend(loc="lower left")


def _figure(numbers: Record) -> Figure:
    figure = canvas(2.9)
    left, right = figure.subplots(1, 2)
    _against_cells(left, numbers)
    _against_epsilon(right, numbers)
    return figure


def draw(numbers: Record) -> Iterator[Picture | Table]:
    settings, points = numbers["settings"], numbers["by_cells"]
    delta, audit_delta = setting(settings["delta"]), setting(numbers["audit_delta"])
    law = f"one record moves under a fixed sum, at scale λ = {setting(settings['scale'])}"
    independent = (
        f"Independent noise, which misses the total, has ε = {setting(2 / settings['scale'])}"
    )
    proved = [point for point in points if point["proved"] is not None]
    example = min(proved, key=lambda point: abs(point["cells"] - settings["cells"]))
    yield Picture(
        "laplace_bound",
        "Among many cells, Laplace noise of exactly maximum entropy is nearly as private as "
        "independent noise",
        f"The privacy of aidp.laplace when {law}. That noise is the limit τ → 0 of Algorithm 2. "
        "The theorem is ours, and does not cover τ > 0, which section 5.2 runs. "
        f"(a) At δ = {delta} it proves ε = {setting(_rounded_up(example['proved']) or 0)} "
        f"for {number(example['cells'])} cells. {independent} with δ = 0. Each curve starts where "
        "the group is large enough for its δ. (b) A second bound, which holds even if every "
        "cell's scale is published, says more at a small ε. The audit's "
        f"{percent(numbers['confidence'])} lower bounds come from {number(settings['samples'])} "
        "runs on each neighbour, and are drawn where they are above zero. Each holds by itself, "
        "not together with the others.",
        _figure(numbers),
    )
    yield Table(
        "laplace_bound_values",
        "Bounds on ε for Laplace noise that keeps a total",
        f"When {law}. The proved values are rounded up, and a blank among them means that the "
        f"group is too small. The audit ran only where it has a value. {independent} with δ = 0.",
        [
            "Cells",
            f"Proved, δ = {delta}",
            f"Proved, δ = {audit_delta}",
            f"Audit's lower bound, δ = {audit_delta}",
        ],
        [
            [p["cells"], *map(_rounded_up, (p["proved"], p["proved_at_audit_delta"])), p["audited"]]
            for p in points
            if p["marked"]
        ],
    )


if __name__ == "__main__":
    save_pictures(draw)
