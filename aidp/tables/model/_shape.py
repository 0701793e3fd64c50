"""The combinations of categories that each area has: all of them, or those of a public list.

Some attributes divide the combinations into groups. Values for those groups lie on the axes
before the last one, which holds the areas, in the order of their keys.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aidp._tree import Hierarchy
from aidp._validation import Indices

Attributes = frozenset[int]


class Categories:
    """Every combination. An attribute has an axis, of length 1 where it is summed over."""

    def __init__(self, counts: Sequence[int] = ()) -> None:
        self.counts = tuple(counts)
        self.attributes = frozenset(range(len(self.counts)))

    def shape(self, attributes: Attributes) -> tuple[int, ...]:
        return tuple(m if a in attributes else 1 for a, m in enumerate(self.counts))

    def size(self, attributes: Attributes) -> int:
        return math.prod(self.shape(attributes))

    def codes(self, attributes: Attributes, attribute: int) -> Indices:
        """The category that each group has in one of its attributes."""
        return np.indices(self.shape(attributes), np.intp)[attribute].ravel()

    def total(
        self, values: NDArray[Any], source: Attributes, target: Attributes, combine: np.ufunc
    ) -> NDArray[Any]:
        """Combine the values of the groups of `source` into those of some of its attributes."""
        axes = tuple(a - len(self.counts) - 1 for a in source - target)
        return combine.reduce(values, axes, keepdims=True) if axes else values

    def spread(self, values: NDArray[Any], source: Attributes, target: Attributes) -> NDArray[Any]:
        """Hand each value to the finer groups of `target`, in an array that broadcasts to them."""
        return values

    def owners(self, source: Attributes, target: Attributes) -> Indices:
        """For each group of `source`, the coarser group of `target` that it is in."""
        places = np.arange(self.size(target)).reshape(self.shape(target))
        return np.broadcast_to(places, self.shape(source)).ravel()

    def members(self, source: Attributes, target: Attributes) -> Indices:
        """How many groups of `source` each group of `target` holds, shaped like one area."""
        return np.bincount(self.owners(source, target)).reshape(*self.shape(target), 1)

    def matrix(self, source: Attributes, target: Attributes) -> sparse.csr_array:
        """The zeros and ones that sum the groups of `source` into those of `target`."""
        owners = self.owners(source, target)
        return sparse.csr_array((np.ones(owners.size, np.int64), (owners, np.arange(owners.size))))

    def are_independent(self, one: Attributes, other: Attributes) -> bool:
        """Whether any group of one meets any of the other that agrees in what they share."""
        pairs = self.members(one, one & other) * self.members(other, one & other)
        return int(pairs.sum()) == self.size(one | other)


class ListedCategories(Categories):
    """The rows of `combinations`, which are distinct and sorted. They take a single axis.

    Examples
    --------
    Three ages in two bands:

    >>> ages = ListedCategories(np.array([[0, 0], [1, 0], [2, 1]]))
    >>> ages.total(np.array([[1], [10], [100]]), ages.attributes, frozenset({1}), np.add).tolist()
    [[11], [100]]
    """

    def __init__(self, combinations: Indices) -> None:
        super().__init__((combinations.max(axis=0) + 1).tolist())
        self.combinations = combinations
        self._groups: dict[Attributes, tuple[Indices, Indices]] = {}

    def shape(self, attributes: Attributes) -> tuple[int, ...]:
        return (self._grouped(attributes)[0].size,)

    def codes(self, attributes: Attributes, attribute: int) -> Indices:
        return self.combinations[self._grouped(attributes)[0], attribute]

    def total(
        self, values: NDArray[Any], source: Attributes, target: Attributes, combine: np.ufunc
    ) -> NDArray[Any]:
        if source == target:
            return values
        if combine is np.add and values.ndim == 2:
            return self.matrix(source, target) @ values
        owners = self.owners(source, target)
        sizes = np.bincount(owners)
        in_groups = values.take(np.argsort(owners, kind="stable"), axis=-2)
        return combine.reduceat(in_groups, np.cumsum(sizes) - sizes, axis=-2)

    def spread(self, values: NDArray[Any], source: Attributes, target: Attributes) -> NDArray[Any]:
        if source == target or values.shape[-2] == 1:
            return values
        return values.take(self.owners(target, source), axis=-2)

    def owners(self, source: Attributes, target: Attributes) -> Indices:
        return self._grouped(target)[1][self._grouped(source)[0]]

    def _grouped(self, attributes: Attributes) -> tuple[Indices, Indices]:
        """The first combination of each group, and the group of each combination."""
        if attributes not in self._groups:
            group, first = np.zeros(len(self.combinations), np.intp), np.zeros(1, np.intp)
            for a in sorted(attributes):
                keys = group * self.counts[a] + self.combinations[:, a]
                _, first, group = np.unique(keys, return_index=True, return_inverse=True)
            self._groups[attributes] = first, group
        return self._groups[attributes]


# Areas crossed with attributes, and the marginals of such a table.
#
# An array of counts has the axes of its `Categories`, and then one for the nodes of a level or
# the areas of an overlay. Any axes before these pass through.


# Chunks of about this many cells stay in the processor's cache.
_CHUNK_CELLS = 2**16


class Marginal(NamedTuple):
    """The counts of a level of areas (0 is the grand total) by some of the attributes.

    With an `overlay`, numbered from 1, the level is the last and is summed into its areas.
    """

    level: int
    attributes: frozenset[int] = frozenset()
    overlay: int = 0

    def gives(self, other: "Marginal") -> bool:
        """Whether `other` is a sum of this one."""
        areas = self.level >= other.level and self.overlay in (0, other.overlay)
        return areas and self.attributes >= other.attributes

    def by(self, attributes: frozenset[int]) -> "Marginal":
        return self._replace(attributes=attributes)

    def at(self, level: int) -> "Marginal":
        return Marginal(level, self.attributes)

    def shared(self, other: "Marginal") -> "Marginal":
        """The finest marginal that both give."""
        return Marginal(min(self.level, other.level), self.attributes & other.attributes)


def subsets(attributes: Iterable[int]) -> list[frozenset[int]]:
    """From the empty set to the whole."""
    whole = sorted(attributes)
    return [frozenset(some) for n in range(len(whole) + 1) for some in combinations(whole, n)]


def finest(marginals: Iterable[Marginal]) -> list[Marginal]:
    """Those that no other gives, with the upper levels first."""
    distinct = sorted(set(marginals), key=lambda m: (m.level, sorted(m.attributes)))
    return [m for m in distinct if not any(other != m and other.gives(m) for other in distinct)]


@dataclass(frozen=True, eq=False)
class TableShape:
    """The shape of a table: a tree of areas, each with the same combinations of categories.

    An overlay gives the number of its own area for each node of the last level, or −1 for none.

    Examples
    --------
    Two regions of two districts and one, by sex:

    >>> table = TableShape(Hierarchy([[2], [2, 1]]), Categories([2]))
    >>> counts = np.array([[1, 2, 3], [10, 20, 30]])
    >>> table.total(counts, table.cells, Marginal(1)).tolist()
    [[33, 33]]
    """

    tree: Hierarchy
    categories: Categories = field(default_factory=Categories)
    overlays: Sequence[Indices] = ()

    @property
    def cells(self) -> Marginal:
        return Marginal(self.tree.depth, self.categories.attributes)

    @property
    def is_nested(self) -> bool:
        """Whether each area has a single cell."""
        return self.categories.size(self.categories.attributes) == 1

    def areas(self, marginal: Marginal) -> int:
        if marginal.overlay:
            return self.overlay_sums[marginal.overlay - 1].shape[0]
        return self.tree.sizes[marginal.level]

    def shape(self, marginal: Marginal) -> tuple[int, ...]:
        return (*self.categories.shape(marginal.attributes), self.areas(marginal))

    def size(self, marginal: Marginal) -> int:
        return math.prod(self.shape(marginal))

    def siblings(self, marginal: Marginal) -> Indices:
        """The runs of consecutive areas that share a variance.

        The families of the last level do, unless an overlay tells their members apart.
        """
        if marginal.level == self.tree.depth and not self.overlays:
            return self.tree.children[-1]
        return np.ones(self.areas(marginal), np.intp)

    @cached_property
    def overlay_sums(self) -> list[sparse.csr_array]:
        """For each overlay, the zeros and ones that sum the last level into its areas."""
        matrices = []
        for areas in self.overlays:
            inside = np.flatnonzero(areas >= 0)
            entries = np.ones(inside.size, np.int64), (areas[inside], inside)
            matrices.append(sparse.csr_array(entries, (areas.max() + 1, areas.size)))
        return matrices

    def total(
        self, values: NDArray[Any], source: Marginal, target: Marginal, combine: np.ufunc = np.add
    ) -> NDArray[Any]:
        """Combine the values of `source` into those of a marginal that it gives."""
        values = self.categories.total(values, source.attributes, target.attributes, combine)
        if target.overlay != source.overlay:
            assert combine is np.add
            sums = self.overlay_sums[target.overlay - 1] @ values.reshape(-1, values.shape[-1]).T
            return sums.T.reshape(*values.shape[:-1], len(sums))
        for level in reversed(range(target.level, source.level)):
            values = self.tree.up(level, values, combine)
        return values

    def spread(self, values: NDArray[Any], source: Marginal, target: Marginal) -> NDArray[Any]:
        """Hand each value to a finer marginal, in an array that broadcasts to it.

        A node that is in no area of an overlay gets 0.
        """
        values = self.categories.spread(values, source.attributes, target.attributes)
        if source.overlay != target.overlay:
            padded = np.insert(values, values.shape[-1], 0, axis=-1)
            return padded.take(self.overlays[source.overlay - 1], axis=-1)
        return self.tree.spread(values, source.level, target.level)

    def owners(self, source: Marginal, target: Marginal) -> Indices:
        """For each count of `source`, flattened, the count of `target` that it is in, or −1."""
        areas = np.arange(self.areas(target))
        if target.overlay != source.overlay:
            areas = self.overlays[target.overlay - 1]
        areas = self.tree.spread(areas, target.level, source.level)
        groups = self.categories.owners(source.attributes, target.attributes)
        places = np.add.outer(groups * self.areas(target), areas)
        places[:, areas < 0] = -1
        return places.ravel()

    def chunks(self, top: int, bottom: int) -> Iterator[tuple["TableShape", Sequence[slice]]]:
        """Cut the levels down to `bottom` into small tables that hold whole nodes of `top`.

        Each comes with the place of its nodes in every level from `top` down.
        """
        tree = self.tree
        if top == 0:
            yield self, [slice(None)] * (tree.depth + 1)
            return
        ends = np.cumsum(tree.descendants(top, bottom)) * self.categories.size(
            self.cells.attributes
        )
        cuts = np.unique(np.searchsorted(ends, np.arange(0, ends[-1], _CHUNK_CELLS), "right"))
        for start, stop in pairwise([*cuts.tolist(), ends.size]):
            places = [slice(0, 1)] * top + [slice(start, stop)]
            children: list[Any] = [[1]] * (top - 1) + [[stop - start]]
            for level in range(top, bottom):
                children.append(tree.children[level][places[-1]])
                first = int(tree.first_child[level][places[-1].start])
                places.append(slice(first, first + int(children[-1].sum())))
            yield TableShape(Hierarchy(children), self.categories), places
