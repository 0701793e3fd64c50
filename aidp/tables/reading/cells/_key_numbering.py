"""Number the keys of a column in their order as text, and find the tree of nested keys.

Text is touched once, here. All that follows works on integers or on the distinct keys.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._tree import Hierarchy
from aidp._validation import Indices
from aidp.tables.model import SPACES
from aidp.tables.model.keys import Coded, take

_SAMPLE = 2**15

# The row limit fits in 32 bits, and fresh memory costs more time than arithmetic does.
Positions = NDArray[np.int32]
Mask = NDArray[np.bool_]

Areas = tuple[Hierarchy, list[Coded], Positions]


def encode_all(columns: Sequence[pl.Series]) -> list[Coded]:
    if len(columns) < 2 or len(columns[0]) <= _SAMPLE:
        return list(map(encode, columns))
    with ThreadPoolExecutor(pl.thread_pool_size()) as pool:
        return list(pool.map(encode, columns))


def encode(keys: pl.Series) -> Coded:
    """A key that is missing or all spaces becomes the empty one, which sorts first."""
    names, codes = _number(keys.fill_null(""))
    wordless = pl.concat([names[: names.search_sorted("!")], names[names.search_sorted("~") :]])
    if (spaces := wordless.filter(wordless.str.contains(f"^[{SPACES}]+$"))).len():
        names, merged = _number(names.replace(spaces, ""))
        codes = merged[codes]
    return Coded(detached(names), codes)


def _number(keys: pl.Series) -> tuple[pl.Series, NDArray[Any]]:
    """A sample chooses the quickest way; all give the same result."""
    if len(keys) <= _SAMPLE:
        return _look_up(keys, keys.unique().sort())
    if 4 * _runs(keys[:_SAMPLE]).size < _SAMPLE and 2 * (first := _runs(keys)).size < len(keys):
        names, codes = _number(take(keys, first))
        return names, np.repeat(codes, np.diff(first, append=len(keys)))
    sample = np.random.default_rng(0).choice(len(keys), _SAMPLE, replace=False)
    known = take(keys, sample).unique()
    if 2 * len(known) > _SAMPLE:
        if (keys[1:] > keys[:-1]).all():
            return keys, np.arange(len(keys), dtype=np.uint32)
        if (numbers := _as_numbers(keys)) is not None:
            distinct, codes = rank(numbers, int(numbers.max()) + 1)
            example = np.empty(distinct.size, np.uint32)
            example[codes] = np.arange(len(keys), dtype=np.uint32)
            return take(keys, example), codes
        # Keys that occur k times each give a sample of s about (k - 1)·s²/2n repeats.
        if (_SAMPLE - len(known)) * len(keys) < _SAMPLE**2 / 2:
            return _by_sorting(keys)
    return _look_up(keys, known.sort())


def _look_up(keys: pl.Series, known: pl.Series) -> tuple[pl.Series, NDArray[Any]]:
    """Number the keys by hashing, given most of them in order."""
    found = keys.cast(pl.Enum(known), strict=False).to_physical()
    if not found.has_nulls():
        return known, found.to_numpy()
    missing = found.is_null()
    others = keys.filter(missing)
    names = pl.concat([known, others.unique()]).sort()
    places = _look_up(pl.concat([known, others]), names)[1]
    codes = places[found.fill_null(0).to_numpy()]
    codes[missing.to_numpy()] = places[len(known) :]
    return names, codes


def _as_numbers(keys: pl.Series) -> Indices | None:
    """Integers in the order of the text, if that is digits after a common start."""
    pairs = zip(str(keys.min()), str(keys.max()), strict=False)
    start = len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))
    digits = keys.str.slice(start) if start else keys
    values, lengths = digits.cast(pl.Int64, strict=False), digits.str.len_bytes().to_numpy()
    longest = int(lengths.max())
    if values.has_nulls() or longest > 17 or (digits < "0").any():
        return None
    if lengths.min() == longest:
        return values.to_numpy()
    return values.to_numpy() * (32 * 10 ** np.arange(longest + 1))[longest - lengths] + lengths


def _by_sorting(keys: pl.Series) -> tuple[pl.Series, NDArray[Any]]:
    order = keys.arg_sort().to_numpy()
    ordered = take(keys, order)
    first = _runs(ordered)
    codes = np.empty(len(keys), np.uint32)
    codes[order] = np.repeat(np.arange(first.size), np.diff(first, append=len(keys)))
    return take(ordered, first), codes


def _runs(keys: pl.Series) -> Indices:
    """Where each run of equal keys starts."""
    return np.append(0, (keys[1:] != keys[:-1]).arg_true().to_numpy().astype(np.intp) + 1)


def detached(names: pl.Series) -> pl.Series:
    """Copy text out of the input's memory.

    Sorted text still points into the input's buffers, and pickle and Arrow files store those
    whole: in the input's order, and with any text from which the keys were cut.
    """
    return (names.rechunk() + "").rechunk()


def rank(values: NDArray[Any], bound: int) -> tuple[NDArray[Any], Positions]:
    """The distinct values, all below `bound`, in order, and each value's place among them."""
    if bound > 4 * values.size:
        distinct, places = np.unique(values, return_inverse=True)
        return distinct, places.astype(np.int32)
    present = np.zeros(bound, bool)
    present[values] = True
    distinct = np.flatnonzero(present).astype(values.dtype)
    table = np.empty(bound, np.int32)
    table[present] = np.arange(distinct.size, dtype=np.int32)
    return distinct, table[values]


