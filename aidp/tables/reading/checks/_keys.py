"""Point out keys that are blank, look alike or repeat. The counts only choose a message's words.

In a file, keys that differ only in spaces or in the coding of accents are refused; in a frame they
draw a warning. So do keys that differ in case, quotation marks, dashes, width, invisible characters
or Cyrillic look-alikes, and attributes or upper levels that differ by an accent, point or hyphen.
"""

import math
from collections.abc import Container, Sequence
from itertools import permutations
from typing import NoReturn

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._errors import TotalWarning
from aidp.tables.model import SPACES, listing, more, plural, quote, warn
from aidp.tables.reading._refusals import ROW, literal, refuse, refuse_any
from aidp.tables.reading.cells import BlankKeys, Cells, Mask, is_rising, loosely, same_sums, tidy

_SIZE, _CELLS = "\0size", "\0cells"


def check_blanks(cells: Cells, listed: Container[str] = ()) -> None:
    """Refuse every blank key but those of a branch that ends early, and announce these."""
    category, area = list(map(cells.entries, cells.by)), cells.entries(cells.levels[-1])
    blanks = BlankKeys.of(cells.tree, cells.nodes)
    if blanks.gap.any():
        level = int(blanks.first[blanks.gap].min())
        node = cells.tree.spread(
            np.arange(cells.tree.sizes[level + 1]), level + 1, len(cells.levels)
        )
        blank = cells.nodes[level].blank()[node]
        ditto = _written_once(node[area], blank[area])
        _refuse(cells, cells.levels[level], blank[area], ditto, _areas_add_up(cells, blank, level))
    if blanks.beside.any():
        _refuse_beside(cells, blanks, area)
    for axis, (names, codes) in enumerate(zip(cells.categories, category, strict=True)):
        if names[0] == "" and names.name not in listed:
            ditto = axis + 1 < len(cells.by) and _written_once(codes, codes == 0)
            _refuse(cells, names.name, codes == 0, ditto, _category_adds_up(cells, axis))
    if (rows := np.flatnonzero(blanks.alone[area])).size:
        column = cells.levels[blanks.first[area[rows[0]]]]
        warn(
            f"row {cells.rows[ROW][int(rows[0])]}, column {column!r}: the key is blank"
            f"{more(rows.size, 'like')}, so the branch is taken to end there, as one area; "
            "if it is a total, people count twice",
            TotalWarning,
        )


def _written_once(keys: NDArray[np.intp], blank: Mask) -> bool:
    """Whether blanks could stand for the key above: it is never repeated in the next row."""
    return not blank[0] and not ((keys[1:] == keys[:-1]) & ~blank[1:]).any()


def _refuse(cells: Cells, column: str, blank: Mask, ditto: bool, adds_up: bool) -> NoReturn:
    """`blank` marks every row that has no key in `column`."""
    advice = ["Every row needs this key."]
    if ditto:
        advice.append(cells.remedies.fill_down)
    if adds_up or not ditto:
        way = cells.remedies.leave_out([(column, "")])
        advice.append(_to_drop(cells, blank, way, adds_up))
    _refuse_rows(cells, column, blank, advice)


def _refuse_beside(cells: Cells, blanks: BlankKeys, area: NDArray[np.intp]) -> NoReturn:
    blank, remedies = blanks.beside[area], cells.remedies
    level = int(blanks.first[area[blank.argmax()]])
    advice = ["Only a branch with one area may end early."]
    adds_up = _subtotals_add_up(cells, blanks)
    if cells.by and not adds_up and _written_once(area, (blanks.first >= 0)[area]):
        advice.append(remedies.fill_down)
    # Selecting by the blank would also drop the branches that end early.
    by_blank = remedies.leave_out([(cells.levels[-1], "")])
    way = remedies.drop_subtotals if blanks.alone.any() else by_blank
    advice.append(_to_drop(cells, blank, way, adds_up))
    _refuse_rows(cells, cells.levels[level], blank, advice)


def _refuse_rows(cells: Cells, column: str, blank: Mask, advice: list[str]) -> NoReturn:
    if blank[blank.argmax() :].all():
        advice.append(cells.remedies.last_row)
    refuse(cells.rows.filter(blank), column, "the key is blank", " ".join(filter(None, advice)))


