"""Independent answers: CVXPY's semidefinite solver, and tests of a covariance from first rules."""

import cvxpy as cp
import numpy as np
from scipy import linalg

from aidp._validation import Floats
from paper_checks import exact

# A feasible problem's dual bound is at most zero, however inexact the solver, but for rounding.
ROUNDING = 1e-12


def solve(
    objective: cp.Minimize | cp.Maximize, constraints: list[cp.Constraint], tolerance: float = 1e-8
) -> float:
    problem = cp.Problem(objective, constraints)
    problem.solve(
        solver=cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
    )
    assert problem.status == cp.OPTIMAL
    return problem.value


def distance_from_feasible(rows: Floats) -> float:
    """Bound from below the least tr(BᵀRB) over the elliptope, for an orthonormal B."""
    basis = linalg.orth(rows.T)
    matrix = cp.Variable((len(basis), len(basis)), PSD=True)
    unit = cp.diag(matrix) == 1
    solve(cp.Minimize(cp.trace(basis.T @ matrix @ basis)), [unit])
    return _dual_bound(basis @ basis.T, unit.dual_value)


def distance_from_condition(f: Floats) -> float:
    """Bound from below the least ‖L_F(C) − 1‖∞ over the elliptope."""
    matrix, distance = cp.Variable((len(f), len(f)), PSD=True), cp.Variable()
    error = cp.hstack([column @ matrix @ column for column in f.T]) - 1
    above, below, unit = error <= distance, -error <= distance, cp.diag(matrix) == 1
    solve(cp.Minimize(distance), [above, below, unit])
    weights = above.dual_value - below.dual_value
    return _dual_bound(f * weights @ f.T, unit.dual_value) - weights.sum()


def solution_variable(rows: Floats) -> tuple[cp.Variable, cp.Expression, list[cp.Constraint]]:
    """Return S, R = KSKᵀ and the constraints that make R a solution of RB = 0."""
    basis = linalg.null_space(np.atleast_2d(rows))
    core = cp.Variable((basis.shape[1], basis.shape[1]), PSD=True)
    matrix = basis @ core @ basis.T
    return core, matrix, [cp.diag(matrix) == 1]


def most_private(rows: Floats, sigma: Floats, differences: Floats) -> Floats:
    """Return the covariance Σ, with these σ and invariants, whose largest vᵀΣ⁺v is least."""
    basis = linalg.null_space(rows * sigma)
    unit = np.eye(basis.shape[1])
    core, precision = (cp.Variable(unit.shape, symmetric=True) for _ in range(2))
    marginals = cp.diag(basis @ core @ basis.T) == 1
    # By Schur's complement, this makes the precision at least the inverse of the core.
    above_inverse = cp.bmat([[core, unit], [unit, precision]]) >> 0
    moved = differences * (sigma.min() / sigma) @ basis
    costs = cp.sum(cp.multiply(moved @ precision, moved), axis=1)
    # Many neighbours tie at the optimum, and the solver's last digit is then out of reach.
    solve(cp.Minimize(cp.max(costs)), [marginals, above_inverse], tolerance=1e-6)
    return np.outer(sigma, sigma) * (basis @ core.value @ basis.T)


def largest_variance(rows: Floats, sigma: Floats, weights: Floats) -> float:
    """Return the most variance that noise with these σ and invariants gives a weighted sum."""
    _, matrix, constraints = solution_variable(rows * sigma)
    scaled = weights * sigma
    return solve(cp.Maximize(scaled @ matrix @ scaled), constraints, tolerance=1e-6)


def assert_solution(matrix: Floats, rows: Floats, tolerance: float = 1e-8) -> None:
    """Assert that R is a correlation matrix with RB = 0."""
    rows = np.atleast_2d(rows)
    np.testing.assert_allclose(matrix.diagonal(), 1, atol=tolerance, rtol=0)
    np.testing.assert_allclose(matrix, matrix.T, atol=tolerance, rtol=0)
    assert np.linalg.eigvalsh(matrix)[0] >= -tolerance
    assert np.abs(rows @ matrix).max() <= tolerance * np.abs(rows).sum(axis=1).max()


def assert_witness(witness: Floats, rows: Floats) -> None:
    """Assert, without rounding, that y rules out every solution of RB = 0.

    A solution would have Σyᵢ = tr(diag(y)R) ≥ 0 if diag(y) is semidefinite on the null space.
    Half of any slack in Σyᵢ < 0 is first spent on the rounding error that y itself carries.
    """
    y = exact.rational(witness)
    assert y.sum() < 0
    basis = exact.null_space(rows)
    assert exact.is_psd(basis * (y - y.sum() / (2 * len(y))) @ basis.T)


def rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=1e-7, hermitian=True))


def _dual_bound(cost: Floats, multipliers: Floats) -> float:
    """Bound ⟨cost, R⟩ from below over the elliptope; any multipliers of diag R = 1 will do."""
    return len(cost) * np.linalg.eigvalsh(cost + np.diag(multipliers))[0] - multipliers.sum()
