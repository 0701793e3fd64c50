"""The paper's mechanism: Gaussian noise of maximum entropy that meets requirements R1 to R3."""

import math
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from aidp._errors import InputError, PrivacyWarning
from aidp._validation import (
    Floats,
    Matrix,
    MatrixLike,
    Seed,
    generator,
    positive,
    row_matrix,
    whole_number,
)
from aidp.noise._constraints import CellShape, scales_of_cells
from aidp.noise._publish import LeastSquares, keeps_totals_exactly, measure_counts, require_whole
from aidp.privacy import Exchange, Neighbours, Precision, calibrate, changes_invariants, worst_case
from aidp.solver import VARIANCE_TOLERANCE, Block, refuse_oversized, solve, split

MAX_MATRIX_CELLS = 10_000

# A precision this close to zero is zero but for rounding. It is raised, so it can be measured.
_DOUBTFUL_PRECISION = 1e-9
_LEAST_PRECISION = 1e-10
_INEXACT_NEIGHBOURS = (
    "the neighbours keep the invariants only up to rounding, as 0.1 + 0.2 does 0.3, and the last "
    "digits of the totals would tell them apart; scale each invariant to whole weights"
)


@dataclass(frozen=True, eq=False, repr=False)
class GaussianNoise:
    """The law N(0, Σ) with A·X = 0, stored without forming Σ.

    `aidp.max_entropy` and `aidp.gaussian_mechanism` make it; its constructor is private. The n
    cells may be given as a vector, or as a two-way table that is read row by row. If `sigma` or
    `profile` was a table, then `sample` and `variances` give tables of that shape.
    """

    _constraints: Matrix
    _sigma: Floats
    _block: Block
    _cells: CellShape
    _neighbours: Neighbours = "move"
    _contribution: float = 1
    _inexact_neighbours: bool = False

    def __repr__(self) -> str:
        return f"<GaussianNoise: {len(self._sigma)} cells, rank {self.rank}>"

    def sample(self, size: int | None = None, *, rng: Seed = None) -> Floats:
        """Return one draw of shape (n,), or `size` draws of shape (size, n).

        The draws are floating-point normals from NumPy. To publish real data use
        `release`, whose sampler is exact and cryptographically seeded.
        """
        count = 1 if size is None else whole_number("size", size, minimum=0)
        draws = self._block.sample(count, generator(rng))
        draws *= self._sigma
        return self._cells.shaped(draws, size)

    def release(self, values: ArrayLike) -> Floats:
        """Return whole counts plus this noise, fit to publish: `mu` holds for the result.

        The sampler is exact and cannot be seeded, and every call spends the budget again. The
        result is real and keeps A·values to rounding error. Those totals get no protection. Its
        variances exceed `variances` by at most about one part in 10⁶.

        Parameters
        ----------
        values : (n,) or (rows, columns) array_like
            Whole numbers, below 2⁵³ in size. The result has their shape. Give real values in a
            smaller unit, and the `contribution` of `aidp.gaussian_mechanism` in that unit too.

        Raises
        ------
        aidp.InputError
            If a cell dominates (under one sum, its σ² exceeds the others' together) or the law is
            at the edge of feasibility. Exact measurements cannot be reconciled into such a law.
            Also if the invariants are dependent to about one part in 10⁶ but not exactly, or the
            calibrated neighbours keep them only up to rounding, as 0.1 + 0.2 does 0.3. Under
            "swap" beyond 1,500 overlapping groups, that is checked for only some of the swaps.

        Examples
        --------
        >>> import aidp
        >>> noise = aidp.gaussian_mechanism([1, 1, 1], epsilon=1, delta=1e-6, profile=[4, 5, 6])
        >>> round(float(noise.release([70, 30, 5]).sum()), 9)
        105.0
        """
        table = self._cells.checked("values", values)
        require_whole(table)
        if self._contribution < 1:
            warnings.warn(
                f"contribution={self._contribution:g} hides less than one unit of these whole "
                "values; give it in the same unit as the values",
                PrivacyWarning,
                stacklevel=2,
            )
        counts, least_squares = table.ravel(), self._least_squares
        measured = measure_counts(counts, least_squares.variances)
        released = least_squares.reconcile(measured, least_squares.exact_totals(counts))
        return released.reshape(table.shape)

    @property
    def variances(self) -> Floats:
        """The diagonal of Σ."""
        return (self._block.variances() * self._sigma**2).reshape(self._cells.output)

    @property
    def rank(self) -> int:
        """The dimension of the support: n − rank A, or less at the edge of feasibility."""
        return self._block.rank()

    @property
    def log_pdet(self) -> float:
        """The sum of the logs of Σ's non-zero eigenvalues."""
        return float(self._block.log_pdet(self._sigma))

    def covariance(self) -> Floats:
        """Return Σ as a dense matrix, for n ≤ 10,000."""
        if len(self._sigma) > MAX_MATRIX_CELLS:
            raise InputError(
                f"covariance() builds at most {MAX_MATRIX_CELLS} cells, and this noise has "
                f"{len(self._sigma)}; use variances, mahalanobis() or sample()"
            )
        return self._block.correlation() * np.outer(self._sigma, self._sigma)

    def mahalanobis(self, v: ArrayLike) -> float:
        """Return √(vᵀΣ⁺v), or infinity if v leaves the support by more than rounding."""
        vector = self._cells.checked("v", v).ravel()
        scaled = vector / self._sigma
        if changes_invariants(self._constraints, vector[None])[0] or not self._block.contains(
            scaled
        ):
            return math.inf
        size = np.abs(scaled).max()
        # The distance is at least that in any one cell, whatever cancels in the sum.
        return float(size * np.sqrt(max(self._block.precisions() @ (scaled / (size or 1)) ** 2, 1)))

    def mu(self, neighbours: Neighbours | None = None) -> float:
        """Return μ, rounded up, for which adding this noise is μ-Gaussian private.

        μ is the largest Mahalanobis distance between neighbours. Each of their differences is
        multiplied by the `contribution` that `aidp.gaussian_mechanism` was given, if any.

        Parameters
        ----------
        neighbours : optional
            As for `aidp.gaussian_mechanism`. The default is "move". Where moves are impossible, as
            under both margins of a table, it is the neighbours that the noise was calibrated for.

        Raises
        ------
        aidp.InputError
            If the noise has no variance along some difference between neighbours.

        Warns
        -----
        aidp.PrivacyWarning
            If a neighbour changes the last digits of an invariant, as μ then fails for `release`.
        """
        mu, exact = self._default_mu() if neighbours is None else self._mu(neighbours)
        if not exact:
            warnings.warn(
                f"μ does not hold for release(): {_INEXACT_NEIGHBOURS}",
                PrivacyWarning,
                stacklevel=2,
            )
        return mu * self._contribution

    def _calibrated(self, neighbours: Neighbours, contribution: float, multiplier: float) -> Self:
        """This law, scaled to μ = 1/multiplier for `contribution` times each neighbour."""
        if not isinstance(neighbours, str | Exchange):
            neighbours = sparse.csr_array(row_matrix("neighbours", neighbours))  # A private copy.
        noise = replace(self, _neighbours=neighbours, _contribution=contribution)
        mu, exact = noise._mu(neighbours)
        with np.errstate(over="ignore"):
            sigma = self._sigma * mu * multiplier * contribution
        if not sys.float_info.min <= sigma.min() <= sigma.max() < math.inf:
            raise InputError(
                f"this budget and contribution={contribution:g} need a sigma outside the range of "
                "floating-point numbers; give the values and the contribution in another unit"
            )
        return replace(noise, _sigma=sigma, _inexact_neighbours=not exact)

    def _default_mu(self) -> tuple[float, bool]:
        with suppress(InputError):
            return self._mu("move")
        return self._mu(self._neighbours)

    def _mu(self, neighbours: Neighbours) -> tuple[float, bool]:
        """μ for a contribution of 1, and whether the neighbours keep the invariants exactly."""
        unit = self._sigma.min()
        form = self._precisions() * (unit / self._sigma) ** 2
        form += VARIANCE_TOLERANCE * np.abs(form)
        precision = Precision(form, self._sigma, self.rank, self._block.contains)
        cost, steps = worst_case(precision, self._constraints, neighbours)
        rows = sparse.csr_array(self._constraints)
        # A fractional difference, which no two tables of counts have, may be whole when multiplied.
        exact = keeps_totals_exactly(rows, steps) and (
            self._contribution == 1 or keeps_totals_exactly(rows, steps * self._contribution)
        )
        return float(math.sqrt(cost) / unit), exact

    def _precisions(self) -> Floats:
        """The yᵢ that `mu` charges for and `release` measures with, so the two cannot part."""
        exact = self._block.precisions()
        return np.where(exact > -_DOUBTFUL_PRECISION, np.maximum(exact, _LEAST_PRECISION), exact)

    @cached_property
    def _least_squares(self) -> LeastSquares:
        """How to measure and reconcile. A law that this would not give is refused."""
        if self._inexact_neighbours:
            raise InputError(f"this noise cannot be released: {_INEXACT_NEIGHBOURS}")
        precisions = self._precisions()
        if precisions.min() <= 0:
            raise InputError(
                f"this noise cannot be released: cell {precisions.argmin()} dominates, with more "
                "variance than independent noise in the other cells could give it through the "
                "invariants, so no exact measurements reconcile to this law; lower its sigma or "
                "raise the others' (under one sum, no σ² may exceed the sum of the rest)"
            )
        with np.errstate(over="ignore"):
            variances = self._sigma**2 / precisions
        if not 1e-280 < variances.min() <= variances.max() < 1e280:
            raise InputError(
                "this noise cannot be released: sigma is too far from 1 to be squared; give the "
                "values, and sigma or contribution=, in another unit"
            )
        rows = sparse.csr_array(self._constraints)
        rows.sort_indices()  # before other matrices share them
        least_squares = LeastSquares(rows, variances, self._sigma)
        # Reconciled noise fills ker A. The law does too if it has that dimension, which disjoint
        # rows show at once, or if it holds one generic vector from there.
        if np.bincount(rows.indices).max(initial=0) <= 1:
            fills_kernel = self.rank == rows.shape[1] - rows.shape[0]
        else:
            fills_kernel = self._block.contains(least_squares.generic_noise())
        if not fills_kernel:
            raise InputError(
                "this noise cannot be released: some direction that the invariants leave free gets "
                "no noise. Either the largest cells dominate at the edge of feasibility (make "
                "sigma more even), or the invariants are nearly dependent (drop or recombine them)"
            )
        return least_squares


