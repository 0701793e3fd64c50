"""Find the cell of each row, from its keys as text."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import polars as pl

from aidp.tables.model import KeySource, Provenance, listing
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._remedies import FOR_FRAME, Remedies
from aidp.tables.reading._row_numbers import ROW, refuse
from aidp.tables.reading.cells._area_tree import Areas, find_areas
from aidp.tables.reading.cells._cells import Cells, check_size
from aidp.tables.reading.cells._combinations import locate, numbered
from aidp.tables.reading.cells._key_numbering import encode, encode_all
from aidp.tables.reading.cells._key_spelling import tidy
from aidp.tables.reading.cells._overlays import find_overlay
from aidp.tables.reading.cells._public_lists import Domain


def place(
    rows: pl.DataFrame, options: ReadOptions, remedies: Remedies, domain: Domain | None
) -> Cells:
    """A key that the `domain` does not list is refused."""
    levels, by, count = options.levels, options.by, options.count
    tree, nodes, position = _find_areas(rows, levels, domain, remedies)
    areas, listed = Keys(tree, nodes, []), None if domain is None else domain.combinations
    lists = {} if domain is None else domain.overlays
    overlays = [find_overlay(name, areas, lists, rows, position) for name in options.overlay]
    found = {a: _find_categories(rows, a, domain, remedies) for a in by if a in rows.columns}
    names = ({} if domain is None else domain.categories) | {a: found[a].names for a in found}
    categories = [names[a] for a in by]
    if listed is None:
        check_size(levels, tree, categories)
        stride = tree.sizes[-1]
        for column in reversed(found.values()):
            position += column.codes.astype(np.int32) * np.int32(stride)
            stride *= len(column.names)
    else:
        combinations = numbered(listed, categories)
        check_size(levels, tree, [pl.Series(", ".join(by), combinations[:, 0])])
        own = locate(
            combinations, by, {a: column.codes for a, column in found.items()}, rows.height
        )
        if own.min(initial=0) < 0:
            # A full grid has a row for what cannot exist too, and its zero is public knowledge.
            _refuse_unlisted_combinations(rows.filter(own < 0), listed, count)
            rows, position, own = rows.filter(own >= 0), position[own >= 0], own[own >= 0]
        position += (own * tree.sizes[-1]).astype(np.int32)
    rows = rows.select(ROW) if count is None else rows.select(ROW, count)
    provenance = _provenance(options, domain)
    return Cells(
        levels,
        by,
        count,
        tree,
        nodes,
        categories,
        rows,
        position,
        remedies,
        provenance,
        listed,
        overlays,
    )


def _provenance(options: ReadOptions, domain: Domain | None) -> Provenance:
    where = list(map(str, options.conditions))
    selection = {"where": where, "wide": options.wide, "drop_subtotals": options.drop_subtotals}
    sources: dict[str, KeySource] = dict.fromkeys(options.key_names, "table")
    if domain:
        listed = [*domain.categories, *domain.overlays, *domain.levels * (domain.areas is not None)]
        sources |= dict.fromkeys(sources.keys() & listed, "list")
    if options.stacked:
        sources[options.stacked.key] = "titles"
    return Provenance({name: given for name, given in selection.items() if given}, sources)


def _refuse_unlisted_combinations(
    rows: pl.DataFrame, listed: pl.DataFrame, count: str | None
) -> None:
    columns = [name for name in listed.columns if name in rows.columns]
    if count is not None and not (rows := rows.filter(pl.col(count) != 0).sort(ROW)).is_empty():
        keys = listing(rows.select(columns).fill_null("").row(0))
        fault = f"the combination ({keys}) has people, but is not in the domain"
        remedy = "Correct the row, or the list if such people exist."
        refuse(rows, columns[-1], fault.replace("{", "{{").replace("}", "}}"), remedy)


def _find_areas(
    rows: pl.DataFrame, levels: Sequence[str], domain: Domain | None, remedies: Remedies
) -> Areas:
    listed = domain.areas_of(rows) if domain else None
    if listed is None:
        return find_areas(encode_all([rows[level] for level in levels]))
    tree, nodes, area = find_areas(
        encode_all([pl.concat([keys, rows[keys.name]]) for keys in listed])
    )
    if tree.sizes[-1] > listed.height:
        is_listed = np.zeros(tree.sizes[-1])
        is_listed[area[: listed.height]] = 1
        for depth, below in enumerate(tree.sums(is_listed)[1:]):
            if (unknown := below == 0).any():
                unknown = tree.spread(unknown, depth + 1, len(levels))
                assert domain and domain.areas is not None
                outside = rows.filter(unknown[area[listed.height :]])
                _refuse_unlisted(outside, levels[:depth], domain.areas[levels[depth]], remedies)
    return tree, nodes, area[listed.height :]


def _find_categories(
    rows: pl.DataFrame, name: str, domain: Domain | None, remedies: Remedies
) -> Coded:
    if domain is None or name not in domain.categories:
        return encode(rows[name])
    listed = domain.categories[name]
    column = encode(pl.concat([listed, rows[name]]))
    if len(column.names) > len(listed):
        outside = rows.filter(~pl.col(name).fill_null("").is_in(listed.implode()))
        _refuse_unlisted(outside, (), listed, remedies, remedies.blank_category)
    return replace(column, codes=column.codes[len(listed) :])


def _refuse_unlisted(
    rows: pl.DataFrame,
    parents: Sequence[str],
    listed: pl.Series,
    remedies: Remedies,
    if_blank: str = FOR_FRAME.blank_category,
) -> NoReturn:
    rows = rows.with_columns(pl.col(listed.name).fill_null("")).sort(ROW)
    under = f" under ({listing(rows.select(parents).row(0))})" if parents else ""
    fault = "the key {} is not in the domain" + under.replace("{", "{{").replace("}", "}}")
    remedy = (
        f"Keys are compared as text, and the list has {listing(listed.unique().sort()[:6], 5)}. "
        "Correct the key, or the list if it lacks a public one; leaving the rows out would lose "
        "their people, unless they are subtotals."
    )
    if not (key := rows[listed.name][0]):
        remedy = f"{if_blank} {remedies.fill_down}".strip()
    elif remedies.flags and pl.select(tidy(pl.lit(key))).item() != key:
        remedy = "If it differs from a listed key only in spaces, give --keys tidy."
    refuse(rows, listed.name, fault, f"{remedy} {remedies.last_row}".strip())
