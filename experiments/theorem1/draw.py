"""σ against ε, as a figure and a table."""

from collections.abc import Iterator

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.tables import Table
from experiments.text import percent, setting

_CURVES = {
    "classical": (r"Classical formula ($\varepsilon \leq 1$)", style.GREEN, "-."),
    "paper": ("Theorem 1, mended", style.PAPER, "--"),
    "tight": ("Tight", style.EXACT, "-"),
}


def draw(numbers: Record) -> Iterator[Picture | Table]:
    settings, curve = numbers["settings"], numbers["curve"]
    budget = f"δ = {setting(settings['delta'])} and a_M = {setting(settings['a_m'])}"

    figure = canvas(2.7)
    absolute, relative = figure.subplots(1, 2, sharex=True)
    for method, (label, colour, dashes) in _CURVES.items():
        points = [point for point in curve if point[method] is not None]
        epsilons = [point["epsilon"] for point in points]
        absolute.loglog(epsilons, [p[method] for p in points], dashes, color=colour, label=label)
        relative.plot(epsilons, [p[method] / p["tight"] for p in points], dashes, color=colour)
    absolute.set(title="(a) Noise for a budget", ylabel=r"Standard deviation $\sigma$")
    relative.set(title="(b) Excess over the tight value", ylabel=r"$\sigma$ / tight $\sigma$")
    for axes in (absolute, relative):
        axes.set_xlabel(r"Privacy parameter $\varepsilon$")
    absolute.legend()

    first, last = (
        f"{percent(point['paper'] / point['tight'] - 1, 1)} at ε = {setting(point['epsilon'])}"
        for point in (curve[0], curve[-1])
    )
    yield Picture(
        "theorem1",
        "Theorem 1 is valid but not tight",
        f"The standard deviation that meets (ε, δ), for {budget}. Theorem 1, with the σ restored "
        "that its statement omits, lies above the tight value of Balle and Wang (2018), so it is "
        f"safe. Its excess noise is {first} and {last}. The classical formula of Dwork and Roth "
        "(2014) is drawn only where it is proved.",
        figure,
    )
    yield Table(
        "theorem1_values",
        "σ against ε",
        f"For {budget}. The last column is the δ that Theorem 1's σ really gives.",
        ["ε", "Tight σ", "Theorem 1's σ", "Classical σ", "True δ of Theorem 1"],
        [
            [p["epsilon"], p["tight"], p["paper"], p["classical"], p["paper_delta"]]
            for p in numbers["marked"]
        ],
    )


if __name__ == "__main__":
    save_pictures(draw)
