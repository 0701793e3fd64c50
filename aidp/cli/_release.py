"""`aidp release` and `aidp plan`."""

import json
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import typer

from aidp._errors import InputError
from aidp.cli._command import finish_regardless
from aidp.cli._flags import PlanFlags, ReleaseFlags
from aidp.cli._options import job_of
from aidp.cli._summary import (
    explain_nonnegative,
    show_confirmation,
    show_plan,
    show_release,
    show_rows,
)
from aidp.cli._terminal import console, note, plain_messages, say
from aidp.tables import Destination, InMemory, ToFiles, run_plan, run_release
from aidp.tables.files import OutputFiles, check_targets, reporting, staged, write_json
from aidp.tables.model import plural
from aidp.tables.parts import OutputFolder, ToFolder


def release(flags: ReleaseFlags) -> None:
    """Publish a table of counts with noise, keeping chosen totals exact.

    \b
    For example, to add noise to the towns and keep each region's total:
      aidp release towns.csv --count pop --levels region,town \\
          --invariant region --epsilon 1 --delta 1e-6 -o released.csv

    The keys and the invariant totals are not protected, so list empty cells too.
    """
    with plain_messages():
        job = job_of(flags)
        destination, paths = _destination(flags)
        tally, guarantee, certificate = run_release(job, destination, dry_run=flags.dry_run)
        show_rows(tally)
        show_confirmation(confirmed=flags.expect_total is not None)
        show_release(certificate, guarantee)
        if flags.dry_run:
            say("This was a dry run: no noise was drawn and nothing was written.")
        else:
            written = list(map(str, paths))
            if "parts" in certificate:
                written.insert(0, f"{plural(len(certificate['parts']), 'part')} in {flags.output}")
            say(f"Wrote {', '.join(written[:-1])} and {written[-1]}.")
        if flags.nonnegative:
            explain_nonnegative()
            if flags.measurements is None:
                say("Its users can get no intervals, unless a release gives --measurements too.")
        if flags.seed is not None:
            say("This run was seeded: it is not private. Do not publish it.")


def _destination(flags: ReleaseFlags) -> tuple[Destination, Sequence[Path]]:
    """With the files that it writes, other than parts."""
    if flags.output is None:
        if not flags.dry_run:
            raise typer.BadParameter("there is no output: give --output (-o), or --dry-run.")
        return InMemory(), ()
    if flags.source.is_dir():
        folder = OutputFolder(flags.output, flags.totals, flags.certificate, flags.measurements)
        to_folder = ToFolder(
            folder=folder, force=flags.force, tell=note, on_commit=finish_regardless
        )
        return to_folder, folder.last
    files = OutputFiles(
        table=flags.output,
        totals=flags.totals,
        measurements=flags.measurements,
        certificate=flags.certificate,
        force=flags.force,
        on_commit=finish_regardless,
    )
    return ToFiles(files), files.paths


def plan(flags: PlanFlags) -> None:
    """Show the errors that a budget would give, or the budget that a target needs.

    \b
    For example, to find the least budget for an error of 5 in each town:
      aidp plan towns.csv --levels region,town --invariant region \\
          --delta 1e-6 --target town=5

    It reads the keys alone and spends nothing.
    """
    with plain_messages():
        job = job_of(flags)
        file = None if flags.json in (None, "-") else _json_file(flags)
        tally, result = run_plan(job)
        if flags.json == "-":
            print(json.dumps(asdict(result), indent=2), file=console(sys.stdout).file)
            return
        show_rows(tally)
        show_plan(result, job.request.settings)
        if flags.nonnegative:
            explain_nonnegative()
        if file is not None:
            with staged([file], force=True) as drafts, drafts[file].open() as stream:
                write_json(asdict(result), stream)
            say(f"Wrote {file}.")
        say("No counts were read and no budget was spent.")


def _json_file(flags: PlanFlags) -> Path:
    """It may replace an earlier plan, but never an input, a release or a certificate."""
    path = Path(flags.json or "")
    check_targets([path], [flags.source, *(flags.domain or ())], force=True)
    with reporting(path):
        if Path(os.path.realpath(path)).is_relative_to(os.path.realpath(flags.source)):
            raise InputError(f"{path} would lie among the parts; write the plan elsewhere")
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(100)
            if start and not re.match(rb'\s*{\s*"laws"', start):
                raise InputError(f"{path} exists and is no plan, so it is kept; name another file")
    return path
