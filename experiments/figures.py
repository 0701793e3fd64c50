"""Save what a `draw.py` yields: figures with their captions, and tables."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from experiments import style
from experiments.job import Job
from experiments.reference.compare import with_tracked_digits
from experiments.tables import Table
from experiments.text import markdown


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    figure: Figure

    def save(self, folder: Path) -> None:
        # Without a date or a version in them, equal pictures are equal files.
        self.figure.savefig(folder / f"{self.name}.png", metadata={"Software": None})
        self.figure.savefig(
            folder / f"{self.name}.pdf",
            metadata={"Title": self.title, "CreationDate": None, "Creator": None, "Producer": None},
        )
        text = f"![{self.title}]({self.name}.png)\n\n**{self.title}.** {markdown(self.caption)}\n"
        (folder / f"{self.name}.md").write_text(text, encoding="utf-8")


def canvas(height: float) -> Figure:
    """An empty figure of the journal's width; `height` is in inches."""
    return Figure(figsize=(style.WIDTH, height))


def save_pictures(draw: Callable[..., Iterable[Picture | Table]]) -> None:
    """Call `draw` with the numbers of each input file, and save all that it yields."""
    job = Job.from_command_line()
    style.use()
    for artifact in draw(*map(with_tracked_digits, job.inputs)):
        artifact.save(job.outputs[0].parent)
