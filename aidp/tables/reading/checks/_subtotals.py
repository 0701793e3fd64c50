"""Point out subtotal rows among the cells, which would count people twice.

This reads the true counts, so its findings go to the curator and never into an output.
"""

from dataclasses import replace

import numpy as np

from aidp._errors import InputError, TotalWarning
from aidp._validation import Floats, Indices
from aidp.tables.model import more, quote, warn
from aidp.tables.reading._refusals import ROW
from aidp.tables.reading.cells import ROUNDING, Cells
from aidp.tables.reading.checks._subtotal_signs import (
    Finding,
    Siblings,
    by_key,
    by_place,
    by_prefix,
)

# Attributes are examined in sums of neighbouring areas, with about this many entries in all.
_ENTRIES = 2**14


def check_subtotals(cells: Cells, wrong_total: str | None = None) -> None:
    """Refuse rows that are subtotals beyond reasonable doubt, and warn of those that may be.

    A refusal opens with what is known of a `wrong_total`.
    """
    if cells.count is None or not cells.tally.sum_of_sizes:
        return
    findings: list[Finding] = []
    for axis in range(len(cells.by)):
        categories = _categories(cells, axis)
        findings += by_key(categories)
        findings += by_place(cells, categories)
    values = areas = cells.area_totals()
    for level in reversed(range(len(cells.levels))):
        nodes = _nodes(cells, level, values)
        findings += (keyed := by_key(nodes))
        findings += by_place(cells, nodes) + by_prefix(nodes)
        # The level above is judged without these, so that nested subtotals show at once.
        values = nodes.sums(without=[finding for finding in keyed if finding.certain])
    findings += _grand_total(cells, areas)
    # With a domain, a key may have no row.
    findings = [finding for finding in findings if _rows(cells, finding).size]
    if certain := [finding for finding in findings if finding.certain]:
        place = _describe(cells, certain[0])
        place = f"{wrong_total} In {place}" if wrong_total else place
        raise InputError(
            f"{place} is a subtotal: it {certain[0].sign}. "
            f"{_remedy(cells, certain)} {cells.remedies.no_subtotal}"
        )
    if findings:
        first = min(findings, key=lambda finding: finding.named_only)
        warn(
            f"{_describe(cells, first)} {first.sign}, so it may be a subtotal. "
            + _remedy(cells, [first]),
            TotalWarning,
        )


def _grand_total(cells: Cells, values: Floats) -> list[Finding]:
    """The first or last row with half of all, in a group: a filled or merged key puts it there."""
    ends = cells.entries(cells.levels[-1], np.array([0, -1]))
    if not cells.levels[1:] or not (values[ends] == float(cells.tally.total or 0) / 2).any():
        return []
    found = by_key(Siblings(cells.nodes[-1], values, np.array([values.size])))
    sign = "has the sum of all the other rows"
    return [replace(f, sign=sign) for f in found if not f.named_only and values.size > 4]


def _nodes(cells: Cells, level: int, values: Floats) -> Siblings:
    parents, ends = cells.nodes[level - 1] if level else None, None
    if level + 1 < len(cells.levels) and (below := cells.nodes[level + 1]).has_blank:
        ends = below.blank()[cells.tree.first_child[level + 1]]
    sizes, columns = cells.tree.children[level], _columns(cells, level)
    return Siblings(cells.nodes[level], values, sizes, parents, ends, columns=columns)


def _columns(cells: Cells, level: int) -> Floats | None:
    """Each node's counts by category, and by last-level key if all have equally many of those."""
    depth, nodes = len(cells.levels), cells.tree.sizes[level + 1]
    if level + 1 < depth and np.ptp(cells.tree.descendants(level + 1, depth)):
        depth = level + 1
    width = cells.tree.sizes[depth] // nodes
    if not cells.by and width == 1:
        return None
    return cells.sums(depth, tuple(range(len(cells.by)))).reshape(-1, nodes, width)


def _categories(cells: Cells, axis: int) -> Siblings:
    """An attribute as if it were a level below the areas."""
    column = cells.column(cells.by[axis])
    table = cells.sums(len(cells.levels), (axis,)).reshape(column.codes.size, -1)
    step = -(-table.size // _ENTRIES)
    table = np.add.reduceat(table, np.arange(0, table.shape[1], step), axis=1)
    size, groups = table.shape
    entries = np.tile(column.codes, groups)
    return Siblings(column, table.T.ravel(), np.full(groups, size), entries=entries)


def _rows(cells: Cells, finding: Finding) -> Indices:
    marked = np.zeros(cells.column(finding.column).codes.size, bool)
    marked[finding.entries] = True
    return np.flatnonzero(marked[cells.entries(finding.column)])


def _describe(cells: Cells, finding: Finding) -> str:
    rows = _rows(cells, finding)
    first = cells.rows_with_keys(rows[:1]).row(0, named=True)
    key = quote(first[finding.column]) + more(rows.size, "like")
    return f"row {first[ROW]}, column {finding.column!r}: {key}"


def _remedy(cells: Cells, findings: list[Finding]) -> str:
    """Say how to leave the rows out, and what that would leave."""
    total = float(cells.tally.total or 0)
    advice = f"A subtotal counts people twice, and with these rows the total is {total:,.15g}"
    keys, kept = [], np.ones(cells.rows.height, bool)
    for finding in findings:
        column = cells.column(finding.column)
        codes = np.unique(column.codes[finding.entries])
        if finding.by_name and (codes.size <= 4 or finding.column in cells.by):
            keys += [(finding.column, key) for key in column.names.gather(codes)]
            kept &= ~np.isin(column.codes, codes)[cells.entries(finding.column)]
    keys = list(dict.fromkeys(keys))
    if not keys or not kept.any():
        if (parts := findings[0].total_of_parts) is not None:
            advice += f"; without them it is {parts:,.15g}"
        return f"{advice}. {cells.remedies.subtotal}"
    left = float(cells.rows[str(cells.count)].filter(kept).sum())
    advice += f". To leave them out, {cells.remedies.leave_out(keys)}; that leaves {left:,.15g}"
    if 2 * left != total and not cells.tally.negative and _loses_people(cells, keys):
        advice += ", but it loses people who are counted in no other row"
    return f"{advice}."


def _loses_people(cells: Cells, keys: list[tuple[str, str]]) -> bool:
    """Whether some entry with one of these keys holds more than is left beside it."""
    everything = tuple(range(len(cells.by)))
    values = cells.sums(len(cells.levels), everything)

    def dropped(name: str) -> np.ndarray:
        column = cells.column(name)
        return column.names.is_in([key for c, key in keys if c == name]).to_numpy()[column.codes]

    axes = list(map(dropped, cells.by))
    if (combinations := cells.keys.combinations) is not None:  # they all lie along one axis
        axes = [np.any([gone[own] for gone, own in zip(axes, combinations.T, strict=True)], axis=0)]
    for axis, gone in enumerate(axes):
        left = np.compress(~gone, values, axis).sum(axis, keepdims=True)
        if (np.compress(gone, values, axis) > left * (1 + ROUNDING)).any():
            return True
        values = left
    # A subtotal of subtotals has only such rows below it: `claimed` is the least that it states.
    claimed = values = values.ravel()
    for level in reversed(range(len(cells.levels))):
        gone = dropped(cells.levels[level])
        values = cells.tree.up(level, values * ~gone)
        stated = cells.tree.up(level, claimed * gone, np.maximum)
        claimed = np.maximum(stated, cells.tree.up(level, claimed * ~gone))
    return bool((claimed > values * (1 + ROUNDING)).any())
