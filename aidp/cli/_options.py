"""From the flags of `aidp release` and `aidp plan` to the arguments of the library."""

import csv
import io
import shlex
from contextlib import suppress
from functools import partial
from typing import Any

import typer

from aidp._errors import InputError
from aidp.cli._flags import CommonFlags, PlanFlags, ReleaseFlags
from aidp.cli._terminal import progress_bar
from aidp.tables import Drawing, Job
from aidp.tables.model import Arguments, key_arguments
from aidp.tables.parts import workers
from aidp.tables.reading import ReadOptions, Request, has_columns, split_names


def job_of(flags: ReleaseFlags | PlanFlags) -> Job:
    if flags.scheduler is not None and not flags.source.is_dir():
        raise InputError(f"--scheduler needs a folder of parts, and {flags.source} is not one")
    if isinstance(flags, ReleaseFlags):
        arguments = _arguments(flags, None)
        options, total = _read_options(flags, flags.count, flags.seed), flags.expect_total
        drawing = Drawing(flags.sampler, flags.seed, flags.measurements is not None)
    else:
        arguments = _arguments(flags, flags.target)
        options, total, drawing = _read_options(flags, None, None), None, Drawing()
    request = Request.of(
        arguments, options, subtotal_check=not flags.no_subtotal_check, expect_total=total
    )
    return Job(flags.source, request, drawing, partial(workers, flags.scheduler), progress_bar)


def _arguments(flags: CommonFlags, target: str | None) -> Arguments:
    levels = _names(flags, flags.levels)
    by = [name for text in flags.by or () for name in _names(flags, text)]
    overlay = [name for text in flags.overlay or () for name in _names(flags, text)]
    keys = key_arguments(levels, by, overlay, flags.count)
    names = [name for own in keys.values() for name in own]
    if flags.epsilon is None and flags.rho is None and target is None:
        raise typer.BadParameter(
            "there is no budget: give --epsilon and --delta, or --rho"
            + (", or --target." if isinstance(flags, PlanFlags) else ".")
        )
    return Arguments(
        **keys,
        invariant=[_unquoted(text, names) for text in flags.invariant],
        epsilon=flags.epsilon,
        delta=flags.delta,
        rho=flags.rho,
        target=_numbers("target", target),
        noise=flags.noise,
        mechanism=flags.mechanism,
        shares=_numbers("shares", flags.shares),
        neighbours=flags.neighbours,
        contribution=flags.contribution,
        real=flags.real,
        signed=flags.signed,
        nonnegative=flags.nonnegative,
    )


def _read_options(flags: CommonFlags, count: str | None, seed: int | None) -> ReadOptions:
    return ReadOptions(
        count=count,
        where=flags.where or (),
        cut=flags.cut,
        encoding=flags.encoding,
        separator=flags.separator,
        decimal=flags.decimal,
        sheet=flags.sheet,
        header_row=flags.header_row,
        last_row=flags.last_row,
        keys=flags.keys,
        wide=flags.wide,
        zero=flags.zero or (),
        strip_flags=flags.strip_flags,
        fill_down=flags.fill_down,
        drop_subtotals=flags.drop_subtotals,
        domain=flags.domain or (),
        records=flags.records,
        id=flags.id,
        seed=seed,
    )


def _names(flags: CommonFlags, text: str) -> list[str]:
    """Quotation marks set off a name with a comma, unless a column has them in its title."""
    names, typed = split_names(text), [name.strip() for name in text.split(",")]
    if quoted := tuple(name for name in typed if name not in names):
        form = ("encoding", "separator", "sheet", "header_row", "last_row")
        options = ReadOptions(levels=quoted, **{name: getattr(flags, name) for name in form})
        if len(names) == len(typed) and has_columns(flags.source, options):
            return typed
    return names


def as_flags(options: dict[str, Any]) -> str:
    """The words of a command line that give these arguments of `aidp.release`."""
    words = []
    for name, value in options.items():
        if isinstance(value, dict):
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(f"{k}={v}" for k, v in value.items())
            value = line.getvalue()
        words += [f"--{name}", str(value)]
    return shlex.join(words)


def _numbers(flag: str, text: str | None) -> Any:
    """A number for each name or, for shares, bare numbers in the order of the marginals."""
    if text is None:
        return None
    pairs = [entry.rpartition("=") for entry in split_names(text)]
    names = [name.strip() for name, _, _ in pairs]
    with suppress(ValueError):
        numbers = [float(number) for _, _, number in pairs]
        if flag == "shares" and not any(names):
            return numbers
        if all(names) and len(set(names)) == len(names):
            return dict(zip(names, numbers, strict=True))
    raise InputError(
        f"--{flag} takes numbers by name, each name once, as in county=5,block=12; got {text!r}"
    )


def _unquoted(marginal: str, names: list[str]) -> str:
    """A name that needs quotation marks in a list may keep them in a marginal."""
    for name in names:
        marginal = marginal.replace(f'"{name}"', name)
    return marginal
