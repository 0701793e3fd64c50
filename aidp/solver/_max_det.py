"""Determinant maximisation with dense matrices, for small or hard problems.

Newton's method minimises the dual Σyᵢ − log det(KᵀYK). It carries a factor F of R = K(KᵀYK)⁻¹Kᵀ
from step to step, with FᵀYF = I, so that R stays accurate while y grows.

The dual has a minimum (the optimum), or goes below zero (a witness), or neither. In the last
case some directions lose all their variance on the way. They lie outside every solution, so they
are dropped and the search starts again on the smaller face, which is facial reduction.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats
from aidp.solver._block import Factored

# No solver returns a variance further than this from 1.
VARIANCE_TOLERANCE = 1e-10
# A direction that moves the variances by less than this cannot be told from a tie.
UNCERTAINTY = 1e-12

_MAX_STEPS = 300
_ROUNDING = 1e-13
# Eigenvalues of the Hessian below this fraction of the largest are recomputed from the map.
_FLAT = 1e-8
_MAX_RECOMPUTED_ENTRIES = 2_000_000


def max_det(rows: Floats) -> Factored:
    """Find the correlation matrix R with rows·R = 0 of maximal rank, then maximal entropy.

    The rows must be well conditioned and independent, as `echelon` returns them.
    """
    kernel = np.linalg.qr(rows.T, mode="complete").Q[:, len(rows) :]
    if kernel.size == 0:
        raise InfeasibleError("these rows fix every cell", -np.ones(len(kernel)))
    start = _starting_point(rows)
    root = lapack.dpotrf((kernel.T * start) @ kernel)[0]
    factor, precisions, vanishing = descend(kernel @ lapack.dtrtri(root)[0], start)
    if (witness := _verified_witness(kernel, precisions)) is not None:
        raise InfeasibleError("no correlation matrix has these rows in its null space", witness)
    uncertainty = UNCERTAINTY
    while vanishing:
        directions, deviations, _ = np.linalg.svd(factor, full_matrices=False)
        # The face is known only as well as the dropped variances are small.
        uncertainty = max(uncertainty, 100 * deviations[-vanishing] ** 2)
        factor, precisions, vanishing = descend(directions[:, :-vanishing], 1, uncertainty)
    factor = kernel @ (kernel.T @ factor)
    if factor.shape != kernel.shape:
        factor = _polish(factor, kernel)
    error = np.abs(_variance_errors(factor)).max()
    drift = np.linalg.norm((factor.T * precisions) @ factor - np.eye(factor.shape[1]))
    if not (error <= VARIANCE_TOLERANCE and drift < 0.01):
        raise ConvergenceError(
            f"the maximum-entropy solver did not converge (a variance is off by {error:.1e}); "
            "the problem may be within rounding error of having no solution"
        )
    # Rounding lets FᵀYF drift from I. Scaling y up keeps privacy costs on the safe side.
    return Factored(factor, precisions / (1 - drift))


def _starting_point(rows: Floats) -> Floats:
    """Iterate y ← 1 − leverage while no cell dominates; it costs a twentieth of a Newton step."""
    precisions, previous = np.ones(rows.shape[1]), 0.0
    for _ in range(40 if len(rows) else 0):
        weighted = rows / precisions
        leverage = np.vecdot(lapack.dposv(weighted @ rows.T, weighted)[1].T, rows.T)
        highest = float(leverage.max())
        if not highest < 0.9 or abs(highest - previous) < 1e-14:
            break
        precisions, previous = 1 - leverage, highest
    return precisions


def _verified_witness(kernel: Floats, candidate: Floats) -> Floats | None:
    """Return y with Σyᵢ < 0 and KᵀYK ≻ 0, both beyond rounding error, if there is one here."""
    if candidate.sum() >= 0:
        return None
    witness = candidate - candidate.mean() / 2
    witness /= np.abs(witness).max()
    lowest = np.linalg.eigvalsh((kernel.T * witness) @ kernel)[0]
    return witness if min(lowest, -witness.mean()) > 4 * np.finfo(float).eps else None


def _polish(factor: Floats, kernel: Floats) -> Floats:
    """Tilt an approximate face inside ker A until the diagonal is 1 (Gauss–Newton)."""
    projector = kernel @ kernel.T
    for _ in range(40):
        errors = _variance_errors(factor)
        if np.abs(errors).max() <= VARIANCE_TOLERANCE / 10:
            break
        pulls = np.linalg.lstsq(2 * projector * (factor @ factor.T), errors, rcond=1e-14)[0]
        factor = factor - (projector * pulls) @ factor
    return factor


class Descent(NamedTuple):
    """Where the descent stopped, and how many of R's smallest eigenvalues were vanishing."""

    factor: Floats
    precisions: Floats
    vanishing: int = 0


