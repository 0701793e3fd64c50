"""An order of a marginal's counts in which each total of a coarser one is a consecutive run."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from aidp.tables.model import Marginal, TableShape


class Runs:
    """The order is by the groups of `target`, then by area, and then by the other attributes."""

    def __init__(self, table: TableShape, source: Marginal, target: Marginal) -> None:
        owners = table.categories.owners(source.attributes, target.attributes)
        members = np.bincount(owners)
        self._shape = table.shape(source)
        self.sizes = np.outer(members, table.tree.descendants(target.level, source.level)).ravel()
        # Consecutive groups of one size are turned over together. A full product has one block.
        order, starts = np.argsort(owners, kind="stable"), np.cumsum(members) - members
        cuts = np.flatnonzero(np.diff(members, prepend=0))
        blocks = np.split(order, starts[cuts[1:]])
        self._blocks = [rows.reshape(-1, n) for rows, n in zip(blocks, members[cuts], strict=True)]
        self._in_order = len(blocks) == 1 and bool((np.diff(order) > 0).all())

    def flatten(self, counts: NDArray[Any]) -> NDArray[Any]:
        rows = counts.reshape(-1, self._shape[-1])
        if self._in_order:
            return rows.reshape(*self._blocks[0].shape, -1).swapaxes(1, 2).ravel()
        return np.concatenate([rows[block].swapaxes(1, 2).ravel() for block in self._blocks])

    def restore(self, flat: NDArray[Any]) -> NDArray[Any]:
        areas, start = self._shape[-1], 0
        rows = np.empty((flat.size // areas, areas), flat.dtype)
        for block in self._blocks:
            own = flat[start : (start := start + block.size * areas)]
            rows[block] = own.reshape(len(block), areas, -1).swapaxes(1, 2)
        return rows.reshape(self._shape)
