"""`aidp plan`."""

import json
import os
import re
import sys
from dataclasses import asdict
from functools import partial
from pathlib import Path

from aidp._errors import InputError
from aidp.cli._options import PlanFlags
from aidp.cli._summary import show_plan, show_rows
from aidp.cli._terminal import console, plain_messages, progress_bar, say
from aidp.tables import Outline, Plan, plan_table
from aidp.tables.files import check_targets, reporting, staged, write_json
from aidp.tables.parts import InputFolder, first_pass, workers
from aidp.tables.reading import Reader, Tally


def plan(flags: PlanFlags) -> None:
    """Show the errors that a budget would give, or the budget that a target needs.

    \b
    For example, to find the least budget for an error of 5 in each town:
      aidp plan towns.csv --levels region,town --invariant region \\
          --delta 1e-6 --target town=5

    It reads the keys alone and spends nothing.
    """
    with plain_messages():
        reader = flags.reader(None)
        file = None if flags.json in (None, "-") else _json_file(flags, reader)
        result, tally = _plan(flags, reader)
        if flags.json == "-":
            print(json.dumps(asdict(result), indent=2), file=console(sys.stdout).file)
            return
        show_rows(tally)
        show_plan(result, reader.settings)
        if file is not None:
            with staged([file], force=True) as drafts, drafts[file].open() as stream:
                write_json(asdict(result), stream)
            say(f"Wrote {file}.")
        say("No counts were read and no budget was spent.")


def _plan(flags: PlanFlags, reader: Reader) -> tuple[Plan, Tally]:
    settings = reader.settings
    if flags.source.is_dir():
        files = InputFolder(flags.source, reader.options.domain)
        with workers(flags.scheduler) as run:
            parts = first_pass(files, reader, run, partial(progress_bar, "Checking the parts"))
        outlines, tally = [part.outline for part in parts.parts], parts.tally
        shapes = [part.shape for part in parts.parts if part.shape is not None]
    else:
        table = reader.file(flags.source)
        outlines, shapes, tally = [Outline.of(table, settings)], [table.keys.table], table.tally
    return plan_table(settings, outlines, shapes, progress_bar), tally


def _json_file(flags: PlanFlags, reader: Reader) -> Path:
    """It may replace an earlier plan, but never an input, a release or a certificate."""
    path = Path(flags.json or "")
    check_targets([path], [flags.source, *reader.options.domain], force=True)
    with reporting(path):
        if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(flags.source)):
            raise InputError(f"{path} would lie among the parts; write the plan elsewhere")
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(100)
            if start and not re.match(rb'\s*{\s*"laws"', start):
                raise InputError(f"{path} exists and is no plan, so it is kept; name another file")
    return path
