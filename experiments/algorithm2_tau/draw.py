"""Algorithm 2's residual and entropy against τ."""

from collections.abc import Iterator

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record
from experiments.text import number, setting, vector

_PANELS = {
    "residual_sd": ("(a) Missed invariant", r"Standard deviation of $b^\mathrm{T}X$", "log"),
    "tilt": ("(b) Tilted null vector", "Angle to $b$ (radians)", "log"),
    "entropy": ("(c) Entropy", r"$\log\det(K^\mathrm{T}RK)$", "linear"),
}


def draw(numbers: Record) -> Iterator[Picture]:
    optima = numbers["optima"]
    taus = [optimum["tau"] for optimum in optima]
    figure = canvas(2.5)
    for axes, key in zip(figure.subplots(1, 3, sharex=True), _PANELS, strict=True):
        title, label, scale = _PANELS[key]
        axes.plot(taus, [o[key] for o in optima], "-o", color=style.PAPER, label="Algorithm 2")
        axes.set(title=title, ylabel=label, yscale=scale)
        axes.set(xlabel=r"Penalty weight $\tau$", xscale="log")
    limit = r"Limit as $\tau \to 0$"
    axes.axhline(numbers["exact_entropy"], color=style.EXACT, linestyle=":", label=limit)
    axes.legend(loc="upper left")

    first = optima[0]
    yield Picture(
        "algorithm2_tau",
        "With unequal σ, Algorithm 2 keeps the invariant only as τ → 0",
        "The optimum of equation (6) for a plain sum with standard deviations "
        f"b = {vector(numbers['settings']['weights'])} of our choosing, found with our adaptive "
        "steps. At "
        f"τ = {setting(first['tau'])}, (a) the total bᵀX that should be zero has standard "
        f"deviation {number(first['residual_sd'] / first['tau'], 2)}τ, and (b) the direction "
        f"without noise is tilted off b by {number(first['tilt'] / first['tau'], 2)}τ, so another "
        f"linear function of the counts gets no noise, unless the release is rounded. (c) "
        f"The entropy there is {number(first['entropy'], 5)}, against "
        f"{number(numbers['exact_entropy'], 5)} for the "
        "maximum-entropy solution; whatever a larger τ gains over that comes from breaking the "
        "invariant.",
        figure,
    )


if __name__ == "__main__":
    save_pictures(draw)
