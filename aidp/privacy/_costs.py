"""The largest vᵀPv over moves, swaps and exchanges v, without listing them.

P is a matrix, or a vector that holds its diagonal.
"""

import itertools
import math

import numpy as np

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.privacy._neighbours import SUPPORT_TOLERANCE

MAX_SEARCHED_MOVES = 20_000


def move_costs(form: Floats, groups: Indices) -> Floats:
    """Return the cost of the worst move in each group that has two cells or more."""
    sizes = np.bincount(groups)
    if form.ndim == 1:
        ranked = form[np.lexsort((form, groups))]
        last = np.cumsum(sizes)[sizes > 1] - 1
        return ranked[last] + ranked[last - 1]
    costs = np.zeros(len(sizes))
    np.maximum.at(costs, groups, (_pair_costs(form) * (groups == groups[:, None])).max(axis=1))
    return costs[sizes > 1]


def _pair_costs(form: Floats) -> Floats:
    diagonal = np.diag(form)
    return diagonal + diagonal[:, None] - 2 * form


def swap_cost(form: Floats, groups: Indices) -> float:
    """Return the worst cost of one move in each of two groups, or of one move alone."""
    separate = float(np.sort(move_costs(form, groups))[-2:].sum())
    if form.ndim == 1:
        return separate
    # Two moves interact through the form's entries between groups, less their group means.
    same = groups == groups[:, None]
    centre = np.eye(len(groups)) - same / same.sum(axis=0)
    interaction = 8 * float(np.abs(centre @ form @ centre)[~same].max(initial=0))
    if interaction <= SUPPORT_TOLERANCE * separate:
        return separate + interaction
    first, second = np.nonzero(np.triu(same, 1))
    if len(first) > MAX_SEARCHED_MOVES:
        raise InputError(
            "covariance correlates different groups, so 'swap' must search all pairs of moves; "
            f"the limit is {MAX_SEARCHED_MOVES} moves and there are {len(first)}"
        )
    costs, owners = _pair_costs(form)[first, second], groups[first]
    worst = 0.0
    for i, j, cost in zip(first, second, costs, strict=True):
        image = form[i] - form[j]
        added = costs + 2 * np.abs(image[first] - image[second])
        worst = max(worst, cost + added.max(where=owners != groups[i], initial=0))
    return float(worst)


def exchange_cost(form: Floats, shape: tuple[int, int]) -> float:
    """Search the pairs along the short side: each leaves a move along the long side."""
    lines = np.arange(math.prod(shape)).reshape(shape)
    lines = lines if shape[0] <= shape[1] else lines.T
    if form.ndim == 1:
        table = form[lines]
        pairs = (table[i] + table[i + 1 :] for i in range(len(table) - 1))
        return float(max(np.partition(pair, -2)[:, -2:].sum(axis=1).max() for pair in pairs))
    worst = 0.0
    for one, other in itertools.combinations(lines, 2):
        image = form[one] - form[other]
        worst = max(worst, _pair_costs(image[:, one] - image[:, other]).max())
    return float(worst)
