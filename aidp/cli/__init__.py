"""The `aidp` command."""

import gc
from importlib.metadata import version
from typing import Annotated

import typer

from aidp.cli._command import Command, stop_on_signals, with_flags
from aidp.cli._release import plan, release
from aidp.cli._reproduce import reproduce
from aidp.cli._sum import sum

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    # A traceback must never print protected values.
    pretty_exceptions_show_locals=False,
)
app.command(cls=Command, no_args_is_help=True)(with_flags(release))
app.command(cls=Command, no_args_is_help=True)(with_flags(plan))
app.command(cls=Command, no_args_is_help=True)(with_flags(sum))
app.command(
    cls=Command, context_settings={"allow_extra_args": True, "ignore_unknown_options": True}
)(reproduce)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"aidp {version('aidp')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Differential privacy that keeps chosen totals exact. For example:

    \b
      aidp release towns.csv --count pop --levels region,town \\
          --invariant region --epsilon 1 --delta 1e-6 -o released.csv
    """


def main() -> None:
    gc.freeze()  # else the collector spends a tenth of a second on the imports, at exit
    stop_on_signals()
    app(prog_name="aidp")