def _to_drop(cells: Cells, blank: Mask, way: str, adds_up: bool) -> str:
    if adds_up:
        return f"Such rows hold the sum of the rows beside them. If they are subtotals, {way}."
    return (
        f"If other rows count the same people, {way}; otherwise that loses {_holding(cells, blank)}"
        ", so write a key such as 'other' instead."
    )


def _holding(cells: Cells, rows: Mask) -> str:
    """What would be lost with some rows."""
    number = plural(int(rows.sum()), "row")
    if cells.count is None:
        return f"the people of {number}"
    return f"the {float(cells.rows[cells.count].filter(rows).sum()):,.15g} counted in {number}"


def _subtotals_add_up(cells: Cells, blanks: BlankKeys) -> bool:
    """Whether each row that ends early beside others holds the sum of their cells."""
    if cells.count is None:
        return False
    values = cells.area_totals()
    stated = values * blanks.beside
    below = cells.tree.sums(values - stated)
    group = np.zeros(1)  # the sum of the cells under the nearest ancestor that has any
    for level, sums in enumerate(below):
        group = np.where(sums != 0, sums, cells.tree.down(level - 1, group) if level else group)
    return _add_up(cells, stated, group)


def _areas_add_up(cells: Cells, blank: Mask, level: int) -> bool:
    sums = (cells.tree.sums(cells.area_totals() * mask)[level] for mask in (blank, ~blank))
    return cells.count is not None and _add_up(cells, *sums)


def _category_adds_up(cells: Cells, axis: int) -> bool:
    if cells.count is None:
        return False
    values = cells.sums(len(cells.levels), (axis,)).reshape(-1, cells.shape[-1])
    return _add_up(cells, values[0], values[1:].sum(axis=0))


def _add_up(cells: Cells, stated: np.ndarray, sums: np.ndarray) -> bool:
    return bool(same_sums(stated, sums, cells.tally.negative)[stated != 0].all())


def subtotal_rows(cells: Cells) -> Mask:
    """The rows whose keys end early beside others. No count decides which they are."""
    blanks = BlankKeys.of(cells.tree, cells.nodes)
    rows = blanks.beside[cells.position % cells.shape[-1]]
    if cells.count is not None and not _subtotals_add_up(cells, blanks):
        warn(
            f"--drop-subtotals leaves out {_holding(cells, rows)}, and not each of them holds the "
            "sum of the rows beside it; anyone who is counted only there is lost",
            TotalWarning,
        )
    return rows


def check_spelling(cells: Cells, *, strict: bool) -> None:
    """Warn of look-alikes in one group. If `strict`, refuse those that no eye can tell apart."""
    for depth, level in enumerate(cells.levels):
        # Neighbouring villages may well differ by an accent alone; their regions hardly do.
        _check_column(cells, cells.levels[:depth], level, strict, level == cells.levels[-1])
    for attribute in cells.by:
        _check_column(cells, (), attribute, strict, accents=False)


def _check_column(
    cells: Cells, parents: Sequence[str], level: str, strict: bool, accents: bool
) -> None:
    column, key = cells.column(level), pl.col(level)
    marks = "._-" if accents else "_"  # after a letter, a point or a hyphen may be overlooked
    if any(map(column.uses_only, [f"0-9A-Z{marks}", f"0-9a-z{marks}", "0-9._-"])):
        return
    loose, padded = loosely(key, accents=accents), key != key.str.strip_chars(SPACES)
    suspects = column.names.to_frame().select(loose.is_duplicated() | (padded & strict))[level]
    if not suspects.any():
        return
    rows = np.flatnonzero(suspects.to_numpy()[column.codes][cells.entries(level)])
    nodes = cells.rows_with_keys(rows).sort(ROW)
    nodes = nodes.unique([*parents, level], keep="first", maintain_order=True)
    twins = nodes.filter(pl.struct(*parents, tidy(key)).is_duplicated() & (key != tidy(key)))
    if strict:
        fault = "the key {} differs from another only in its spaces or the coding of its accents"
        remedy = "Give --keys tidy to remove such differences, or --keys typed to keep them."
        refuse_any(twins, level, fault, remedy)
    looks = nodes.select(pl.struct(*parents, loose)).to_series()
    if (later := (~looks.is_first_distinct()).arg_true()).len():
        one, other = nodes.filter(looks.eq_missing(looks[later[:1]])).head(2).rows(named=True)
        warn(
            f"row {other[ROW]}, column {level!r}: the key {quote(other[level])} looks like "
            f"{quote(one[level])} in row {one[ROW]}{more(later.len(), noun='key')}, but they are "
            f"counted apart. {cells.remedies.look_alike}",
            TotalWarning,
        )
    if strict and not (spaced := nodes.filter(padded)).is_empty():
        warn(
            f"row {spaced[ROW][0]}, column {level!r}: the key {quote(spaced[level][0])} is "
            "published as typed, with the spaces around it; --keys tidy removes them"
        )


