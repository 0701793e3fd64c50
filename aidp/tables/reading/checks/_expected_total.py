"""Refuse a grand total that is not the curator's, and help to find the difference.

The comparison is exact. The help reads the true counts, so it goes to the curator alone.
"""

import decimal
import re
from collections.abc import Iterator, Mapping
from decimal import Decimal
from itertools import islice

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.tables.model import limits, listing, plural, quote
from aidp.tables.reading._refusals import ROW
from aidp.tables.reading.cells import ROUNDING, Cells, Tally

Total = int | float | str | Decimal

_NUMBER = re.compile(r"(\d+|[1-9]\d{0,2}([, _]\d{3})+)(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_DIGITS = 250  # more than any sum or difference here has
_CLUES = 2  # that a message gives
_FEW = 2  # if more rows or keys than this match, it is by chance


def parse_total(value: object, *, real: bool, signed: bool) -> Decimal:
    """A double stands for its shortest decimal, as in a table. Text may set off its thousands."""
    text = str(value).strip()
    if len(text) < 80 and _NUMBER.fullmatch(text.removeprefix("-") if signed else text):
        number = Decimal(re.sub("[, _]", "", text))
        if abs(number) <= limits.MAX_TOTAL and (real or number == int(number)):
            return number
    kind = "a number such as 1207.5" if real else "a whole number such as 41873"
    raise InputError(
        f"the expected total must be {kind}, up to {limits.MAX_TOTAL:.0e}; got {quote(text)}"
    )


def mismatch(tally: Tally, expected: Decimal | None) -> str | None:
    """How the total differs from the expected one, if it does."""
    if expected is None or tally.total is None or tally.total == expected:
        return None
    with decimal.localcontext(prec=_DIGITS):
        total = Decimal(tally.total)
        gap = f"{_figure(abs(total - expected))} {'more' if total > expected else 'less'}"
        fault = f"the grand total is {_figure(total)}, not the expected {_figure(expected)}"
        return f"{fault}: it is {_as_multiple(total, expected) or gap}."


def check_total(
    tally: Tally, expected: Decimal | None, table: Cells | Mapping[str, pl.DataFrame]
) -> None:
    """Of a folder, the `table` has only the `upper_areas` of each file, by its name."""
    if expected is None or not (fault := mismatch(tally, expected)):
        return
    excess, slack = float(tally.total or 0) - float(expected), ROUNDING * tally.sum_of_sizes
    if isinstance(table, Cells):
        clues = _clues(table, float(expected), excess, slack)
    else:
        clues = _file_clues(table, excess, slack)
    if tally.negative:  # a row too many, or too few, can move the total either way
        help_ = (
            " ".join(islice(clues, _CLUES)) or "Look for subtotals, and repeated or missing rows."
        )
    elif (tally.total or 0) > expected:
        help_ = " ".join(islice(clues, _CLUES)) or "Look for subtotals and repeated rows."
    elif tally.dropped:
        help_ = f"The difference may be in the {plural(tally.dropped, 'row')} left out."
    else:
        help_ = "No row of the table was left out; look for a missing area or category."
    raise InputError(f"{fault} {help_}")


def _as_multiple(total: Decimal, expected: Decimal) -> str | None:
    """Each further breakdown of the same people adds the whole again, or nearly so if rounded."""
    small, large = sorted((total, expected))
    if small <= 0 or (times := round(large / small)) < 2:
        return None
    rest = large - times * small
    if abs(rest) > small / 100:
        return None
    of_ten = times > 99 and not str(times)[1:].strip("0") and str(times)[0] == "1"
    cause = ", as if in another unit or with another decimal mark" * of_ten
    if total < expected:
        return f"{'about' if rest else 'exactly'} 1/{times} of that{cause}"
    multiple = "twice that" if times == 2 else f"{times:,} times that"
    multiple += f", {'plus' if rest > 0 else 'less'} {_figure(abs(rest))}" if rest else " exactly"
    return multiple + (cause or ", as if everyone were counted more than once")


def _clues(cells: Cells, expected: float, excess: float, slack: float) -> Iterator[str]:
    """Keys or rows that hold the excess, or the expected total by themselves."""
    counts = cells.rows[str(cells.count)].cast(pl.Float64).to_numpy()
    if abs(excess) <= slack:
        yield "They differ in the last digits only, as a sum in floating point may."
        return
    sums = {}
    for name in (*cells.levels, *cells.by):
        column = cells.column(name)
        sums[name] = np.bincount(column.codes[cells.entries(name)], counts).astype(float)
    for wanted in dict.fromkeys([excess, expected]):
        for name, values in sums.items():
            for key in cells.column(name).names.gather(_matches(values, wanted, slack)):
                rows = f"The rows whose {name!r} is {quote(key)} hold"
                if wanted == excess:
                    way = cells.remedies.leave_out([(name, key)])
                    yield f"{rows} the difference; to leave them out, {way}."
                else:
                    yield f"{rows} the expected total by themselves."
    # A row of a wide table has several counts.
    numbers, row = np.unique(cells.rows[ROW].to_numpy(), return_inverse=True)
    for first, last, link in _rows_holding(np.bincount(row, counts).astype(float), excess, slack):
        where = f"Row {numbers[first]} holds"
        if first != last:
            where = f"Rows {numbers[first]} {link} {numbers[last]} hold"
        yield f"{where} the difference."


def _rows_holding(counts: Floats, wanted: float, slack: float) -> list[tuple[int, int, str]]:
    """One row, or else a run of rows, or else two rows anywhere."""
    # The search for several rows needs a running sum that rises.
    if (single := _matches(counts, wanted, slack)).size or counts.min() < 0:
        return [(row, row, "") for row in single]
    filled = np.flatnonzero(counts)
    values = counts[filled]
    running = np.cumsum(values)
    goal = running - values + wanted
    last = np.minimum(np.searchsorted(running, goal - slack), values.size - 1)
    if (first := _matches(running[last], goal, slack)).size:
        return [(filled[row], filled[last[row]], "to") for row in first]
    order = np.argsort(values, kind="stable")
    ranked = values[order]
    other = np.minimum(np.searchsorted(ranked, wanted - ranked - slack), values.size - 1)
    pairs = np.where(other < np.arange(values.size), ranked + ranked[other], np.inf)
    rows = (filled[order[[one, other[one]]]] for one in _matches(pairs, wanted, slack))
    return [(pair.min(), pair.max(), "and") for pair in rows]


def _file_clues(areas: Mapping[str, pl.DataFrame], excess: float, slack: float) -> Iterator[str]:
    names = list(areas)
    totals = [frame.to_series(-1).to_numpy() for frame in areas.values()]
    for file in _matches(np.array([values.sum() for values in totals]), excess, slack):
        yield f"The file {names[file]} holds the difference."
    starts = np.cumsum([0, *map(len, totals)])
    for place in _matches(np.concatenate(totals), excess, slack):
        file = int(np.searchsorted(starts, place, side="right")) - 1
        *keys, _ = areas[names[file]].row(int(place - starts[file]))
        if keys and len(totals[file]) > 1:
            yield f"The area {listing(keys)} in {names[file]} holds the difference."


def _matches(values: Floats, wanted: float | Floats, slack: float) -> Indices:
    places = np.flatnonzero(np.abs(values - wanted) <= slack)
    return places if places.size <= _FEW else places[:0]


def _figure(number: Decimal) -> str:
    return f"{number.normalize():,f}"
