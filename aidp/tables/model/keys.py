"""The keys of a table: its areas and categories, which are published as they are."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp._validation import Indices
from aidp.tables.model._shape import Categories, ListedCategories, TableShape


@dataclass(frozen=True)
class Coded:
    """A column of text, as its distinct keys in order and each entry's place among them."""

    names: pl.Series
    codes: NDArray[Any]

    @property
    def has_blank(self) -> bool:
        return self.names[0] == ""

    def uses_only(self, characters: str) -> bool:
        """Most large tables have codes for keys, which spares them the slower searches of text."""
        return not self._letters.str.contains(f"[^{characters}]").item()

    @cached_property
    def _letters(self) -> pl.Series:
        return self.names.str.join("")

    def blank(self) -> NDArray[np.bool_]:
        return (self.codes == 0) & self.has_blank


@dataclass(frozen=True)
class Keys:
    """Level 0 of the tree is the grand total, and level d has the keys `nodes[d - 1]`.

    Nodes and categories are in the order of their keys as text, and named for their columns.
    `combinations` has a row of category numbers for each one that exists, unless all do. An
    overlay has a key for each node of the last level, which is blank if that is in no area.
    """

    tree: Hierarchy
    nodes: list[Coded]
    categories: list[pl.Series]
    combinations: Indices | None = None
    overlays: Sequence[Coded] = ()

    @cached_property
    def table(self) -> TableShape:
        categories = Categories(list(map(len, self.categories)))
        if self.combinations is not None:
            categories = ListedCategories(self.combinations)
        areas = [overlay.codes.astype(np.intp) - overlay.has_blank for overlay in self.overlays]
        return TableShape(self.tree, categories, areas)

    def areas(self, depth: int) -> pl.DataFrame:
        """One row for each node of a level, with its own key and its ancestors'.

        The keys below the end of a branch that ends early are null.
        """
        columns = []
        for level, node in enumerate(self.nodes[:depth], start=1):
            codes = self.tree.spread(node.codes, level, depth)
            names = node.names.replace("", None) if node.has_blank else node.names
            columns.append(take(names, codes))
        return pl.DataFrame(columns)


def take(names: pl.Series, places: NDArray[Any]) -> pl.Series:
    """Polars gathers faster by a Series than by an array, which it would widen first."""
    return names.gather(pl.Series(places))
