"""The largest vᵀPv over moves, swaps, trades and exchanges v, seldom by listing them.

P is a matrix, or a vector that holds its diagonal.
"""

import itertools
import math
from typing import Any

import numpy as np

from aidp._errors import InputError
from aidp._validation import Floats, Indices
from aidp.privacy._neighbours import SUPPORT_TOLERANCE, Trades

MAX_SEARCHED_MOVES = 20_000
MAX_SEARCHED_TRADES = 20_000_000


def intraclass_inflation(cells: Any) -> Any:
    """Section 5.1's law is independent noise less its mean, which keeps (n − 1)/n of the variance.

    So n cells start with n/(n − 1). The variance given to a lone cell has no effect.
    """
    return cells / np.maximum(cells - 1, 1)


def intraclass_precision(cells: Any) -> Any:
    """The inverse of that, which is what a change of one cell costs."""
    return 1 - 1 / cells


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


def trade_cost(form: Floats, groups: Indices, trades: Trades) -> float:
    """Return the worst cost of two records trading totals, or a bound if the search is too long."""
    if trades.complete and len(trades.pairs) == 0:
        return 0.0
    first, second = trades.pairs.T
    if form.ndim == 2:
        sizes = np.bincount(groups)
        lengths = np.bincount(trades.sums, sizes[first] * sizes[second])
        if trades.complete and lengths @ lengths / 2 <= MAX_SEARCHED_TRADES:
            return _searched_trade_cost(form, groups, trades)
        form = _diagonal_above(form)
    worst = np.full(groups.max() + 1, -np.inf)
    np.maximum.at(worst, groups, form)
    if not trades.complete:
        fourth, third, runner_up, top = np.sort(np.maximum(worst[trades.crossed], 0))[-4:]
        return float(top + runner_up + third + (3 * top if trades.may_double else fourth))
    costs = worst[first] + worst[second]
    # Two records in one cell cost four times one, which is the worst unless that is negative.
    costs[first == second] = np.maximum(costs, 2 * costs)[first == second]
    return float(move_costs(costs, trades.sums).max())


def _searched_trade_cost(form: Floats, groups: Indices, trades: Trades) -> float:
    """List the pairs of cells by their sum, and compare each with those that follow it."""
    places = np.full((groups.max() + 1,) * 2, -1, dtype=np.int32)
    places[*trades.pairs.T] = places[*trades.pairs.T[::-1]] = np.arange(len(trades.pairs))
    i, j = np.nonzero(np.triu((places >= 0)[np.ix_(groups, groups)]))
    order = np.argsort(pairs := places[groups[i], groups[j]])
    i, j, pairs = i[order], j[order], pairs[order]
    own = form[i, i] + form[j, j] + 2 * form[i, j]
    ends = np.searchsorted(trades.sums[pairs], trades.sums[pairs], side="right")
    p, q, worst = np.arange(len(pairs)), np.searchsorted(pairs, pairs, side="right"), 0.0
    while (left := q < ends[p]).any():
        p, q = p[left], q[left]
        shared = form[i[p], i[q]] + form[i[p], j[q]] + form[j[p], i[q]] + form[j[p], j[q]]
        worst, q = max(worst, (own[p] + own[q] - 2 * shared).max()), q + 1
    return float(worst)


def _diagonal_above(form: Floats) -> Floats:
    """Return the least multiple D of P's diagonal with vᵀDv ≥ vᵀPv for every v."""
    lengths = np.sqrt(np.where(form.diagonal() > 0, form.diagonal(), 1))
    return form.diagonal() * np.linalg.eigvalsh(form / lengths / lengths[:, None])[-1]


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
