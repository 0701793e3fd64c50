"""`aidp release`."""

from functools import partial

from aidp.cli._command import finish_regardless
from aidp.cli._dry_run import dry_run
from aidp.cli._options import ReleaseFlags
from aidp.cli._summary import show_confirmation, show_release, show_rows
from aidp.cli._terminal import note, plain_messages, progress_bar, say
from aidp.privacy.samplers import Sampler
from aidp.tables import Outline, plural, prepare, publish
from aidp.tables.files import Facts, staged, table_format, write_json, write_table
from aidp.tables.parts import Drawing, FolderRelease, OutputFolder
from aidp.tables.reading import Tally


def release(flags: ReleaseFlags) -> None:
    """Publish a table of counts with noise, keeping chosen totals exact.

    \b
    For example, to add noise to the towns and keep each region's total:
      aidp release towns.csv --count pop --levels region,town \\
          --invariant region --epsilon 1 --delta 1e-6 -o released.csv

    The keys and the invariant totals are not protected, so list empty cells too.
    """
    with plain_messages():
        if flags.dry_run:
            tally, certificate = dry_run(flags)
            outcome = "This was a dry run: no noise was drawn and nothing was written."
        else:
            run = _release_folder if flags.source.is_dir() else _release_file
            tally, certificate, written = run(flags)
            outcome = f"Wrote {', '.join(map(str, written[:-1]))} and {written[-1]}."
        show_rows(tally)
        show_confirmation(confirmed=flags.expect_total is not None)
        show_release(certificate)
        say(outcome)
        if flags.nonnegative:
            say("The values are biased by --nonnegative; the errors are those without it.")
            if flags.measurements is None:
                say("Its users can get no intervals, unless a release gives --measurements too.")
        if flags.seed is not None:
            say("This run was seeded: it is not private. Do not publish it.")


def _release_file(flags: ReleaseFlags) -> tuple[Tally, Facts, list[object]]:
    reader, sampler = flags.reader(flags.count), Sampler(flags.sampler, flags.seed)
    settings = reader.settings
    tables, certificate = flags.files()
    # The table comes last, so that it never stands without its certificate.
    with staged(
        [certificate, *reversed(tables)],
        sources=[flags.source, *reader.options.domain],
        force=flags.force,
        on_commit=finish_regardless,
    ) as drafts:
        table = reader.file(flags.source)
        outline = Outline.of(table, settings)
        calibration = prepare(settings, [outline], sampler, measurements=bool(flags.measurements))
        with progress_bar("Measuring") as progress:
            result = publish(
                table,
                outline,
                calibration,
                sampler,
                count=flags.count,
                progress=progress,
                totals=flags.totals is not None,
                measurements=flags.measurements is not None,
            )
        for path, frame in [
            (flags.output, result.table),
            (flags.totals, result.totals),
            (flags.measurements, result.measurements),
        ]:
            if path is not None and frame is not None:
                with drafts[path].open() as file:
                    write_table(frame, file, table_format(path))
        if flags.measurements:
            result.certificate["measurements"] = flags.measurements.name
        with drafts[certificate].open() as file:
            write_json(result.certificate | reader.options.cap_facts(), file)
    return table.tally, result.certificate, [*tables, certificate]


def _release_folder(flags: ReleaseFlags) -> tuple[Tally, Facts, list[object]]:
    folder = OutputFolder(flags.destination, flags.totals, flags.certificate, flags.measurements)
    table, certificate = FolderRelease(
        source=flags.source,
        reader=flags.reader(flags.count),
        drawing=Drawing(flags.sampler, flags.seed, measurements=bool(flags.measurements)),
        folder=folder,
        force=flags.force,
        scheduler=flags.scheduler,
        progress=partial(progress_bar, "Checking the parts"),
        tell=note,
        on_commit=finish_regardless,
    ).run()
    parts = f"{plural(len(table.parts), 'part')} in {folder.path}"
    return table.tally, certificate, [parts, *folder.last]
