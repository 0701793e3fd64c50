"""The exact solution of the paper's requirements R1 to R3, and the mechanism built on it."""

import numpy as np
from numpy.typing import ArrayLike

from aidp._errors import InfeasibleError
from aidp._validation import Floats, MatrixLike, positive, row_matrix
from aidp.noise._constraints import CellShape
from aidp.noise._gaussian import GaussianNoise
from aidp.privacy import Exchange, Neighbours, calibrate
from aidp.solver import Layout, refuse_oversized, solve, split

_NAMED_CELLS = 8


def max_entropy(constraints: MatrixLike, sigma: ArrayLike) -> GaussianNoise:
    """Return the noise of greatest entropy with standard deviations `sigma` and A·X = 0.

    Parameters
    ----------
    constraints : (n,) or (k, n) array_like or sparse array
        A, with one invariant in each row. Rows may overlap, nest or be redundant.
    sigma : float, or (n,) or (rows, columns) array_like
        Positive standard deviations. The variances are met to 10⁻¹⁰, relative.

    Returns
    -------
    GaussianNoise
        Of rank n − rank A, or of the greatest rank possible at the edge of feasibility.

    Raises
    ------
    aidp.InfeasibleError
        If there is no such noise. It carries a proof.
    aidp.ConvergenceError
        If the solver reaches neither the optimum nor that proof.

    Examples
    --------
    >>> noise = max_entropy([1, 1, 1, 1], sigma=[1, 2, 3, 4])
    >>> noise.variances.round(9)
    array([ 1.,  4.,  9., 16.])
    >>> bool(abs(noise.sample(rng=0).sum()) < 1e-14)
    True
    """
    rows = row_matrix("constraints", constraints)
    cells, deviations = CellShape.of(rows).with_scales("sigma", sigma)
    refuse_oversized(rows, deviations)
    return gaussian_noise(split(rows), deviations, cells)


def gaussian_mechanism(
    constraints: MatrixLike,
    *,
    epsilon: float,
    delta: float,
    neighbours: Neighbours = "move",
    contribution: float = 1,
    profile: ArrayLike | None = None,
) -> GaussianNoise:
    """Return maximum-entropy noise that keeps the invariants and just meets (ε, δ).

    The guarantee holds among databases that share the invariants, which get no protection.

    Parameters
    ----------
    constraints : (n,) or (k, n) array_like or sparse array
        The invariants A, as for `aidp.max_entropy`.
    epsilon, delta : float
        The budget.
    neighbours : {"move", "swap"}, aidp.Exchange or (m, n) array_like or sparse array
        "move": one record moves between two cells that count alike in every invariant.
        "swap": one move, two moves under different totals, or two records that trade totals.
        That is every change of one or two records that keeps the invariants, but for two moves
        among cells that all count alike. Where over 1,500 kinds of cell lie under overlapping
        invariants, an upper bound sets the noise. `aidp.Exchange`: two records of a two-way
        table trade columns. A matrix lists the differences as rows.
    contribution : float, optional
        The noise hides this many times each neighbour's difference, in the unit of the values.
        To hide a move of 500 Wh between readings in Wh, pass 500. Several moves are hidden too,
        if their amounts add up to no more than that.
    profile : (n,) or (rows, columns) array_like, optional
        The standard deviations are proportional to it. By default they are equal. Only its ratios
        matter, so a larger profile hides no more: `contribution` does that.

    Raises
    ------
    aidp.InfeasibleError
        If no noise has this profile, as when the invariants fix a cell.
    aidp.InputError
        If the noise cannot hide some difference between neighbours.

    Examples
    --------
    >>> noise = gaussian_mechanism(np.ones(5), epsilon=1, delta=1e-6)
    >>> np.sqrt(noise.variances).round(2)
    array([5.34, 5.34, 5.34, 5.34, 5.34])
    >>> noise = gaussian_mechanism(np.ones(5), epsilon=1, delta=1e-6, contribution=500)
    >>> np.sqrt(noise.variances).round()
    array([2672., 2672., 2672., 2672., 2672.])
    """
    multiplier = calibrate(epsilon=epsilon, delta=delta, sensitivity=1)
    contribution = positive("contribution", contribution)
    rows = row_matrix("constraints", constraints)
    cells = CellShape.of(rows, neighbours.shape if isinstance(neighbours, Exchange) else None)
    cells, ratios = cells.with_scales("profile", 1 if profile is None else profile)
    refuse_oversized(rows, ratios)
    noise = gaussian_noise(split(rows), ratios, cells)
    return noise._calibrated(neighbours, contribution, multiplier)


def gaussian_noise(layout: Layout, sigma: Floats, cells: CellShape) -> GaussianNoise:
    """Do the work of `max_entropy` for arguments that are already checked and split."""
    try:
        return GaussianNoise(layout.rows, sigma, solve(layout, sigma), cells)
    except InfeasibleError as error:
        raise explain(error.witness, sigma) from None


def explain(unit_witness: Floats, sigma: Floats, advice: str = "") -> InfeasibleError:
    """Turn a witness for unit variances into one for σ, and name the cells at fault."""
    used = unit_witness != 0
    witness = np.zeros_like(sigma)
    witness[used] = unit_witness[used] * (sigma[used].min() / sigma[used]) ** 2
    order = np.argsort(unit_witness, kind="stable")
    faulty = order[unit_witness[order] < 1e-9 * unit_witness.min()]
    names = ", ".join(map(str, np.sort(faulty[:_NAMED_CELLS])))
    if len(faulty) > _NAMED_CELLS:
        names += f" and {len(faulty) - _NAMED_CELLS} more"
    cells = f"cell{'s' if len(faulty) > 1 else ''} {names}"
    if (unit_witness <= 0).all():
        cause = f"the invariants fix {cells} exactly, which leaves no room for noise there"
    else:
        cause = (
            f"the noise asked of {cells} is more than the other cells can balance "
            "(in each invariant, and each combination of them, no |weight| × sigma may exceed "
            "the sum of the rest)"
        )
    return InfeasibleError(
        f"no noise has these standard deviations and keeps the invariants: {cause}{advice}", witness
    )
