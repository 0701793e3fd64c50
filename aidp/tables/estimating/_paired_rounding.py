"""Clear the low bits of a table without bias, keeping two chains of nested totals.

The method is that of Doerr, Friedrich, Klein and Osbild, "Unbiased matrix rounding" (2006). For
each bit, the cells that have it are paired off once in each chain, within the smallest total
that has a partner to offer. The pairs form even cycles. A coin decides which half of a cycle
gains the bit and which loses it, so every total of both chains ends rounded up or down.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from aidp.tables.estimating._runs import Runs
from aidp.tables.model import Marginal, TableShape

Chain = list[Marginal]
Numbers = NDArray[np.int32]


def chains(table: TableShape, invariants: Sequence[Marginal]) -> tuple[Chain, Chain]:
    """From the cells up to an invariant: one sums the attributes first, the other the areas."""
    upper = invariants[0]
    lower = invariants[1] if len(invariants) > 1 else Marginal(upper.level)
    # Marginals outside the chains are then sums of few marginals inside them.
    attributes = sorted(table.cells.attributes, key=lambda a: -table.categories.counts[a])

    def sum_attributes(chain: Chain, top: Marginal) -> Chain:
        for attribute in attributes:
            if attribute not in top.attributes:
                chain.append(Marginal(chain[-1].level, chain[-1].attributes - {attribute}))
        return chain

    def sum_areas(chain: Chain, top: Marginal) -> Chain:
        return chain + [chain[-1].at(up) for up in reversed(range(top.level, chain[-1].level))]

    return (
        sum_areas(sum_attributes([table.cells], lower), lower),
        sum_attributes(sum_areas([table.cells], upper), upper),
    )


def clear_bits(
    table: TableShape,
    steps: NDArray[np.int64],
    bits: int,
    both: tuple[Chain, Chain],
    rng: np.random.Generator,
) -> NDArray[np.int64]:
    """Round steps/2^bits to whole numbers. The last total of each chain must be whole already."""
    flat = steps.flatten()
    for _ in range(bits):
        odd = np.flatnonzero((flat & 1).astype(bool))
        flat >>= 1
        if odd.size:
            numbers = np.full(steps.shape, -1, np.int32)
            numbers.reshape(-1)[odd] = np.arange(odd.size, dtype=np.int32)
            first, second = (_partners(table, numbers, odd.size, chain) for chain in both)
            flat[odd] += _half_of_each_cycle(first, second, rng)
    return flat.reshape(steps.shape)


def _partners(table: TableShape, numbers: Numbers, count: int, chain: Chain) -> Numbers:
    """Pair off the cells numbered from 0 to count − 1; the others are marked −1."""
    partners = np.empty(count, np.int32)
    for lower, upper in pairwise(chain):
        if lower.level == upper.level:
            runs = Runs(table, lower, upper)
            numbers, ends = runs.flatten(numbers), np.cumsum(runs.sizes)
        else:
            starts = np.arange(0, numbers.size, numbers.shape[-1])
            ends = np.add.outer(starts, np.cumsum(table.tree.children[upper.level])).ravel()
        flat = numbers.ravel()
        present = flat >= 0
        waiting = flat.compress(present)
        reached = np.cumsum(present, dtype=np.int32)[ends - 1]
        # The last of an odd number waits for the next total up.
        uneven = np.flatnonzero((np.diff(reached, prepend=0) & 1).astype(bool))
        last = reached[uneven] - 1
        numbers = np.full(table.shape(upper), -1, np.int32)
        numbers.reshape(-1)[uneven] = waiting[last]
        paired = np.delete(waiting, last)
        partners[paired[::2]], partners[paired[1::2]] = paired[1::2], paired[::2]
    assert numbers.max() < 0, "an invariant is not whole"
    return partners


def _half_of_each_cycle(
    first: Numbers, second: Numbers, coins: np.random.Generator
) -> NDArray[np.bool_]:
    """Two steps along a cycle stay in one half of it, so the halves are a permutation's orbits."""
    # Each cell looks twice as far ahead in each round, for the least number in its orbit. Unlike
    # SciPy's search for components, this lets other threads work meanwhile.
    step, own = second.take(first).astype(np.intp), np.arange(first.size, dtype=np.int32)
    while ((ahead := own.take(step, mode="clip")) < own).any():
        np.minimum(own, ahead, out=own)
        step = step.take(step, mode="clip")
    other = own.take(first)
    return (own < other) ^ coins.integers(2, size=own.size, dtype=bool).take(np.minimum(own, other))