def descend(
    factor: Floats, start: Floats | float = 1, uncertainty: float = UNCERTAINTY, floor: float = 0
) -> Descent:
    """Start from y = `start` and R = FFᵀ. The caller must check the result.

    The descent ends at the minimum, or at Σyᵢ < floor, or when y runs away while diag R
    tends to 1.
    """
    precisions, identity = np.full(len(factor), start, dtype=np.float64), np.eye(factor.shape[1])
    primal = None
    for _ in range(_MAX_STEPS):
        residual = _variance_errors(factor)
        size = np.linalg.norm(residual)
        if size <= _ROUNDING or precisions.sum() < floor - _ROUNDING * np.abs(precisions).sum():
            break
        # Once a variance overshoots, plain Newton steps crawl along the edge of their domain.
        # Primal-dual steps do not: they keep a separate estimate FPPᵀFᵀ of the answer.
        if size < 0.1:
            primal = None
        elif primal is None and residual.max() > 1:
            primal = identity
        left = factor if primal is None else factor @ primal
        step, unreachable = _newton_step(left, factor, residual, uncertainty)
        if np.linalg.norm(unreachable) > 100 * uncertainty:
            # The invariants force a linear relation on the variances, and 1 breaks it.
            # Along this direction R stays as it is while Σy falls without bound.
            fall = 2 * (np.abs(precisions).sum() - floor)
            return Descent(factor, precisions + unreachable * (fall / (unreachable @ unreachable)))
        change = (factor.T * step) @ factor
        if not np.isfinite(decrement := float(np.linalg.norm(change))):
            break
        # A decrement below 1 would prove that the dual has a minimum.
        runaway = min(decrement**2, 10) <= 30 * uncertainty * np.linalg.norm(step)
        if primal is None and decrement > 0.5 and runaway:
            _, deviations, axes = np.linalg.svd(factor, full_matrices=False)
            shrinking = (np.vecdot(axes @ change, axes) > 0.05) & (deviations < 0.1)
            if shrinking.any():
                return Descent(factor, precisions, int(shrinking.sum()))
        promised = decrement**2 if primal is None else float(residual @ step)
        length, root = _line_search(change, promised)
        if primal is not None:
            primal = root.T @ _primal_step(primal, change)
        factor = factor @ lapack.dtrtri(root, lower=True)[0].T
        precisions = precisions + length * step
        if decrement < 1e-8:
            break
    return Descent(factor, precisions)


def _variance_errors(factor: Floats) -> Floats:
    return np.vecdot(factor, factor) - 1


def _line_search(change: Floats, promised: float) -> tuple[float, Floats]:
    """Return a step length t that lowers the dual, and the Cholesky factor of I + t·change."""
    length, identity = 1.0, np.eye(len(change))
    allowed, curvature = np.trace(change) - 0.9 * promised, np.vdot(change, change)
    while True:
        root, failed = lapack.dpotrf(identity + length * change, lower=True)
        # By self-concordance a step this short always helps, even where rounding hides it.
        if length**2 * curvature < 0.06 and length * curvature <= max(promised, 1e-12):
            return length, root
        if not failed and length * allowed <= 2 * np.log(root.diagonal()).sum():
            return length, root
        length /= 2


