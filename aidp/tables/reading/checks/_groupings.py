"""Point out an attribute that seems to group another, as bands do ages."""

from itertools import permutations

import numpy as np

from aidp.tables.model import warn
from aidp.tables.reading.cells import Cells


def hint_at_groupings(cells: Cells) -> None:
    """It goes by which rows there are, so the hint is for the curator alone."""
    if cells.listed is not None or 2 * cells.rows.height > np.prod(cells.shape):
        return
    sizes = dict(zip(cells.by, map(len, cells.categories), strict=True))
    for fine, coarse in permutations(cells.by, 2):
        if 1 < sizes[coarse] <= sizes[fine] <= cells.rows.height / 2:
            own, groups, group_of = (
                cells.entries(fine),
                cells.entries(coarse),
                np.zeros(sizes[fine]),
            )
            group_of[own] = groups
            if (group_of[own] == groups).all() and groups.min() < groups.max():
                flag = "--domain" if cells.remedies.flags else "domain="
                warn(
                    f"each {fine!r} has a single {coarse!r}, yet every combination of the two will "
                    f"be published with noise. If {coarse!r} groups {fine!r}, give {flag} a list "
                    "of the pairs that exist"
                )
                return