def max_entropy(constraints: MatrixLike, sigma: ArrayLike) -> GaussianNoise:
    """Return the noise of greatest entropy with standard deviations `sigma` and A·X = 0.

    Parameters
    ----------
    constraints : (n,) or (k, n) array_like or sparse array
        A, with one invariant in each row, taken at its exact values in any precision. Rows may
        overlap, nest or be redundant. Disjoint and nested totals have no limit but memory. Each
        set of linked rows may have 3,000 beside its disjoint ones, so a two-way table may have a
        short side of 3,000, and 25 million cells.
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
        If the solver reaches neither the optimum nor that proof. Beyond 1,000 cells, overlapping
        invariants that barely allow any noise can cause that.

    Examples
    --------
    >>> noise = max_entropy([1, 1, 1, 1], sigma=[1, 2, 3, 4])
    >>> noise.variances.round(9)
    array([ 1.,  4.,  9., 16.])
    >>> bool(abs(noise.sample(rng=0).sum()) < 1e-14)
    True
    """
    return _solved(constraints, "sigma", sigma)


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
    table = neighbours.shape if isinstance(neighbours, Exchange) else None
    noise = _solved(constraints, "profile", 1 if profile is None else profile, table)
    return noise._calibrated(neighbours, contribution, multiplier)


def _solved(
    constraints: MatrixLike, name: str, scales: ArrayLike, table: tuple[int, int] | None = None
) -> GaussianNoise:
    rows = row_matrix("constraints", constraints)
    sigma, cells = scales_of_cells(name, scales, rows, table)
    refuse_oversized(rows, sigma)
    layout = split(rows)
    return GaussianNoise(layout.rows, sigma, solve(layout, sigma), cells)
