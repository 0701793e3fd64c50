"""The names of a table's columns, and of its marginals, such as `region:sex`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from aidp._errors import InputError
from aidp.tables.model._limits import MAX_ATTRIBUTES, MAX_LEVELS, MAX_MARGINALS
from aidp.tables.model._shape import Marginal, subsets
from aidp.tables.model._wording import listing, plain

GRAND_TOTAL = "total"
STD_ERROR = "std_error"
SUMMARY_LEVEL = "summary_level"


def check_names(
    levels: Sequence[str], count: str | None, by: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return the levels, if they, the attributes and the count can be a release's columns."""
    levels, by = as_names(levels), as_names(by)
    if not isinstance(levels, tuple) or not 1 <= len(levels) <= MAX_LEVELS:
        raise InputError(f"levels must list 1 to {MAX_LEVELS} column names, got {levels!r}")
    if not isinstance(by, tuple) or len(by) > MAX_LEVELS:
        raise InputError(f"by must list at most {MAX_LEVELS} column names, got {by!r}")
    names = [*levels, *by] if count is None else [*levels, *by, count]
    roles = "the levels, the attributes and the count" if by else "the levels and the count"
    for name in names:
        if not isinstance(name, str) or not plain(name):
            raise InputError(f"{roles.replace('the ', '')} must be column names, got {name!r}")
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice among {roles}")
        # Polars takes * and ^...$ for patterns, which could select other columns.
        if name in (STD_ERROR, SUMMARY_LEVEL, "*") or (name[0], name[-1]) == ("^", "$"):
            raise InputError(f"the column name {name!r} is reserved; rename that column")
    return levels


def key_arguments(levels: Any, by: Any, overlay: Any, count: str | None) -> dict[str, Any]:
    """The levels, attributes and overlays, checked, by the names of their arguments."""
    overlay = as_names(overlay)
    levels = check_names(levels, count, by)
    if not isinstance(overlay, tuple) or len(overlay) + len(levels) > MAX_LEVELS:
        raise InputError(f"overlay must list at most {MAX_LEVELS - len(levels)} column names")
    check_names((*levels, *overlay), count, by)
    return {"levels": levels, "by": as_names(by), "overlay": overlay}


def as_names(names: Sequence[str]) -> tuple[str, ...]:
    """One name or several, as a tuple. Anything else is left for `check_names` to refuse."""
    if isinstance(names, str):
        return (names,)
    return tuple(names) if isinstance(names, Sequence) else names


@dataclass(frozen=True)
class Names:
    """A marginal is a level, an overlay or `total`, and any attributes, joined by colons.

    `listed` has the columns of the listed combinations. Where the list shows that some attributes
    settle another, as an age does its band, a marginal by them is by that one too.
    """

    levels: tuple[str, ...]
    by: tuple[str, ...]
    overlays: tuple[str, ...] = ()
    listed: Mapping[str, Sequence[str]] | None = None

    def __post_init__(self) -> None:
        places = len(self.levels) + len(self.overlays) + 1
        most = (MAX_MARGINALS // places).bit_length() - 1
        if self.listed and len(self.by) <= MAX_ATTRIBUTES and len(self.marginals) <= MAX_MARGINALS:
            most = len(self.by)
        if len(self.by) > most:
            raise InputError(
                f"{len(self.by)} attributes and {places - 1} levels make "
                f"{places << len(self.by):,} marginals, and the limit is "
                f"{MAX_MARGINALS}; leave out {len(self.by) - most} of the attributes, or join "
                "some into one column"
            )
        names = list(map(self.name, self.marginals)) if self.by or self.overlays else []
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"{name!r} would name two marginals; rename one column")

    @cached_property
    def marginals(self) -> list[Marginal]:
        """From the grand total to the cells; each comes after those that it gives."""
        groupings = [s for s in subsets(range(len(self.by))) if self._settled(s) == s]
        *upper, last = map(Marginal, range(len(self.levels) + 1))
        overlays = [last._replace(overlay=i + 1) for i in range(len(self.overlays))]
        return [place.by(s) for place in (*upper, *overlays, last) for s in groupings]

    def name(self, marginal: Marginal) -> str:
        level = (GRAND_TOTAL, *self.levels)[marginal.level]
        place = self.overlays[marginal.overlay - 1] if marginal.overlay else level
        return ":".join([place, *(self.by[a] for a in sorted(marginal.attributes))])

    def _settled(self, attributes: frozenset[int]) -> frozenset[int]:
        """With every attribute that these settle."""
        listed = {self.by.index(name): keys for name, keys in (self.listed or {}).items()}
        if not (known := attributes & listed.keys()):
            return attributes

        def groups(some: frozenset[int]) -> int:
            return len(set(zip(*(listed[a] for a in some), strict=True)))

        return attributes | {
            a for a in listed.keys() - known if groups(known | {a}) == groups(known)
        }

    def parse(self, option: str, text: object) -> Marginal:
        """The marginal that `text` names. A column's own name wins over the colons in it."""
        pieces = text.split(":") if isinstance(text, str) else [""]
        places, attributes = set[Marginal](), frozenset[int]()
        while pieces:
            for length in range(len(pieces), 0, -1):
                if (found := self._column(option, ":".join(pieces[:length]))) is not None:
                    break
            else:
                choices = listing((GRAND_TOTAL, *self.levels, *self.overlays, *self.by), most=40)
                joined = ", or several joined by colons" if self.by else ""
                raise InputError(f"{option} must be one of {choices}{joined}, got {text!r}")
            if not found.attributes:
                places.add(found)
            attributes, pieces = attributes | found.attributes, pieces[length:]
        if len(places) > 1 and any(place.overlay for place in places):
            raise InputError(f"{option}, {text!r}, joins an overlay with other areas; name one")
        self._refuse_skips(option, text, {place.level for place in places})
        return max(places, default=Marginal(0)).by(self._settled(attributes))

    def _refuse_skips(self, option: str, text: object, levels: set[int]) -> None:
        """Levels are nested, so `region:sex` over towns would mean each town's sexes."""
        for upper, lower in pairwise(sorted(levels)):
            if skipped := self.levels[upper : lower - 1]:
                name = self.levels[lower - 1]
                raise InputError(
                    f"{option}, {text!r}, skips {listing(skipped)}: as a level, {name!r} has a "
                    f"total in each {skipped[-1]!r}. To cross it with the areas, move it from "
                    "--levels to --by (by= in Python)"
                )

    def _column(self, option: str, text: str) -> Marginal | None:
        columns = [(name, Marginal(i)) for i, name in enumerate((GRAND_TOTAL, *self.levels))]
        columns += [(name, Marginal(0, frozenset([a]))) for a, name in enumerate(self.by)]
        last = Marginal(len(self.levels))
        columns += [(name, last._replace(overlay=i)) for i, name in enumerate(self.overlays, 1)]
        matches = [marginal for name, marginal in columns if name == text]
        matches = matches or [marginal for name, marginal in columns if plain(name) == plain(text)]
        if len(matches) > 1:
            raise InputError(f"{option} {text!r} names two levels; rename one column")
        return matches[0] if matches else None
