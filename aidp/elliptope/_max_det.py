"""The maximum-entropy point of a face of the elliptope, by dense linear algebra.

Newton's method minimises the dual Σyᵢ − log det(KᵀYK). It carries a factor F of
R = K(KᵀYK)⁻¹Kᵀ from step to step, with FᵀYF = I, so that R stays accurate while y grows.
The dual ends in one of three ways. It has a minimum: the optimum. It reaches Σyᵢ < 0: a
witness. Or y runs away while diag R tends to 1: the directions whose variance is vanishing
lie outside every solution, and dropping them is one step of facial reduction.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from aidp._errors import ConvergenceError, InfeasibleError, InputError
from aidp._validation import Floats
from aidp.elliptope._echelon import echelon
from aidp.elliptope._max_det_step import newton_step

MAX_DENSE_CELLS = 1_000
# No solver returns a variance further than this from 1.
VARIANCE_TOLERANCE = 1e-10

_MAX_STEPS = 300
_ROUNDING = 1e-13
_BOUNDARY_RESIDUAL = 1e-11


@dataclass(frozen=True)
class MaxDet:
    """R = FFᵀ with F of full column rank, and vᵀR⁺v = Σyᵢvᵢ² on its range."""

    factor: Floats
    precisions: Floats


def max_det(rows: Floats) -> MaxDet:
    """Find the correlation matrix R with rows·R = 0 of maximal rank, then maximal entropy."""
    if rows.shape[1] > MAX_DENSE_CELLS:
        raise InputError(
            f"the dense solver takes at most {MAX_DENSE_CELLS} cells, got {rows.shape[1]}"
        )
    return max_det_of_echelon(echelon(rows))


def max_det_of_echelon(rows: Floats) -> MaxDet:
    """Do the work of `max_det` for rows that `echelon` has returned."""
    kernel = np.linalg.qr(rows.T, mode="complete").Q[:, len(rows) :]
    basis, uncertainty = kernel, _ROUNDING
    while True:
        factor, precisions, vanishing = _newton(basis, uncertainty)
        if not vanishing:
            break
        directions, deviations, _ = np.linalg.svd(factor, full_matrices=False)
        basis = directions[:, :-vanishing]
        # The face is known only as well as the dropped variances are small.
        uncertainty = max(uncertainty, 100 * deviations[-vanishing] ** 2)
    if basis is kernel and (witness := _verified_witness(kernel, precisions)) is not None:
        raise InfeasibleError("no correlation matrix has these rows in its null space", witness)
    factor = kernel @ (kernel.T @ factor)
    if basis is not kernel:
        factor = _polish(factor, kernel)
    error = np.abs(_residual(factor)).max()
    drift = np.linalg.norm((factor.T * precisions) @ factor - np.eye(factor.shape[1]))
    if not (error <= VARIANCE_TOLERANCE and drift < 0.5):
        raise ConvergenceError(
            f"the maximum-entropy solver did not converge (a variance is off by {error:.1e}); "
            "the problem is within rounding error of having no solution"
        )
    # Rounding lets FᵀYF drift from I. Scaling y up keeps privacy costs on the safe side.
    return MaxDet(factor, precisions / (1 - drift))


def _newton(basis: Floats, uncertainty: float) -> tuple[Floats, Floats, int]:
    """Return F, y and the number of vanishing directions, for R inside the basis's span."""
    factor, precisions = basis, np.ones(len(basis))
    for _ in range(_MAX_STEPS):
        residual = _residual(factor)
        size = np.linalg.norm(residual)
        if size <= _ROUNDING or precisions.sum() < -_ROUNDING * np.abs(precisions).sum():
            break
        step, unreachable = newton_step(factor, residual, uncertainty)
        if np.linalg.norm(unreachable) > max(VARIANCE_TOLERANCE, 100 * uncertainty):
            # The invariants force a linear relation on the variances, and 1 breaks it.
            return factor, unreachable, 0
        change = (factor.T * step) @ factor
        decrement = np.linalg.norm(change)
        # A decrement below 1 would prove that the dual has a minimum.
        if decrement > 0.5 and size <= max(_BOUNDARY_RESIDUAL, 100 * uncertainty):
            _, deviations, axes = np.linalg.svd(factor, full_matrices=False)
            shrinking = (((axes @ change) * axes).sum(axis=1) > 0.05) & (deviations < 0.1)
            return factor, precisions, int(shrinking.sum())
        length, root = _line_search(change, decrement)
        factor = factor @ lapack.dtrtri(root, lower=True)[0].T
        precisions = precisions + length * step
        if decrement < 1e-8:
            break
    return factor, precisions, 0


def _line_search(change: Floats, decrement: float) -> tuple[float, Floats]:
    """Return a step length t that lowers the dual, and the Cholesky factor of I + t·change."""
    length, slope = 1.0, np.trace(change) - decrement**2
    while True:
        root, failed = lapack.dpotrf(np.eye(len(change)) + length * change, lower=True)
        # By self-concordance a step this short always helps, even where rounding hides it.
        if length * decrement < 0.25:
            return length, root
        if not failed and length * (slope + decrement**2 / 10) <= 2 * np.log(root.diagonal()).sum():
            return length, root
        length /= 2


def _verified_witness(kernel: Floats, candidate: Floats) -> Floats | None:
    """Return y with Σyᵢ < 0 and KᵀYK ≻ 0, both beyond rounding error, if there is one here."""
    if candidate.sum() >= 0:
        return None
    witness = candidate - candidate.mean() / 2
    witness /= np.abs(witness).max()
    lowest = np.linalg.eigvalsh((kernel.T * witness) @ kernel).min(initial=np.inf)
    return witness if min(lowest, -witness.mean()) > 4 * np.finfo(float).eps else None


def _polish(factor: Floats, kernel: Floats) -> Floats:
    """Tilt an approximate face inside ker A until the diagonal is 1 (Gauss–Newton)."""
    projector = kernel @ kernel.T
    for _ in range(40):
        residual = _residual(factor)
        if np.abs(residual).max() <= VARIANCE_TOLERANCE / 10:
            break
        pulls = np.linalg.lstsq(2 * projector * (factor @ factor.T), residual, rcond=1e-14)[0]
        factor = factor - (projector * pulls) @ factor
    return factor


def _residual(factor: Floats) -> Floats:
    return np.vecdot(factor, factor) - 1
