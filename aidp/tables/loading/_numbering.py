"""Group and match rows by the numbers of their keys, which is quicker than by their text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from aidp._validation import Indices
from aidp.tables.model.keys import Coded
from aidp.tables.reading import rank


def combine(columns: Sequence[Coded], rows: int) -> tuple[Indices, int]:
    """Number the distinct rows in the order of their keys, and count them."""
    number, bound = np.zeros(rows, np.intp), 1
    for column in columns:
        if bound * len(column.names) >= 2**63:
            number, bound = ranked(number, bound)
        number *= len(column.names)
        number += column.codes
        bound *= len(column.names)
    return ranked(number, bound) if columns else (number, 1)


def ranked(numbers: Indices, bound: int) -> tuple[Indices, int]:
    distinct, places = rank(numbers, bound)
    return places.astype(np.intp), distinct.size


def one_of_each(numbers: NDArray[Any], count: int) -> Indices:
    """A row that has each of the numbers from 0 to count − 1."""
    rows = np.empty(count, np.intp)
    rows[numbers] = np.arange(numbers.size)
    return rows


def places_among(names: pl.Series, known: pl.Series) -> Indices:
    """The place of each name among the `known` ones, or −1. Both are sorted and distinct."""
    if names.equals(known):
        return np.arange(len(names))
    places = known.search_sorted(names).clip(upper_bound=len(known) - 1)
    return np.where(
        (known.gather(places) == names).to_numpy(), places.to_numpy().astype(np.intp), -1
    )


def matches(wanted: Indices, offered: Indices, count: int) -> tuple[Indices, Indices]:
    """Every pair of a place in `wanted` and one in `offered` with the same number below `count`."""
    sizes = np.bincount(offered, minlength=count)
    if sizes.max() == 1 == sizes.min():
        return np.arange(wanted.size), one_of_each(offered, count)[wanted]
    repeats, firsts = sizes[wanted], (np.cumsum(sizes) - sizes)[wanted]
    left = np.repeat(np.arange(wanted.size), repeats)
    right = np.arange(left.size) + (firsts - np.cumsum(repeats) + repeats)[left]
    return left, np.argsort(offered, kind="stable")[right]
