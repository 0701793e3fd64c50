"""Public lists of areas and categories, so that the cells of a table are not read off its rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Indices
from aidp.tables.model import limits, listing
from aidp.tables.reading._refusals import ROW, is_blank
from aidp.tables.reading.cells._key_meaning import BlankKeys
from aidp.tables.reading.cells._key_numbering import encode, find_areas


@dataclass(frozen=True)
class Domain:
    """Every area crossed with the combinations of categories that the lists allow.

    Keys that no list has are taken from the rows: in `NO_LISTS`, all of them. `combinations` is
    None where all are allowed, and `overlays` has for each overlay a frame of its key and some
    levels.
    """

    areas: pl.DataFrame | None
    categories: dict[str, pl.Series]
    combinations: pl.DataFrame | None = None
    overlays: dict[str, pl.DataFrame] = field(default_factory=dict)
    # A part has only those nodes of this level that its rows have. That shows nothing: a root
    # without rows has a total of zero, and the invariants publish each root's total.
    root_depth: int = 0
    # The lists that give some areas fewer categories than others, which a table cannot follow.
    uneven: Sequence[pl.DataFrame] = ()

    @classmethod
    def of(
        cls,
        lists: Sequence[tuple[str, pl.DataFrame]],
        levels: Sequence[str],
        by: Sequence[str],
        overlays: Sequence[str] = (),
    ) -> "Domain":
        """From named frames of row numbers and text keys.

        Lists of the same columns are put together, lists that share a level or an attribute are
        joined by it, and the others are crossed.
        """
        frames = [_checked_keys(name, rows, levels, by, overlays) for name, rows in lists]
        of_areas = frames
        if not set(levels) <= {key for keys in frames for key in keys.columns}:
            # An overlay of counties alone is no list of the areas.
            of_areas = [keys for keys in frames if set(overlays).isdisjoint(keys.columns)]
        categories = _listed_categories(frames, by)
        return cls(
            _listed_areas(_by_columns(of_areas, levels), levels),
            categories,
            _listed_combinations(frames, categories),
            {
                name: own
                for name in overlays
                if (own := _listed_overlay(frames, levels, name)) is not None
            },
            uneven=_uneven(frames, levels, by),
        )

    @property
    def columns(self) -> list[str]:
        """The levels, attributes and overlays whose keys are listed."""
        levels = [] if self.areas is None else self.areas.columns
        return [*levels, *self.categories, *self.overlays]

    def areas_of(self, rows: pl.DataFrame) -> pl.DataFrame | None:
        """The listed areas of the table that has these rows."""
        if self.areas is None or not self.root_depth:
            return self.areas
        roots = self.areas.columns[: self.root_depth]
        return self.areas.join(_blank_as_empty(rows.select(roots).unique()), on=roots, how="semi")

    def without(self, roots: pl.DataFrame) -> "Domain | None":
        """The listed roots that are not among `roots`; None if there are none."""
        if self.areas is None or not roots.width:
            return None
        areas = self.areas.join(_blank_as_empty(roots), on=roots.columns, how="anti")
        return None if areas.is_empty() else replace(self, areas=areas, root_depth=0)


NO_LISTS = Domain(None, {})


def _blank_as_empty(keys: pl.DataFrame) -> pl.DataFrame:
    return keys.select(
        pl.when(is_blank(pl.col(name))).then(pl.lit("")).otherwise(pl.col(name)).alias(name)
        for name in keys.columns
    )


def _checked_keys(
    name: str, rows: pl.DataFrame, levels: Sequence[str], by: Sequence[str], overlays: Sequence[str]
) -> pl.DataFrame:
    own = [key for key in (*levels, *by) if key in rows.columns]
    if not own:
        raise InputError(f"{name} has none of the key columns {listing([*levels, *by])}")
    if rows.is_empty():
        raise InputError(f"{name} lists nothing")
    keys = _blank_as_empty(rows.select(*own, *(key for key in overlays if key in rows.columns)))
    for key in own:
        # Below a list's first level, a blank may end a branch; `_nested` judges those.
        # A blank category is that of the people who have none.
        if key in levels and key == own[0] and (blank := (keys[key] == "").arg_true()).len():
            row = rows[ROW][blank[0]] if ROW in rows.columns else blank[0]
            raise InputError(f"{name}, row {row}, column {key!r}: the key is blank")
    return keys


def _listed_areas(lists: list[pl.DataFrame], levels: Sequence[str]) -> pl.DataFrame | None:
    if not lists:
        return None
    lists = list(map(_nested, lists))
    if missing := [level for level in levels if not any(level in keys.columns for keys in lists)]:
        raise InputError(
            f"no list of the domain has {listing(missing)}; the areas need all of their levels"
        )
    return _joined(lists, _check_areas).select(levels)


def _listed_categories(frames: list[pl.DataFrame], by: Sequence[str]) -> dict[str, pl.Series]:
    columns = {name: [keys[name] for keys in frames if name in keys.columns] for name in by}
    return {name: pl.concat(own).unique().sort() for name, own in columns.items() if own}


def combinations_among(
    lists: Sequence[tuple[str, pl.DataFrame]],
    levels: Sequence[str],
    by: Sequence[str],
    overlays: Sequence[str],
) -> dict[str, list[str]] | None:
    """`Settings.listed`, which is needed before the table is read."""
    frames = [_checked_keys(name, rows, levels, by, overlays) for name, rows in lists]
    listed = _listed_combinations(frames, _listed_categories(frames, by))
    return None if listed is None else listed.to_dict(as_series=False)


def _listed_combinations(
    frames: list[pl.DataFrame], categories: dict[str, pl.Series]
) -> pl.DataFrame | None:
    """None if the lists allow every combination."""
    lists = [
        keys
        for keys in _by_columns(frames, list(categories))
        if keys.width > 1 and keys.height < math.prod(keys.select(pl.all().n_unique()).row(0))
    ]
    if not lists:
        return None
    listed = _joined(lists, _check_combinations)
    _check_combinations(listed.height)
    for own in listed:
        if (lone := categories[own.name].filter(~categories[own.name].is_in(own.implode()))).len():
            raise InputError(
                f"the domain has the category {listing(lone[:1])} of {own.name!r}, but none of its "
                f"combinations of {listing(listed.columns)} does"
            )
    columns = [name for name in categories if name in listed.columns]
    return listed.select(columns).sort(columns)


def _uneven(
    frames: list[pl.DataFrame], levels: Sequence[str], by: Sequence[str]
) -> list[pl.DataFrame]:
    """The lists of areas and categories that lack some pairs of the two."""
    mixed = [k for k in frames if {*k.columns} & {*levels} and {*k.columns} & {*by}]
    return [
        keys
        for keys in _by_columns(mixed, [*levels, *by])
        if keys.height < math.prod(keys.drop(own, strict=False).n_unique() for own in (levels, by))
    ]


def _listed_overlay(
    frames: list[pl.DataFrame], levels: Sequence[str], name: str
) -> pl.DataFrame | None:
    found = _by_columns([keys for keys in frames if name in keys.columns], [*levels, name])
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


def _by_columns(frames: list[pl.DataFrame], names: Sequence[str]) -> list[pl.DataFrame]:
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
        blanks = BlankKeys.of(tree, nodes)
        if not (faulty := areas.filter((blanks.gap | blanks.beside)[area])).is_empty():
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


def number_combinations(listed: pl.DataFrame, categories: Sequence[pl.Series]) -> Indices:
    """The listed rows, crossed with the attributes that they lack, as sorted category numbers."""
    others = [names for names in categories if names.name not in listed.columns]
    _check_combinations(listed.height * math.prod(map(len, others)))
    for names in others:
        listed = listed.join(names.to_frame(), how="cross")
    codes = listed.select(
        pl.col(names.name).cast(pl.Enum(names)).to_physical() for names in categories
    )
    return codes.sort(codes.columns).to_numpy().astype(np.intp)


def _check_combinations(count: int) -> None:
    if count > limits.MAX_COMBINATIONS:
        raise InputError(
            f"the listed combinations, crossed with any other attributes, come to {count:,}, and "
            f"the limit is {limits.MAX_COMBINATIONS:,}; leave out an attribute or merge categories"
        )


def find_combinations(
    combinations: Indices, by: Sequence[str], codes: Mapping[str, Indices], rows: int
) -> Indices:
    """The combination of each row, or −1, from its categories in the columns that it has."""
    # Column by column, each row keeps to the combinations that start as it does.
    prefix, found = np.zeros(len(combinations), np.intp), np.zeros(rows, np.intp)
    for name, own in codes.items():
        column = combinations[:, by.index(name)]
        longer = np.unique(prefix * (column.max() + 1) + column, return_inverse=True)[1]
        steps = np.full((prefix.max() + 2, column.max() + 1), -1, np.int16)
        steps[prefix, column] = longer
        prefix, found = longer, steps[found, own]
    if prefix.max() + 1 < len(combinations):
        missing = [name for name in by if name not in codes]
        raise InputError(
            f"there is no column {listing(missing)}, and the list does not give "
            f"{'it' if len(missing) == 1 else 'them'} from the columns that there are"
        )
    return np.append(np.argsort(prefix), -1)[found]