def check_repeats(cells: Cells) -> None:
    """Refuse two rows for one cell."""
    if is_rising(cells.position):
        return
    filled = np.zeros(cells.shape, bool).ravel()
    filled[cells.position] = True
    if np.count_nonzero(filled) == cells.position.size:
        return
    rows = np.flatnonzero(np.bincount(cells.position)[cells.position] > 1)
    frame, keys = cells.rows_with_keys(rows).sort(ROW), [*cells.levels, *cells.by]
    repeats = frame.filter(~pl.struct(keys).is_first_distinct())
    key = repeats.select(keys).head(1)
    original = frame.join(key, on=keys, how="semi")[ROW].min()
    named = literal(listing(key.row(0)))
    fault = f"the key ({named}) is a duplicate of row {original!r}"
    refuse(repeats, keys[-1], fault, f"Each cell needs one row. {cells.remedies.duplicate_key}")


def warn_of_uneven_list(cells: Cells, rows: pl.DataFrame, listed: pl.DataFrame) -> None:
    """Every area gets every category, whatever `listed` says. `rows` have their keys as text."""
    keys, categories = cells.keys, cells.keys.table.categories
    areas = keys.areas(len(cells.levels)).select(pl.all().cast(pl.String).fill_null(""))
    combinations = pl.DataFrame(
        names.gather(categories.codes(categories.attributes, axis))
        for axis, names in enumerate(cells.categories)
    )
    # A row of the list stands for the areas below it, by the combinations that agree with it.
    covered = listed.with_columns(pl.lit(1, pl.Int64).alias(_CELLS))
    for side in (areas, combinations):
        shared = [name for name in side.columns if name in listed.columns]
        sizes = side.group_by(shared).len(_SIZE)
        covered = (
            covered.join(sizes, on=shared).with_columns(pl.col(_CELLS) * pl.col(_SIZE)).drop(_SIZE)
        )
    if not (added := math.prod(cells.shape) - int(covered[_CELLS].sum())):
        return
    message = (
        f"the list of {listing(listed.columns)} gives each area its own categories, but categories "
        f"cannot differ by area, so {plural(added, 'unlisted cell')} will be published too, with "
        "noise. To avoid that, name such a column as the last level, and not as an attribute"
    )
    own = [name for name in listed.columns if name in rows.columns]
    unlisted = rows.with_columns(pl.col(own).fill_null("")).join(listed, on=own, how="anti")
    if cells.count and (unlisted := unlisted.filter(pl.col(cells.count) != 0).sort(ROW)).height:
        message += (
            f"; row {unlisted[ROW][0]} ({listing(unlisted.select(own).row(0))})"
            f"{more(unlisted.height, 'like')} is not in the list, yet has people and is counted"
        )
    warn(message)


def hint_at_groupings(cells: Cells) -> None:
    """It goes by which rows there are, so the hint is for the curator alone."""
    if cells.listed is not None or 2 * cells.rows.height > np.prod(cells.shape):
        return
    sizes = dict(zip(cells.by, map(len, cells.categories), strict=True))
    for fine, coarse in permutations(cells.by, 2):
        if 1 < sizes[coarse] <= sizes[fine] <= cells.rows.height / 2:
            own, groups = cells.entries(fine), cells.entries(coarse)
            group_of = np.zeros(sizes[fine])
            group_of[own] = groups
            if (group_of[own] == groups).all() and groups.min() < groups.max():
                flag = "--domain" if cells.remedies.flags else "domain="
                warn(
                    f"each {fine!r} has a single {coarse!r}, yet every combination of the two will "
                    f"be published with noise. If {coarse!r} groups {fine!r}, give {flag} a list "
                    "of the pairs that exist"
                )
                return