def find_areas(columns: Sequence[Coded]) -> Areas:
    """The tree, the key of each node of each level, and each row's area."""
    return _in_key_order(columns) or _in_any_order(columns)


def _in_key_order(columns: Sequence[Coded]) -> Areas | None:
    """A node starts wherever a key changes. None if the rows are not in order."""
    rows = columns[0].codes.size
    starts, above = np.zeros(rows, bool), np.zeros(1, np.intp)
    starts[0] = True
    children: list[Indices] = []
    nodes: list[Coded] = []
    for column in columns:
        later, earlier = column.codes[1:], column.codes[:-1]
        if ((later < earlier) > starts[1:]).any():
            return None
        starts[1:] |= later != earlier
        if column is columns[-1] and starts.all():
            children.append(np.diff(above, append=rows))
            return Hierarchy(children), [*nodes, column], np.arange(rows, dtype=np.int32)
        first = np.flatnonzero(starts)
        children.append(np.diff(np.searchsorted(first, above), append=first.size))
        nodes.append(Coded(column.names, column.codes[first]))
        above = first
    area = np.repeat(np.arange(above.size, dtype=np.int32), np.diff(above, append=rows))
    return Hierarchy(children), nodes, area


def _in_any_order(columns: Sequence[Coded]) -> Areas:
    """As many levels as fit become the digits of one number, whose rank is the area so far."""
    children: list[Indices] = []
    nodes: list[Coded] = []
    area, areas = np.zeros(columns[0].codes.size, np.int32), 1
    while (above := len(nodes)) < len(columns):
        digits = list(columns[above:])
        while (bound := areas * math.prod(len(digit.names) for digit in digits)) >= 2**63:
            digits.pop()
        number: NDArray[Any] = area if bound < 2**31 else area.astype(np.int64)
        for digit in digits:
            number *= len(digit.names)
            np.add(number, digit.codes, out=number, dtype=number.dtype, casting="unsafe")
        distinct, area = rank(number, bound)
        areas = distinct.size
        for digit in reversed(digits):
            parent = distinct // len(digit.names)
            distinct -= parent * len(digit.names)
            nodes.insert(above, Coded(digit.names, distinct.astype(digit.codes.dtype)))
            first = np.append(0, np.flatnonzero(parent[1:] != parent[:-1]) + 1)
            children.insert(above, np.diff(first, append=parent.size))
            distinct = parent[first]
    return Hierarchy(children), nodes, area
