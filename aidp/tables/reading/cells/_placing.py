"""Find the cell of each row, and the overlay areas of each area, from their keys as text."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NoReturn

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp.tables.model import KeySource, Provenance, limits, listing, quote
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading._options import ReadOptions
from aidp.tables.reading._refusals import FOR_FRAME, ROW, Remedies, literal, refuse, refuse_any
from aidp.tables.reading.cells._cells import Cells, Tally
from aidp.tables.reading.cells._domain import Domain
from aidp.tables.reading.cells._key_meaning import tidy
from aidp.tables.reading.cells._key_numbering import (
    Areas,
    Mask,
    Positions,
    encode,
    encode_all,
    find_areas,
)


def place(rows: pl.DataFrame, options: ReadOptions, remedies: Remedies, domain: Domain) -> Cells:
    """A key that the `domain` does not list is refused."""
    levels, by, count = options.levels, options.by, options.count
    tree, nodes, area = _find_areas(rows, levels, domain, remedies)
    areas = Keys(tree, nodes, [])
    overlays = [_find_overlay(name, areas, domain.overlays, rows, area) for name in options.overlay]
    found = {a: _find_categories(rows, a, domain, remedies) for a in by if a in rows.columns}
    tally = replace(
        Tally.of(rows, count),
        added_areas=0 if domain.areas is None else int(_unused(area, tree.sizes[-1]).sum()),
        added_categories=frozenset(
            (name, key)
            for name, column in found.items()
            if name in domain.categories
            for key in column.names.filter(_unused(column.codes, len(column.names)))
        ),
    )
    categories = [found[a].names if a in found else domain.categories[a] for a in by]
    counts, provenance = rows.select(filter(None, [ROW, count])), _provenance(options, domain)
    cells = Cells(
        levels, by, count, tree, nodes, categories, counts, area, remedies, provenance, tally
    )
    cells = replace(cells, listed=domain.combinations, overlays=overlays)
    position = cells.positions(area, {a: column.codes for a, column in found.items()})
    if domain.combinations is not None and (outside := position < 0).any():
        # A full grid has a row for what cannot exist too, and its zero is public knowledge.
        _refuse_unlisted_combinations(rows.filter(outside), domain.combinations, count)
        counts, position = counts.filter(~outside), position[~outside]
    return replace(cells, rows=counts, position=position)


def _unused(codes: np.ndarray, size: int) -> Mask:
    unused = np.ones(size, bool)
    unused[codes] = False
    return unused


def _provenance(options: ReadOptions, domain: Domain) -> Provenance:
    where = list(map(str, options.conditions))
    selection = {"where": where, "wide": options.wide, "drop_subtotals": options.drop_subtotals}
    sources: dict[str, KeySource] = {
        name: "list" if name in domain.columns else "table" for name in options.key_names
    }
    if options.wide_columns:
        sources[options.wide_columns.key] = "titles"
    return Provenance({name: given for name, given in selection.items() if given}, sources)


def _refuse_unlisted_combinations(
    rows: pl.DataFrame, listed: pl.DataFrame, count: str | None
) -> None:
    columns = [name for name in listed.columns if name in rows.columns]
    if count is not None and not (rows := rows.filter(pl.col(count) != 0).sort(ROW)).is_empty():
        keys = listing(rows.select(columns).fill_null("").row(0))
        fault = f"the combination ({keys}) has people, but is not in the domain"
        remedy = "Correct the row, or the list if such people exist."
        refuse(rows, columns[-1], literal(fault), remedy)


def _find_areas(
    rows: pl.DataFrame, levels: Sequence[str], domain: Domain, remedies: Remedies
) -> Areas:
    listed = domain.areas_of(rows)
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
                assert domain.areas is not None
                outside = rows.filter(unknown[area[listed.height :]])
                known, overlays = domain.areas[levels[depth]], list(domain.overlays)
                _refuse_unlisted(outside, levels[:depth], known, remedies, overlays=overlays)
    return tree, nodes, area[listed.height :]


def _find_categories(rows: pl.DataFrame, name: str, domain: Domain, remedies: Remedies) -> Coded:
    if name not in domain.categories:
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
    overlays: Sequence[str] = (),
) -> NoReturn:
    rows = rows.with_columns(pl.col(listed.name).fill_null("")).sort(ROW)
    under = f" under ({listing(rows.select(parents).row(0))})" if parents else ""
    fault = "the key {} is not in the domain" + literal(under)
    remedy = (
        f"Keys are compared as text, and the list has {listing(listed.unique().sort()[:6], 5)}. "
        "Correct the key, or the list if it lacks a public one; leaving the rows out would lose "
        "their people, unless they are subtotals."
    )
    if overlays:
        remedy += (
            f" The list needs every area: add one that is in no {overlays[0]!r} with a blank "
            f"{overlays[0]!r}."
        )
    if not (key := rows[listed.name][0]):
        remedy = f"{if_blank} {remedies.fill_down}".strip()
    elif remedies.flags and _is_untidy(key, listed):
        remedy = (
            "If it differs from a listed key only in spaces or in the coding of its accents, give "
            "--keys tidy."
        )
    refuse(rows, listed.name, fault, f"{remedy} {remedies.last_row}".strip())


def _find_overlay(
    name: str, keys: Keys, lists: Mapping[str, pl.DataFrame], rows: pl.DataFrame, area: Positions
) -> Coded:
    """`area` has the place of each row in the last level. A list wins over the rows."""
    if name in lists:
        levels = lists[name].drop(name).columns
        areas = keys.areas(keys.tree.depth).select(levels).fill_null("")
        own = areas.join(lists[name], on=levels, how="left", maintain_order="left")[name]
        if own.has_nulls():
            raise InputError(
                f"the list of {name!r} lacks ({listing(areas.filter(own.is_null()).row(0))}); "
                f"list it with a blank {name!r} if it is in none"
            )
        return encode(own)
    column, codes = encode(rows[name]), np.full(keys.tree.sizes[-1], -1)
    codes[area[::-1]] = column.codes[::-1]
    refuse_any(
        rows.filter(codes[area] != column.codes).select(ROW, name).fill_null(""),
        name,
        "the key {} differs from that of an earlier row of the same area",
        "An overlay is made of whole areas of the last level; otherwise name it in --by.",
    )
    if codes.min() < 0:
        raise InputError(
            f"the area ({listing(_path(keys, keys.tree.depth, int(codes.argmin())))}) has no row "
            f"to give its {name!r}; add that column to the list of areas"
        )
    return Coded(column.names, codes)


def _is_untidy(key: str, listed: pl.Series) -> bool:
    """Whether the key is untidy, or the list has an untidy form of it."""
    if pl.select(tidy(pl.lit(key))).item() != key:
        return True
    return key in listed.filter(listed != key).to_frame().select(tidy(pl.first())).to_series()


def check_overlays(keys: Keys, root: int) -> None:
    """Roots are released independently, so no area of an overlay may lie in two."""
    if not keys.overlays:
        return
    tree = keys.tree
    roots = tree.spread(np.arange(tree.sizes[root]), root, tree.depth)
    counts = np.zeros(tree.sizes[root], np.intp)
    for overlay, areas in zip(keys.overlays, keys.table.overlays, strict=True):
        inside, own = areas[areas >= 0], roots[areas >= 0]
        home = np.empty(areas.max() + 1, np.intp)
        home[inside[::-1]] = own[::-1]
        if (strays := np.flatnonzero(home[inside] != own)).size:
            area = int(inside[strays[0]])
            one, other = (listing(_path(keys, root, int(r))) for r in (home[area], own[strays[0]]))
            level = keys.nodes[root - 1].names.name
            raise crossing_roots(
                overlay.names[area + overlay.has_blank],
                overlay.names.name,
                f"{level} {one} and {other}",
            )
        counts += np.bincount(home, minlength=counts.size)
    if counts.max() > limits.MAX_OVERLAY_AREAS:
        raise InputError(
            f"the overlays have {counts.max():,} areas under one invariant total, and the limit "
            f"is {limits.MAX_OVERLAY_AREAS:,}; choose an invariant lower down, or leave out an "
            "overlay"
        )


def crossing_roots(key: str, overlay: str, places: str) -> InputError:
    return InputError(
        f"{overlay} {quote(key)} lies in both {places}, but an overlay's areas must each lie "
        "within one area of the highest invariant. Choose an invariant higher up, or give its "
        "two sides different keys; `aidp sum` can add them up again."
    )


def _path(keys: Keys, level: int, node: int) -> list[str]:
    return [key for key in keys.areas(level).row(node) if key is not None]
