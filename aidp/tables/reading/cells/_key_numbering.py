"""Number the keys of a column in their order as text.

Text is touched once, here. All that follows works on integers or on the distinct keys.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import takewhile
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._validation import Indices
from aidp.tables.model import SPACES
from aidp.tables.model.keys import Coded, take

_SAMPLE = 2**15

# The row limit fits in 32 bits, and fresh memory costs more time than arithmetic does.
Places = NDArray[np.int32]
Mask = NDArray[np.bool_]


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


def rank(values: NDArray[Any], bound: int) -> tuple[NDArray[Any], Places]:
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
