"""Number the combinations of categories that a public list allows, and find each row's."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from aidp._errors import InputError
from aidp._validation import Indices
from aidp.tables.model import limits, listing


def numbered(listed: pl.DataFrame, categories: Sequence[pl.Series]) -> Indices:
    """The listed rows, crossed with the attributes that they lack, as sorted category numbers."""
    others = [names for names in categories if names.name not in listed.columns]
    check_combinations(listed.height * math.prod(map(len, others)))
    for names in others:
        listed = listed.join(names.to_frame(), how="cross")
    codes = listed.select(
        pl.col(names.name).cast(pl.Enum(names)).to_physical() for names in categories
    )
    return codes.sort(codes.columns).to_numpy().astype(np.intp)


def check_combinations(count: int) -> None:
    if count > limits.MAX_COMBINATIONS:
        raise InputError(
            f"the listed combinations, crossed with any other attributes, come to {count:,}, and "
            f"the limit is {limits.MAX_COMBINATIONS:,}; leave out an attribute or merge categories"
        )


def locate(
    combinations: Indices, by: Sequence[str], codes: Mapping[str, Indices], rows: int
) -> Indices:
    """The combination of each row, or −1, from its categories in the columns that it has."""
    # Column by column, each row keeps to the combinations that start as it does.
    prefix, found = np.zeros(len(combinations), np.intp), np.zeros(rows, np.intp)
    for name, own in codes.items():
        column = combinations[:, by.index(name)]
        longer = np.unique(prefix * (column.max() + 1) + column, return_inverse=True)[1]
        steps = np.full((prefix.max() + 2, column.max() + 1), -1, np.int16)
        steps[prefix, column] = longer
        prefix, found = longer, steps[found, own]
    if prefix.max() + 1 < len(combinations):
        missing = [name for name in by if name not in codes]
        raise InputError(
            f"there is no column {listing(missing)}, and the list does not give "
            f"{'it' if len(missing) == 1 else 'them'} from the columns that there are"
        )
    return np.append(np.argsort(prefix), -1)[found]
