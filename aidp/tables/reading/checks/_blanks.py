"""Refuse blank keys, or announce them. The counts only choose the words of a message."""

from collections.abc import Container
from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from aidp._errors import TotalWarning
from aidp.tables.model import more, plural, warn
from aidp.tables.reading._row_numbers import ROW, refuse
from aidp.tables.reading.cells import Branches, Cells, Mask, same_sums


def check_blanks(cells: Cells, listed: Container[str] = ()) -> None:
    """Refuse every blank key but those of a branch that ends early, and announce these."""
    category, area = list(map(cells.entries, cells.by)), cells.entries(cells.levels[-1])
    branches = Branches.of(cells.tree, cells.nodes)
    if branches.gap.any():
        level = int(branches.first[branches.gap].min())
        node = cells.tree.spread(
            np.arange(cells.tree.sizes[level + 1]), level + 1, len(cells.levels)
        )
        blank = cells.nodes[level].blank()[node]
        ditto = _written_once(node[area], blank[area])
        _refuse(cells, cells.levels[level], blank[area], ditto, _areas_add_up(cells, blank, level))
    if branches.beside.any():
        _refuse_beside(cells, branches, area)
    for axis, (names, codes) in enumerate(zip(cells.categories, category, strict=True)):
        if names[0] == "" and names.name not in listed:
            ditto = axis + 1 < len(cells.by) and _written_once(codes, codes == 0)
            _refuse(cells, names.name, codes == 0, ditto, _category_adds_up(cells, axis))
    if (rows := np.flatnonzero(branches.alone[area])).size:
        column = cells.levels[branches.first[area[rows[0]]]]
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


def _refuse_beside(cells: Cells, branches: Branches, area: NDArray[np.intp]) -> NoReturn:
    blank, remedies = branches.beside[area], cells.remedies
    level = int(branches.first[area[blank.argmax()]])
    advice = ["Only a branch with one area may end early."]
    adds_up = _subtotals_add_up(cells, branches)
    if cells.by and not adds_up and _written_once(area, (branches.first >= 0)[area]):
        advice.append(remedies.fill_down)
    # Selecting by the blank would also drop the branches that end early.
    by_blank = remedies.leave_out([(cells.levels[-1], "")])
    way = remedies.drop_subtotals if branches.alone.any() else by_blank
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


def _subtotals_add_up(cells: Cells, branches: Branches) -> bool:
    """Whether each row that ends early beside others holds the sum of their cells."""
    if cells.count is None:
        return False
    values = cells.area_totals()
    stated = values * branches.beside
    below = cells.tree.sums(values - stated)
    group = np.zeros(1)  # the sum of the cells under the nearest ancestor that has any
    for level, sums in enumerate(below):
        group = np.where(sums > 0, sums, cells.tree.down(level - 1, group) if level else group)
    return _add_up(stated, group)


def _areas_add_up(cells: Cells, blank: Mask, level: int) -> bool:
    sums = (cells.tree.sums(cells.area_totals() * mask)[level] for mask in (blank, ~blank))
    return cells.count is not None and _add_up(*sums)


def _category_adds_up(cells: Cells, axis: int) -> bool:
    if cells.count is None:
        return False
    values = cells.sums(len(cells.levels), (axis,)).reshape(-1, cells.shape[-1])
    return _add_up(values[0], values[1:].sum(axis=0))


def _add_up(stated: np.ndarray, sums: np.ndarray) -> bool:
    return bool(same_sums(stated, sums)[stated > 0].all())


def subtotal_rows(cells: Cells) -> Mask:
    """The rows whose keys end early beside others. No count decides which they are."""
    branches = Branches.of(cells.tree, cells.nodes)
    rows = branches.beside[cells.position % cells.shape[-1]]
    if cells.count is not None and not _subtotals_add_up(cells, branches):
        warn(
            f"--drop-subtotals leaves out {_holding(cells, rows)}, and not each of them holds the "
            "sum of the rows beside it; anyone who is counted only there is lost",
            TotalWarning,
        )
    return rows
