"""Normal scale mixtures that keep linear invariants (the paper's section 3.1).

Each draw picks standard deviations from a mixing law, then maximum-entropy Gaussian noise
with those standard deviations. Only `laplace` under plain sums has a known privacy guarantee.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from aidp._errors import InfeasibleError, InputError
from aidp._validation import (
    Floats,
    MatrixLike,
    Seed,
    generator,
    positive,
    probability,
    row_matrix,
    whole_number,
)
from aidp.noise._constraints import CellShape, scales_of_cells
from aidp.noise._laplace_guarantee import independent_epsilon, plain_sum_epsilon
from aidp.solver import BATCH, Block, Layout, explain, solve, solve_coupled, solve_groups, split

Mixing: TypeAlias = Callable[[np.random.Generator, tuple[int, int]], ArrayLike]

_ADVICE = (
    ". The scales were drawn independently, and drawing them again would bend the marginals; "
    "shared_scale=True draws one shared scale per group and cannot fail like this, but a shared "
    "scale has no privacy guarantee. For noise that has one, use aidp.gaussian_mechanism"
)


@dataclass(frozen=True, eq=False, repr=False)
class ScaleMixture:
    """Noise with A·X = 0 whose cells are normal scale mixtures; its constructor is private."""

    _layout: Layout
    _scale: Floats
    _mixing: Mixing
    _shared: Block | None
    _cells: CellShape

    def __repr__(self) -> str:
        return f"<ScaleMixture: {self._layout.size} cells>"

    def sample(self, size: int | None = None, *, rng: Seed = None) -> Floats:
        """Return one draw of shape (n,), or `size` draws of shape (size, n).

        With independent scales, overlapping invariants are solved again for every draw. Raises
        `aidp.InfeasibleError` if such scales come out unbalanced.
        """
        count = 1 if size is None else whole_number("size", size, minimum=0)
        rng, cells = generator(rng), self._layout.size
        if self._shared is not None:
            groups = self._layout.groups()
            draws = self._shared.sample(count, rng)
            draws *= self._scale
            draws *= self._multipliers(rng, (count, int(groups.max()) + 1))[:, groups]
        else:
            draws, step = np.empty((count, cells)), max(1, BATCH // cells)
            for start in range(0, count, step):
                batch = draws[start : start + step]
                sigma = self._multipliers(rng, (len(batch), cells)) * self._scale
                self._fill(batch, sigma, rng)
                batch *= sigma
        return self._cells.shaped(draws, size)

    def epsilon(self, delta: float) -> float:
        """Return an ε, rounded up, at which one draw of this noise is (ε, δ)-private for a move.

        A move takes one record to another cell under the same totals. The guarantee is proved in
        docs/laplace.md, for `aidp.laplace` with one scale λ under disjoint or nested plain sums.
        The smallest group decides ε, which falls towards the 2/λ of independent noise as that
        group grows. It concerns the law in exact arithmetic, not the floating-point draws.

        Raises
        ------
        aidp.InputError
            For any other mixing law, shared or unequal scales, weights, invariants that overlap
            without nesting, or a group too small for `delta`, which must be between 0 and 1.

        Examples
        --------
        >>> round(laplace(np.ones(99), scale=10).epsilon(1e-6), 4)
        0.2198
        """
        delta = probability("delta", delta)
        if obstacle := self._obstacle_to_a_guarantee():
            raise InputError(f"no privacy guarantee is known for {obstacle}")
        scale, sizes = float(self._scale[0]), [w.shape[1] for _, w in self._layout.stacks]
        # Cells under no invariant have independent noise, so a move among them costs the least.
        return plain_sum_epsilon(min(sizes), scale, delta) if sizes else independent_epsilon(scale)

    def _obstacle_to_a_guarantee(self) -> str | None:
        lowest, highest = self._scale.min(), self._scale.max()
        if self._mixing is not _rayleigh:
            return "this mixing law, only for aidp.laplace"
        if self._shared is not None:
            return "a shared scale, which can leave a whole group with little noise"
        if lowest != highest:
            return f"unequal scales, and these run from {lowest} to {highest}"
        if self._layout.coupled:
            return "overlapping invariants, only for disjoint or nested plain sums"
        if any((weights != weights[:, :1]).any() for _, weights in self._layout.stacks):
            return "an invariant with unequal weights, only for plain sums"
        return None

    def _fill(self, batch: Floats, sigma: Floats, rng: np.random.Generator) -> None:
        """Write unit-variance noise for each row of standard deviations."""
        layout = self._layout
        batch[:, layout.free] = rng.standard_normal((len(batch), len(layout.free)))
        try:
            for cells, weights in layout.stacks:
                draw: int | slice = slice(None)
                stacked = sigma[:, cells].reshape(-1, *weights.shape) * weights
                block = solve_groups(stacked.reshape(-1, weights.shape[1]))
                batch[:, cells] = block.sample(1, rng).reshape(len(batch), -1)
            for cells, rows in layout.coupled:
                for draw in range(len(batch)):
                    batch[draw, cells] = solve_coupled(rows, sigma[draw, cells]).sample(1, rng)[0]
        except InfeasibleError as error:
            witnesses = np.zeros_like(sigma)
            witnesses[draw, cells] = error.witness.reshape(witnesses[draw, cells].shape)
            failed = witnesses.any(axis=1).argmax()
            raise explain(witnesses[failed], sigma[failed], _ADVICE) from None

    def _multipliers(self, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
        values = np.asarray(self._mixing(rng, shape), dtype=np.float64)
        if values.shape != shape:
            raise InputError(f"mixing must return the shape {shape}, got {values.shape}")
        if values.size and not 0 < values.min() <= values.max() < np.inf:
            raise InputError(
                "mixing must return positive finite multipliers, "
                f"got values from {values.min()} to {values.max()}"
            )
        return values


def scale_mixture(
    constraints: MatrixLike, scale: ArrayLike, *, mixing: Mixing, shared_scale: bool = False
) -> ScaleMixture:
    """Return noise with A·X = 0 whose cell i has the law of scaleᵢ·S·N(0, 1).

    Parameters
    ----------
    constraints : (n,) or (k, n) array_like or sparse array
        The invariants A, as for `aidp.max_entropy`.
    scale : float, or (n,) or (rows, columns) array_like
        A positive scale for each cell. If it is a table, each draw has its shape.
    mixing : callable
        ``mixing(rng, shape)`` returns an array of independent positive draws of S.
    shared_scale : bool
        By default each cell draws its own S, as in the paper, and `sample` raises an error
        when they come out unbalanced, which is likely in small groups. If true, cells linked
        by invariants share one S: the marginals are the same, and no draw can fail. But a
        small S then leaves a whole group with little noise, so there is no privacy guarantee.

    Examples
    --------
    >>> def contaminated(rng, shape):
    ...     return rng.choice([1.0, 3.0], size=shape, p=[0.9, 0.1])
    >>> noise = scale_mixture(np.ones(3), 2.0, mixing=contaminated, shared_scale=True)
    >>> noise.sample(5, rng=0).shape
    (5, 3)
    """
    if not callable(mixing):
        raise InputError(f"mixing must be a function of (rng, shape), got {mixing!r}")
    rows = row_matrix("constraints", constraints)
    scales, cells = scales_of_cells("scale", scale, rows)
    layout = split(rows)
    shared = solve(layout, scales) if shared_scale else None
    return ScaleMixture(layout, scales, mixing, shared, cells)


def laplace(
    constraints: MatrixLike, scale: ArrayLike, *, shared_scale: bool = False
) -> ScaleMixture:
    """Return noise with A·X = 0 and Laplace(0, scale) marginals; see `aidp.scale_mixture`.

    Under plain sums of many cells, with one scale and without `shared_scale`, it is nearly as
    private as independent Laplace noise, and `ScaleMixture.epsilon` gives the guarantee. In other
    cases none is known.

    Examples
    --------
    >>> draws = laplace(np.ones(100), scale=1.0).sample(1000, rng=0)
    >>> bool(np.abs(draws.sum(axis=1)).max() < 1e-12), float(np.abs(draws).mean().round(1))
    (True, 1.0)
    """
    return scale_mixture(constraints, scale, mixing=_rayleigh, shared_scale=shared_scale)


def student_t(
    constraints: MatrixLike, scale: ArrayLike, *, df: float, shared_scale: bool = False
) -> ScaleMixture:
    """Return noise with A·X = 0 and scaled Student t marginals; see `aidp.scale_mixture`."""
    mixing = partial(_inverse_chi, positive("df", df))
    return scale_mixture(constraints, scale, mixing=mixing, shared_scale=shared_scale)


def _rayleigh(rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return np.sqrt(2 * rng.standard_exponential(shape))


def _inverse_chi(df: float, rng: np.random.Generator, shape: tuple[int, int]) -> Floats:
    return np.sqrt(df / rng.chisquare(df, shape))
