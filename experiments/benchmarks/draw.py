"""Time and memory against the number of cells."""

from collections.abc import Iterator

from experiments import style
from experiments.figures import Picture, canvas, save_pictures
from experiments.job import Record


def draw(numbers: Record) -> Iterator[Picture]:
    figure = canvas(2.9)
    time, memory = figure.subplots(1, 2, sharex=True)
    for marker, (name, curve) in zip(style.MARKERS, numbers["curves"].items(), strict=False):
        cells = [point["cells"] for point in curve]
        time.loglog(cells, [point["seconds"] for point in curve], marker=marker)
        megabytes = [point["peak_bytes"] / 1e6 for point in curve]
        memory.loglog(cells, megabytes, marker=marker, label=name.capitalize())
    longest = max(numbers["curves"].values(), key=len)
    cells = [point["cells"] for point in longest]
    floor = {"color": style.THEORY, "linestyle": ":"}
    time.loglog(cells, [point["baseline_seconds"] for point in longest], **floor)
    memory.loglog(cells, [8 * n / 1e6 for n in cells], label="Independent normals", **floor)
    time.set(title="(a) Time to solve and draw once", xlabel="Cells $n$", ylabel="Seconds")
    memory.set(title="(b) Peak memory", xlabel="Cells $n$", ylabel="Megabytes")
    figure.legend(loc="outside lower center", ncols=5, columnspacing=1.2)
    yield Picture(
        "bench",
        "The cost of the exact solver",
        "With unequal σ, for four kinds of invariant. A line parallel to the dotted one, NumPy's "
        f"independent normals, means a cost linear in n. Measured on {numbers['machine']}.",
        figure,
    )


if __name__ == "__main__":
    save_pictures(draw)
