"""Tell apart what a blank key can mean, by the keys alone.

N,Port,    alone under Port      a branch that ends early: a cell
N,Hill,    beside Hill's towns   a subtotal, or people in no town: refused
N,Total,   after such a word     the same
,,Elm      before another key    perhaps the key above, not repeated: refused
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp.tables.model.keys import Coded
from aidp.tables.reading.cells._key_numbering import Mask
from aidp.tables.reading.cells._key_spelling import TOTAL_WORD


@dataclass(frozen=True)
class Branches:
    """The areas that have blank keys, by kind. `first` is the level of an area's first blank."""

    gap: Mask  # a key follows a blank
    beside: Mask  # ends early, where other rows go on or at the word for a total
    alone: Mask  # ends early, and is all of its branch
    first: NDArray[np.intp]

    @classmethod
    def of(cls, tree: Hierarchy, nodes: list[Coded]) -> "Branches":
        gap, crowded, first = np.zeros(1, bool), np.zeros(1, bool), np.full(1, -1)
        for level, node in enumerate(nodes):
            gap, crowded, first = (tree.down(level, array) for array in (gap, crowded, first))
            blank = node.blank()
            gap |= (first >= 0) & ~blank
            if level and node.has_blank:
                parent = nodes[level - 1]
                named = parent.names.str.contains(TOTAL_WORD).to_numpy()[parent.codes]
                crowded |= blank & tree.down(level, (tree.children[level] > 1) | named)
            else:
                crowded |= blank
            first[blank & (first < 0)] = level
        ends = (first >= 0) & ~gap
        return cls(gap, ends & crowded, ends & ~crowded, first)