def _primal_step(primal: Floats, change: Floats) -> Floats:
    """Step Q = PPᵀ towards I − Q·change, staying well inside the cone; return the new P."""
    current = primal @ primal.T
    product = current @ change
    step = np.eye(len(primal)) - current - (product + product.T) / 2
    for length in 0.7 ** np.arange(60) / 0.9:
        if not lapack.dpotrf(current + length * step)[1]:
            root, failed = lapack.dpotrf(current + 0.9 * length * step, lower=True)
            return primal if failed else root
    return primal


def _newton_step(
    left: Floats, right: Floats, residual: Floats, uncertainty: float
) -> tuple[Floats, Floats]:
    """Solve Hessian·step = residual; return the step and the residual out of its reach.

    The Hessian LLᵀ∘RRᵀ is the Gram matrix of the map v ↦ Lᵀdiag(v)R, so forming it squares that
    map's condition number. Near the boundary the map's small singular values are what matters.
    Those below `uncertainty` count as zero.
    """
    hessian = _hessian(left, right)
    root, failed = lapack.dpotrf(hessian)
    if not failed and lapack.dpocon(root, np.abs(hessian).sum(axis=0).max())[0] > _FLAT:
        return lapack.dpotrs(root, residual)[0], np.zeros_like(residual)

    values, vectors = np.linalg.eigh(hessian)
    is_steep = values > _FLAT * values[-1]
    steep, flat = vectors[:, is_steep], vectors[:, ~is_steep]
    pseudo_inverse = (steep / values[is_steep]) @ steep.T
    step = pseudo_inverse @ residual
    if flat.size == 0:
        return step, np.zeros_like(residual)
    small = flat.shape[1] * right.shape[1] ** 2 <= _MAX_RECOMPUTED_ENTRIES
    image = _exact_image if small else _banded_image
    flat, mapped = image(left, right, flat, pseudo_inverse)
    _, singular, rotation = np.linalg.svd(np.linalg.qr(mapped, mode="r"))
    flat, singular = flat @ rotation.T, np.pad(singular, (0, flat.shape[1] - len(singular)))
    usable, parts = singular > uncertainty, residual @ flat
    # Chasing rounding error along a flat direction would disturb all the others.
    parts[np.abs(parts) <= 10 * np.finfo(float).eps] = 0
    step += flat[:, usable] @ (parts[usable] / singular[usable] ** 2)
    return step, flat[:, ~usable] @ parts[~usable]


def _hessian(left: Floats, right: Floats) -> Floats:
    product = left @ left.T
    return product * (product if left is right else right @ right.T)


def _exact_image(
    left: Floats, right: Floats, flat: Floats, pseudo_inverse: Floats
) -> tuple[Floats, Floats]:
    """Return the flat directions, cleared of the steep ones, and their images as columns."""

    def images(directions: Floats) -> Floats:
        return np.stack([(left.T * direction) @ right for direction in directions.T])

    flat = flat - pseudo_inverse @ np.vecdot(left @ images(flat), right).T
    return flat, images(flat).reshape(flat.shape[1], -1).T


def _banded_image(
    left: Floats, right: Floats, flat: Floats, pseudo_inverse: Floats
) -> tuple[Floats, Floats]:
    """Do the same in O(n³) through a square root of the Hessian.

    Each factor splits into its large and its vanishing directions. The Hessian is then a sum
    of four terms, and each is computed to its own relative accuracy.
    """
    roots = []
    for one in _bands(left):
        for other in _bands(right):
            values, vectors = np.linalg.eigh(_hessian(one, other))
            kept = values > 1e-13 * values[-1]
            roots.append(vectors[:, kept] * np.sqrt(values[kept]))
    root = np.hstack(roots)
    flat = flat - pseudo_inverse @ (root @ (root.T @ flat))
    return flat, root.T @ flat


def _bands(factor: Floats) -> list[Floats]:
    """Split a factor's principal axes at the widest gap between their lengths."""
    directions, lengths, _ = np.linalg.svd(factor, full_matrices=False)
    return np.hsplit(directions * lengths, [np.argmax(lengths[:-1] / lengths[1:]) + 1])
