"""Maximum-entropy noise under many invariants and many cells.

Damped Newton steps minimise the dual Σyᵢ − log det(KᵀYK), whose gradient is 1 − diag R. The
Hessian R∘R is close to the identity in all but a few directions, so conjugate gradients find
each step with a handful of products.
"""

import numpy as np

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats, Matrix
from aidp.elliptope._max_det import VARIANCE_TOLERANCE
from aidp.noise._conditioned import Conditioned, condition
from aidp.noise._gram import Rows, independent_rows

_MAX_STEPS = 100
_MAX_PRODUCTS = 200
_TARGET = 1e-12
# Further out, y has too few digits left for the variances.
_MAX_PRECISION = 1e7


def solve_large(matrix: Matrix) -> Conditioned:
    """Return the optimum, or raise: this solver cannot reach the boundary of feasibility."""
    rows = independent_rows(matrix)
    law = condition(rows, np.ones(matrix.shape[1]))
    previous = np.inf
    for _ in range(_MAX_STEPS):
        if law is None:
            break
        precisions, residual = law.precisions(), law.variances() - 1
        error = np.abs(residual).max()
        # Short of the target, an error that has stopped halving is rounding.
        if error <= _TARGET or previous / 2 < error <= VARIANCE_TOLERANCE:
            law.gram.require_accuracy()
            return law
        if precisions.sum() < 0:
            _raise_if_witness(rows, precisions)
        if np.abs(precisions).max() > _MAX_PRECISION:
            break
        previous = error
        law = _line_search(law, _newton_step(law, residual), residual)
    raise ConvergenceError("Newton's method stalled")


def _newton_step(law: Conditioned, residual: Floats) -> Floats:
    """Run conjugate gradients, stopping early along a direction with no curvature."""
    step, remainder = np.zeros_like(residual), residual.copy()
    diagonal = np.maximum((1 + residual) ** 2, 1e-4)
    error = np.abs(residual).max()
    tolerance = max(min(0.01, error) * error, _TARGET / 2)
    direction = remainder / diagonal
    energy = remainder @ direction
    for _ in range(_MAX_PRODUCTS):
        product = law.hessian_times(direction)
        curvature, length = direction @ product, direction @ direction
        if curvature <= 1e-14 * length:
            # The dual is linear here. Unless that is rounding, it falls without bound.
            fall = remainder @ direction
            if fall > VARIANCE_TOLERANCE * np.sqrt(length):
                step += direction * (2 * len(step) / fall)
            break
        step += energy / curvature * direction
        remainder -= energy / curvature * product
        if np.abs(remainder).max() <= tolerance:
            break
        scaled = remainder / diagonal
        energy, last = remainder @ scaled, energy
        direction = scaled + energy / last * direction
    return step


def _line_search(law: Conditioned, step: Floats, residual: Floats) -> Conditioned | None:
    promised = residual @ step
    for length in 0.5 ** np.arange(60):
        trial = condition(law.gram.rows, law.precisions() + length * step)
        if trial is None:
            continue
        # By self-concordance a step this short always helps, even where rounding hides it.
        if length**2 * promised < 0.06:
            return trial
        if law.log_det() - trial.log_det() - length * step.sum() >= length * promised / 10:
            return trial
    return None


def _raise_if_witness(rows: Rows, precisions: Floats) -> None:
    """Verify y by factorising it, then spend some of Σy < 0 on a margin over rounding."""
    margin = -precisions.mean() / 2
    law = condition(rows, precisions)
    if law is None:
        return
    rounding = 100 * np.finfo(float).eps * law.gram.amplification * np.abs(precisions).max()
    if margin > rounding:
        raise InfeasibleError("the invariants are jointly infeasible", precisions + margin)
