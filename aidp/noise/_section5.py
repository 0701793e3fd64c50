"""Section 5.1: noise on the blocks alone, with a privacy budget for every level above them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError
from aidp._validation import Floats, Indices, one_of
from aidp.noise._constraints import group_constraints
from aidp.noise._gaussian import GaussianNoise, max_entropy
from aidp.privacy import calibrate, intraclass_inflation, move_costs
from aidp.solver import check_size


@dataclass(frozen=True, eq=False)
class BlockMechanism:
    """Section 5.1's noise for one hierarchy.

    Attributes
    ----------
    sigma : float
        σ_block, the standard deviation of every block: the largest of `level_sigmas`.
    level_sigmas, a_m : dict
        For each level below the invariants, the σ_block that its own budget needs, and its a_M.
    noise : GaussianNoise
        The noise of the blocks, in the order of the labels.
    """

    sigma: float
    level_sigmas: dict[str, float]
    a_m: dict[str, float]
    noise: GaussianNoise = field(repr=False)
    _areas: dict[str, Indices] = field(repr=False)

    def totals(self, level: str) -> sparse.csr_array:
        """Return the matrix that sums blocks to the areas of `level`, in order of first mention."""
        one_of("level", level, list(self._areas))
        _, first_block, area = np.unique(self._areas[level], True, True)
        return group_constraints(first_block[area])

    def reduced(self, level: str) -> Floats:
        """Return R_reduced: the covariance of the noise in `totals(level)`, over σ_block².

        The level may have at most 5,000 areas.
        """
        totals, states = self.totals(level), self.totals(next(iter(self._areas)))
        check_size(totals.shape[0])
        blocks = totals.sum(axis=1)
        state = (totals @ states.T).tocsr().indices
        n = states.sum(axis=1)[state]
        # The sums of n/(n − 1)·I − 11ᵀ/(n − 1), without forming it.
        together = np.outer(blocks, blocks) * (state[:, None] == state)
        return (np.diag(n * blocks) - together) / (n - 1)


def block_mechanism(
    labels: Mapping[str, ArrayLike] | Any,
    *,
    epsilon: float | Mapping[str, float],
    delta: float | Mapping[str, float],
    neighbours: Literal["move", "swap"] = "move",
    method: Literal["tight", "paper"] = "tight",
) -> BlockMechanism:
    """Return section 5.1's block noise, with the least σ_block that meets every level's budget.

    A level's budget binds only a reader who sees nothing below that level. Whoever sees the
    blocks has the blocks' guarantee, which is ``.noise.mu(neighbours)``.

    Parameters
    ----------
    labels : mapping or data frame
        For each level, coarsest first, one label for each block, in any order of the blocks.
        The first level's totals are the invariants, and the last level names the blocks. A label
        is read within its parent, so two states may each have a county "001". A total over a
        single block is refused, since it would give that block away.
    epsilon, delta : float or mapping
        One number, or one for each level but the first, by name.
    neighbours : {"move", "swap"}, optional
        One record moves within an invariant total, or one does so in each of two.
    method : {"tight", "paper"}, optional
        The exact Gaussian curve, or Theorem 1, as in `calibrate`.

    Returns
    -------
    BlockMechanism
        With `.sigma`, `.level_sigmas`, `.a_m`, `.noise`, `.totals(level)` and `.reduced(level)`.

    Examples
    --------
    The paper's Table 1:

    >>> labels = {"state": [*"AAAAAABBBBBBB"], "county": [*"xxxyyyxxyyzzz"], "block": range(13)}
    >>> found = block_mechanism(labels, epsilon=0.05, delta=0.05, method="paper")
    >>> round(found.sigma, 3), round(7 * found.a_m["county"], 9), round(7 * found.a_m["block"], 9)
    (46.039, 6.0, 12.0)
    >>> found.reduced("county")[0]
    array([ 1.8, -1.8,  0. ,  0. ,  0. ])
    """
    areas = _areas(labels)
    top, *levels = areas
    epsilons, deltas = _per_level("epsilon", epsilon, levels), _per_level("delta", delta, levels)
    one_of("neighbours", neighbours, ("move", "swap"))
    costs = {level: _a_m(areas[top], areas[level], neighbours) for level in levels}
    sigmas = {
        # A level that only repeats the invariants costs nothing, which `calibrate` would refuse.
        level: math.sqrt(cost)
        * calibrate(epsilon=epsilons[level], delta=deltas[level], sensitivity=1, method=method)
        for level, cost in costs.items()
    }
    sigma = max(sigmas.values())
    noise = max_entropy(group_constraints(areas[top]), sigma)
    return BlockMechanism(sigma, sigmas, costs, noise, areas)


def _a_m(states: Indices, areas: Indices, neighbours: str) -> float:
    """Return a level's a_M, given each block's area at that level and at the first."""
    # Intraclass noise is independent noise conditioned on the invariants, and so are its sums.
    state = np.empty(areas.max() + 1, dtype=np.intp)
    state[areas] = states
    variances = np.bincount(areas) * intraclass_inflation(np.bincount(states))[state]
    moves = np.sort(move_costs(1 / variances, state))
    return float(moves[-1 if neighbours == "move" else -2 :].sum())


def _areas(labels: Any) -> dict[str, Indices]:
    """Number the areas of each level so that those of one parent are consecutive."""
    names = list(labels if isinstance(labels, Mapping) else getattr(labels, "columns", []))
    if len(names) < 2:
        raise InputError(
            "labels must be a mapping or a data frame with two levels or more, such as "
            f"{{'state': [...], 'block': [...]}}; got a {type(labels).__name__} with {names}"
        )
    codes = [_codes(name, labels[name]) for name in names]
    areas, parents = {}, np.zeros_like(codes[0])
    for name, code in zip(names, codes, strict=True):
        if code.size != parents.size:
            raise InputError(
                f"labels must have one entry for each block at every level, but {names[0]!r} has "
                f"{parents.size} and {name!r} has {code.size}"
            )
        parents = areas[name] = np.unique(parents * code.size + code, return_inverse=True)[1]

    repeated = np.flatnonzero(np.bincount(parents)[parents] > 1)
    if repeated.size:
        first, second = np.flatnonzero(parents == parents[repeated[0]])[:2]
        raise InputError(
            f"the last level, {names[-1]!r}, must name the blocks, but entries {first} and "
            f"{second} have the same labels"
        )
    top = areas[names[0]]
    alone = np.flatnonzero(np.bincount(top)[top] == 1)
    if alone.size:
        raise InputError(
            f"{names[0]} {np.asarray(labels[names[0]]).item(alone[0])!r} has a single block, "
            "whose count its total gives away; leave it out or join it to another"
        )
    return areas


def _codes(name: str, labels: ArrayLike) -> Indices:
    try:
        return group_constraints(labels).tocsc().indices.astype(np.intp)
    except InputError as error:
        raise InputError(f"level {name!r}: {error}") from error


def _per_level(name: str, value: Any, levels: list[str]) -> Mapping[str, Any]:
    if not isinstance(value, Mapping) and np.ndim(value) == 0:
        return dict.fromkeys(levels, value)
    if not isinstance(value, Mapping) or set(value) != set(levels):
        raise InputError(
            f"{name} must be one number, or a mapping with one for each of {levels}, got {value!r}"
        )
    return value
