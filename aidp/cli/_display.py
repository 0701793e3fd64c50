"""What the commands show: results on standard output; progress and trouble on standard error."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from aidp._errors import InputError


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show warnings as they arise, and end on bad input with one message and status 1."""
    console = Console(stderr=True, soft_wrap=True)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        console.print(Text.assemble(("Warning: ", "bold yellow"), str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            console.print(Text.assemble(("Error: ", "bold red"), str(error)))
            raise typer.Exit(1) from None


@contextmanager
def progress_bar() -> Iterator[Callable[[int, int], None]]:
    """A bar that appears with the first measurements, on a terminal only."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task = bar.add_task("Measuring")

    def advance(step: int, total: int) -> None:
        bar.update(task, advance=step, total=total)
        bar.start()

    try:
        yield advance
    finally:
        if console.is_terminal:
            bar.stop()


def show_summary(facts: dict[str, Any], closing: str) -> None:
    """The guarantee and the error per level, from the fields of a certificate."""
    console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("level", overflow="fold")
    for title in ("rows", "share", "rms error", "max std_error"):
        table.add_column(title, justify="right")
    table.add_row(facts["invariant"], "", "", "exact", "exact")
    for level, error in facts["error"].items():
        share = f"{facts['shares'][level]:.0%}"
        table.add_row(
            level, f"{error['nodes']:,}", share, *map(_figure, (error["rms"], error["max"]))
        )
    budget = ", ".join(f"{name} {facts[name]:.4g}" for name in ("epsilon", "delta", "mu", "rho"))
    console.print(
        f"Budget: {budget}\nMechanism: {facts['mechanism']}; neighbours: {facts['neighbours']}; "
        f"contribution: {facts['contribution']:g}"
    )
    console.print(table)
    console.print(closing)


def _figure(error: float) -> str:
    return f"{error:,.2f}" if error >= 1 else f"{error:.3g}"
