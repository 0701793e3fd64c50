"""The overlays' keys for each area of the last level, from a public list or from the rows."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp.tables.model import limits, listing, quote
from aidp.tables.model.keys import Coded, Keys
from aidp.tables.reading._row_numbers import ROW, refuse_any
from aidp.tables.reading.cells._key_numbering import Places, encode


def find_overlay(
    name: str, keys: Keys, lists: Mapping[str, pl.DataFrame], rows: pl.DataFrame, area: Places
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
        "within one area of the highest invariant. Choose an invariant higher up or, if these "
        "are two areas with one name, give them different keys."
    )


def _path(keys: Keys, level: int, node: int) -> list[str]:
    return [key for key in keys.areas(level).row(node) if key is not None]
