"""Send each independent problem to the cheapest solver that is exact for it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats, Matrix, dense
from aidp.solver._block import Block, Cells, Independent, Tied
from aidp.solver._dense import echelon
from aidp.solver._limits import MAX_DENSE_CELLS
from aidp.solver._many_invariants import solve_large
from aidp.solver._max_det import max_det
from aidp.solver._one_invariant import solve_groups
from aidp.solver._presolve import Layout, find_ties, split, unit_rows

# Up to this many cells the dense solver is the quicker.
_SMALL = 80
_MAX_ELIMINATION_WORK = 1e10
_MAX_MERGES = 20
_NAMED_CELLS = 8


def solve(layout: Layout, sigma: Floats) -> Block:
    """Return the block for B = A·diag(σ), or raise an error that names the cells at fault."""
    try:
        return _solve_components(layout, sigma, merges=0)
    except InfeasibleError as error:
        raise explain(error.witness, sigma) from None


def _solve_components(layout: Layout, sigma: Floats, merges: int) -> Block:
    """A witness from here, as from every solver, is for B and unit variances."""
    parts: list[tuple[Cells, Block]] = []
    for cells, weights in layout.stacks:
        with _witness_among(layout.size, cells):
            parts.append((cells, solve_groups(weights * sigma[cells].reshape(weights.shape))))
    for cells, rows in layout.coupled:
        with _witness_among(layout.size, cells):
            parts.append((cells, solve_coupled(rows, sigma[cells], merges)))
    return Independent(layout.size, parts, layout.free)


@contextmanager
def _witness_among(size: int, cells: Cells) -> Iterator[None]:
    """Extend a witness for some cells by zeros."""
    try:
        yield
    except InfeasibleError as error:
        witness = np.zeros(size)
        witness[cells] = error.witness
        error.witness = witness
        raise


def solve_coupled(rows: Matrix, sigma: Floats, merges: int = 0) -> Block:
    """Solve one connected component of overlapping invariants."""
    count, size = rows.shape
    if isinstance(rows, np.ndarray):
        rows = rows * sigma
    else:
        rows = rows.copy()
        rows.data *= sigma[rows.indices]
    rows = unit_rows(rows)
    if (block := _solve_if_tied_or_large(rows, merges)) is not None:
        return block
    # Elimination mends the conditioning, and can bring hidden ties to light.
    if count * min(count, size) * size <= _MAX_ELIMINATION_WORK:
        reduced = echelon(dense(rows))
        if len(reduced) == 1:
            return solve_groups(reduced)
        if (block := _solve_if_tied_or_large(reduced, merges)) is not None:
            return block
        if size <= MAX_DENSE_CELLS:
            return max_det(reduced)
    raise ConvergenceError(
        f"the maximum-entropy solver did not converge on {count} linked invariants over {size} "
        "cells. They are nearly dependent, at the edge of feasibility, or have too many dominant "
        f"cells; that needs the dense solver, whose limit is {MAX_DENSE_CELLS} cells"
    )


def _solve_if_tied_or_large(rows: Matrix, merges: int) -> Block | None:
    """Try merging tied cells, then the solver for large problems."""
    ties = find_ties(rows)
    if ties is not None and merges < _MAX_MERGES:
        try:
            inner = _solve_components(split(ties.rows), np.ones(ties.rows.shape[1]), merges + 1)
            return Tied(inner, ties.source, ties.sign)
        except InfeasibleError as error:
            # A witness on a proper face need not hold on all of ker B, and the dense solver
            # judges near misses better. Otherwise the search for a witness starts again.
            if ties.keeps_kernel and rows.shape[1] > MAX_DENSE_CELLS:
                error.witness = (error.witness / np.bincount(ties.source))[ties.source]
                raise
    count, size = rows.shape
    if size > MAX_DENSE_CELLS or size > max(_SMALL, 4 * count):
        with suppress(ConvergenceError, np.linalg.LinAlgError):
            return solve_large(rows)
    return None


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
