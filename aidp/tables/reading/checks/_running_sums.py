"""Find the numbers in a list that are sums of others, and judge whether chance explains them.

A list is whole numbers, and `group` labels its consecutive groups.
"""

import math
from bisect import bisect_left
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc

from aidp._validation import Floats, Indices

Whole = NDArray[np.int64]

_SCREENED = 32  # columns that every run is tried in, and runs that are tried in every column


def as_whole(values: Floats) -> Whole:
    """Real values in the largest unit, down to 10⁻⁵, in which they are whole."""
    for scale in 10.0 ** np.arange(6):
        whole = np.rint(values * scale)
        if np.allclose(whole, values * scale, rtol=1e-14, atol=0):
            break
    return whole.astype(np.int64)


def runs_below(values: Whole, group: Indices) -> tuple[Indices, NDArray[np.bool_], Floats]:
    """For each of some positive numbers: how many of the next ones it takes to reach it (0 if its
    group ends first), whether they add up to it exactly, and the chance that they would.

    A running sum with steps of s hits a given number once in s times, or in s/g if g divides all.
    """
    running, index = np.cumsum(values), np.arange(values.size)
    end = np.minimum(np.searchsorted(running, running + values), values.size - 1)
    reached = running[end] - running
    length = np.where((reached >= values) & (group[end] == group), end - index, 0)
    unit = np.gcd.reduce([values, values[end], values[np.minimum(index + 1, end)]])
    return length, (length > 0) & (reached == values), np.minimum(length * unit / values, 1)


def chance_of_runs(
    values: Whole, length: Indices, exact: NDArray[np.bool_], chance: Floats
) -> tuple[float, Indices]:
    """How likely so many exact runs are by chance, roughly, and the numbers that head them.

    Subtotals stand out among the long runs or the large numbers, so several such classes are
    tried. A repeated number counts once, since made-up tables repeat themselves.
    """
    best, heads = 1.0, np.zeros(0, np.intp)
    for shortest in (2, 4, 8, 16, 32):
        for likeliest in (1e-3, 1e-2, 1e-1):
            tried = (length >= shortest) & (chance <= likeliest)
            hits = np.flatnonzero(tried & exact)
            if hits.size < max(2, tried.sum() / 5):
                continue
            # The Poisson tail, with a margin of 3 on the mean and of 15 for the classes tried.
            tail = 15 * gammainc(np.unique(values[hits]).size, 3 * chance[tried].sum())
            if tail < best:
                best, heads = float(tail), hits
    return best, heads


def chance_of_sums(sums: Whole, units: Whole) -> float:
    """The log of a bound on the chance that unrelated counts equal these sums of two or more.

    Even a Poisson count misses a sum of n units all but once in √n times. A repeated size counts
    once, so the multiples of one pattern in a made-up table prove nothing.
    """
    return -float(np.log(np.unique(sums[sums > 0] // units[sums > 0])).sum()) / 2


def runs_in_every_column(
    columns: NDArray[np.float64], members: Indices, heads: Indices, length: Indices
) -> tuple[Indices, float]:
    """Of some runs in the list `members`, those that also add up in each column, and the log of
    the chance of that for one of them. `columns` has the shape (i, all the members, j)."""
    ends, tried = heads + length[heads], np.ndindex(columns.shape[::2])
    for i, j in islice(tried, _SCREENED):
        if not heads.size:
            return heads, 0
        running = np.cumsum(values := as_whole(columns[i, members, j]))
        holds = running[ends] - running[heads] == values[heads]
        heads, ends = heads[holds], ends[holds]
    best = 0.0
    for head, end in islice(zip(heads, ends, strict=True), _SCREENED):
        run = as_whole(columns[:, members[head : end + 1]])
        stated, parts = run[:, 0], run[:, 1:]
        if np.array_equal(stated, parts.sum(axis=1)):
            several = np.count_nonzero(parts, axis=1) > 1
            best = min(best, chance_of_sums(stated * several, np.gcd.reduce(parts, axis=1)))
    return heads, best


def nested_sums(values: Whole, group: Indices) -> tuple[Indices, float]:
    """Read a short list as nested sums, each above its parts. Return the sums, and the fraction
    of the list that they and their parts make up; that is 0 if chance would do as well."""
    readings = [_nested_sums(values.tolist(), group.tolist(), fewest) for fewest in (2, 1)]
    return max(readings, key=lambda reading: reading[1])


def _nested_sums(values: list[int], group: list[int], fewest: int) -> tuple[Indices, float]:
    sums, chances, loose = [], {}, 0
    running, plain = [0], [0]  # over the items without a parent: their sum, and those not sums
    for i in reversed(range(len(values))):
        start = bisect_left(running, running[-1] - values[i])
        parts = len(running) - 1 - start
        is_sum = running[-1] - running[start] == values[i] and parts >= fewest
        if is_sum:
            sums.append(i)
            del running[start + 1 :], plain[start + 1 :]
            if parts > 1:
                chances[values[i]] = parts / values[i]
        running.append(running[-1] + values[i])
        plain.append(plain[-1] + (not is_sum or parts == 1))
        if i == 0 or group[i - 1] != group[i]:
            loose, running, plain = loose + plain[-1], [0], [0]
    convincing = len(chances) >= 2 and math.fsum(chances.values()) < len(chances) / 4
    return np.array(sums[::-1], np.intp), convincing * (1 - loose / len(values))


def in_blocks(values: Whole) -> bool:
    """Whether the first number is followed by two or more whole levels that each add up to it."""
    levels, rest = divmod(int(values.sum()), int(values[0]))
    if rest or levels < 3 or values[0] <= max(values[1:].max(), 10 * np.gcd.reduce(values)):
        return False
    return np.count_nonzero(np.cumsum(values) % values[0] == 0) == levels


def largest_is_a_sum(values: Whole) -> bool:
    """For a list in any order: whether the others add up to a multiple of the largest, as whole
    levels of subtotals do, or it is the sum of two, where chance does either once in 1,000."""
    if values.size < 4:
        return False
    second, largest = np.partition(values, -2)[-2:].tolist()
    total, gap = int(values.sum()), largest - second
    unit = math.gcd(largest, second, total)
    if gap == 0 or largest < 1000 * unit:
        return False
    if total % largest == 0 and total < 12 * largest:
        return True
    nearby = np.count_nonzero((gap / 2 <= values) & (values <= 2 * gap))
    return gap >= 1000 * unit * nearby and np.count_nonzero(values == gap) > (gap == second)
