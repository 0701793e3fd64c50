"""Check the public lists, and join them into areas, combinations and overlays."""

import math
from collections.abc import Callable, Sequence

import polars as pl

from aidp._errors import InputError
from aidp.tables.model import limits, listing
from aidp.tables.reading._row_numbers import ROW, is_blank
from aidp.tables.reading.cells._area_tree import find_areas
from aidp.tables.reading.cells._branches import Branches
from aidp.tables.reading.cells._combinations import check_combinations
from aidp.tables.reading.cells._key_numbering import encode


def blank_as_empty(keys: pl.DataFrame) -> pl.DataFrame:
    return keys.select(
        pl.when(is_blank(pl.col(name))).then(pl.lit("")).otherwise(pl.col(name)).alias(name)
        for name in keys.columns
    )


def checked_keys(
    name: str, rows: pl.DataFrame, levels: Sequence[str], by: Sequence[str], overlays: Sequence[str]
) -> pl.DataFrame:
    own = [key for key in (*levels, *by) if key in rows.columns]
    if not own:
        raise InputError(f"{name} has none of the key columns {listing([*levels, *by])}")
    if rows.is_empty():
        raise InputError(f"{name} lists nothing")
    keys = blank_as_empty(rows.select(*own, *(key for key in overlays if key in rows.columns)))
    for key in own:
        # Below a list's first level, a blank may end a branch; `_nested` judges those.
        # A blank category is that of the people who have none.
        if key in levels and key == own[0] and (blank := (keys[key] == "").arg_true()).len():
            row = rows[ROW][blank[0]] if ROW in rows.columns else blank[0]
            raise InputError(f"{name}, row {row}, column {key!r}: the key is blank")
    return keys


def listed_areas(lists: list[pl.DataFrame], levels: Sequence[str]) -> pl.DataFrame | None:
    if not lists:
        return None
    lists = list(map(_nested, lists))
    if missing := [level for level in levels if not any(level in keys.columns for keys in lists)]:
        raise InputError(
            f"no list of the domain has {listing(missing)}; the areas need all of their levels"
        )
    return _joined(lists, _check_areas).select(levels)


def listed_categories(frames: list[pl.DataFrame], by: Sequence[str]) -> dict[str, pl.Series]:
    columns = {name: [keys[name] for keys in frames if name in keys.columns] for name in by}
    return {name: pl.concat(own).unique().sort() for name, own in columns.items() if own}


def combinations_among(
    lists: Sequence[tuple[str, pl.DataFrame]],
    levels: Sequence[str],
    by: Sequence[str],
    overlays: Sequence[str],
) -> dict[str, list[str]] | None:
    """`Settings.listed`, which is needed before the table is read."""
    frames = [checked_keys(name, rows, levels, by, overlays) for name, rows in lists]
    listed = listed_combinations(frames, listed_categories(frames, by))
    return None if listed is None else listed.to_dict(as_series=False)


def listed_combinations(
    frames: list[pl.DataFrame], categories: dict[str, pl.Series]
) -> pl.DataFrame | None:
    """None if the lists allow every combination."""
    lists = [
        keys
        for keys in by_columns(frames, list(categories))
        if keys.width > 1 and keys.height < math.prod(keys.select(pl.all().n_unique()).row(0))
    ]
    if not lists:
        return None
    listed = _joined(lists, check_combinations)
    check_combinations(listed.height)
    for own in listed:
        if (lone := categories[own.name].filter(~categories[own.name].is_in(own.implode()))).len():
            raise InputError(
                f"the domain has the category {listing(lone[:1])} of {own.name!r}, but none of its "
                f"combinations of {listing(listed.columns)} does"
            )
    columns = [name for name in categories if name in listed.columns]
    return listed.select(columns).sort(columns)


def listed_overlay(
    frames: list[pl.DataFrame], levels: Sequence[str], name: str
) -> pl.DataFrame | None:
    found = by_columns([keys for keys in frames if name in keys.columns], [*levels, name])
    if not found:
        return None
    areas = found[0].drop(name)
    if found[1:] or not areas.width:
        raise InputError(f"the lists must give {name!r} beside one and the same set of levels")
    if not (twice := areas.filter(areas.is_duplicated())).is_empty():
        raise InputError(
            f"the domain puts ({listing(twice.sort(twice.columns).row(0))}) in more than one "
            f"{name!r}; an overlay is made of whole areas"
        )
    return found[0]


def by_columns(frames: list[pl.DataFrame], names: Sequence[str]) -> list[pl.DataFrame]:
    """The distinct rows of these columns, with lists that have the same ones put together."""
    alike: dict[tuple[str, ...], list[pl.DataFrame]] = {}
    for keys in frames:
        if own := tuple(name for name in names if name in keys.columns):
            alike.setdefault(own, []).append(keys.select(own))
    return [pl.concat(same).unique() for same in alike.values()]


def _joined(lists: list[pl.DataFrame], check_size: Callable[[int], None]) -> pl.DataFrame:
    joined = lists.pop(0)
    while lists:
        shared = [[key for key in keys.columns if key in joined.columns] for keys in lists]
        best = max(range(len(lists)), key=lambda i: len(shared[i]))
        joined = _combine(joined, lists.pop(best), shared[best], check_size)
    return joined


def _nested(areas: pl.DataFrame) -> pl.DataFrame:
    if any((column == "").any() for column in areas):
        tree, nodes, area = find_areas([encode(column) for column in areas])
        branches = Branches.of(tree, nodes)
        if not (faulty := areas.filter((branches.gap | branches.beside)[area])).is_empty():
            raise InputError(
                f"the domain lists the area ({listing(faulty.sort(areas.columns).row(0))}), but "
                "a key may be blank only where a branch with one area ends early"
            )
    return areas


def _combine(
    first: pl.DataFrame, more: pl.DataFrame, shared: list[str], check_size: Callable[[int], None]
) -> pl.DataFrame:
    """Join two lists by the columns that they share, or cross them."""
    if not shared:
        check_size(first.height * more.height)
        return first.join(more, how="cross")
    for one, other in [(first, more), (more, first)]:
        if not (lone := one.join(other, on=shared, how="anti").select(shared)).is_empty():
            raise InputError(
                f"two lists of the domain have {listing(shared)}, but only one of them has "
                f"({listing(lone.sort(shared).row(0))})"
            )
    left, right = (keys.group_by(shared).len(ROW).sort(shared)[ROW] for keys in (first, more))
    check_size(int((left.cast(pl.Int64) * right).sum()))
    return first.join(more, on=shared)


def _check_areas(areas: int) -> None:
    if areas > limits.MAX_ROWS:
        raise InputError(
            f"the lists of the domain combine into {areas:,} areas, and the limit is "
            f"{limits.MAX_ROWS:,}. Levels that are nested belong in one list"
        )
