"""Maximum-entropy noise under many invariants and many cells, without an n×n matrix.

The law has precision diag(y) on ker B. For positive y it is independent noise of variances
W = 1/y, conditioned on Bx = 0, and R₀ = W − WBᵀM⁻¹BW. A dominant cell has a small or negative y.
If it dominates one of the disjoint rows, it is eliminated with that row as a pivot. Otherwise it
gets y = 1, and an update of low rank makes up the difference (Woodbury's identity).

Damped Newton steps minimise the dual Σyᵢ − log det(KᵀYK), whose gradient is 1 − diag R. The
Hessian R∘R is close to the identity in all but a few directions, so conjugate gradients find
each step with a handful of products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from aidp._errors import ConvergenceError, InfeasibleError
from aidp._validation import Floats, Indices, Matrix, dense
from aidp.solver._block import is_negligible, log_gram_determinant
from aidp.solver._gram import Gram, Rows, factorise, independent_gram
from aidp.solver._limits import MAX_ENTRIES
from aidp.solver._max_det import UNCERTAINTY, VARIANCE_TOLERANCE, descend

_MAX_UPDATE_RANK = 500

# The formula for R₀ loses two digits for each power of ten that |y| falls below 1.
_SMALL_PRECISION = 0.02
# A pivoted cell's pivot loses a digit for each power of ten in −y.
_LOWEST_PIVOTED = -1e5
_MAX_REVISIONS = 5
_FIXED_POINT_STEPS = 10
_MAX_STEPS = 60
_MAX_PRODUCTS = 200
_MAX_HALVINGS = 12
_MAX_STALLS = 3
_TARGET = 1e-12
# Further out, the steps have no digits left, and the boundary could pass for a solution.
_MAX_PRECISION = 1e9


@dataclass(frozen=True)
class Conditioned:
    """R = R₀ + extraᵀextra."""

    gram: Gram
    diagonal_precision: Floats
    extra: Floats
    log_det_extra: float

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        width = len(self.diagonal_precision) + len(self.extra)
        return self._transform(rng.standard_normal((count, width)))

    def variances(self) -> Floats:
        return self.gram.variances() + (self.extra**2).sum(axis=0)

    def correlation(self) -> Floats:
        factor = self._transform(np.eye(len(self.diagonal_precision) + len(self.extra)))
        return factor.T @ factor

    def rank(self) -> int:
        return len(self.diagonal_precision) - self.gram.rows.matrix.shape[0]

    def precisions(self) -> Floats:
        return self.diagonal_precision

    def contains(self, vector: Floats) -> bool:
        return is_negligible(vector - self.gram.project(vector[None]), vector)

    def log_pdet(self, sigma: Floats) -> float:
        return self.log_det() + 2 * np.log(sigma).sum() + _log_det_gram(self.gram.rows, 1 / sigma)

    def log_det(self) -> float:
        """Return −log det(KᵀYK), less the constant log det(BBᵀ)."""
        log_weights = np.log(np.delete(self.gram.weights, self.gram.pivoted.cells)).sum()
        return float(log_weights - self.gram.log_det + self.log_det_extra)

    def _transform(self, normals: Floats) -> Floats:
        own, shared = np.hsplit(normals, [len(self.diagonal_precision)])
        spread, rows, absorb = self._first_stage
        draws = own * spread
        if rows.shape[0]:
            draws -= (draws @ rows.T) @ absorb
        if len(self.extra):
            draws += shared @ self.extra
        return self.gram.project_twice(draws)

    @cached_property
    def _first_stage(self) -> tuple[Floats, sparse.csr_array, sparse.csr_array]:
        """A pivoted cell draws its variance under its row alone; the rest absorb that."""
        weights, rows, pivoted = self.gram.weights, self.gram.rows, self.gram.pivoted
        variances = weights.copy()
        variances[pivoted.cells] = pivoted.variances
        dominated = sparse.csr_array(rows.matrix[rows.owners[pivoted.cells]])
        return (
            np.sqrt(variances),
            dominated,
            (dominated * weights / pivoted.totals[:, None]).tocsr(),
        )


def condition(rows: Rows, precisions: Floats, max_rank: int) -> Conditioned | None:
    """Return the law for y, with y set to minimise the dual in the cells of the low-rank update.

    Such a y lies very near the edge of the dual's curved domain, so only tiny steps would stay
    inside if it moved with the others. None means that the update would exceed `max_rank`.
    """
    for _ in range(_MAX_REVISIONS):
        pivoted, updated = _dominant_cells(rows, precisions)
        if len(updated) > min(max_rank, _MAX_UPDATE_RANK, MAX_ENTRIES / 4 / len(precisions)):
            break
        gram, covariances = _surrogate(rows, precisions, pivoted, updated)
        if len(updated) == 0:
            return Conditioned(gram, precisions, covariances, 0.0)
        values, vectors = np.linalg.eigh(covariances[:, updated])
        kept = values > UNCERTAINTY * max(values[-1], UNCERTAINTY)
        lengths, axes = np.sqrt(values[kept]), vectors[:, kept]
        precisions = precisions.copy()
        precisions[updated] = 0
        factor, precisions[updated], _ = descend(axes * lengths, floor=-precisions.sum())
        whitening = (axes / lengths).T
        directions, growth, _ = np.linalg.svd(whitening @ factor)
        # Extra noise can only add variance. A cell that needs less is not dominant after all.
        if (growth >= 1).all():
            extra = (directions * np.sqrt(growth**2 - 1)).T @ whitening @ covariances
            return Conditioned(gram, precisions, extra, 2 * np.log(growth).sum())
    return None


def witness_margin(rows: Rows, precisions: Floats) -> float:
    """Return how far y must rise for diag(y) to be certainly positive definite on ker B."""
    pivoted, updated = _dominant_cells(rows, precisions)
    gram, covariances = _surrogate(rows, precisions, pivoted, updated)
    scale = np.sqrt(1 - precisions[updated])
    # KᵀYK ⪰ (1 − excess)·KᵀY₀K, where Y₀ has 1 for each updated cell.
    excess = np.linalg.eigvalsh(covariances[:, updated] * np.outer(scale, scale)).max(initial=0)
    rounding = 100 * np.finfo(float).eps * gram.amplification
    return float((max(excess - 1, 0) + rounding) * np.abs(precisions).max(initial=1))


def _dominant_cells(rows: Rows, precisions: Floats) -> tuple[Indices, Indices]:
    """Split the cells with small y into those that can be pivoted on safely, and the rest."""
    small = np.flatnonzero(precisions < _SMALL_PRECISION)
    if rows.disjoint == 0 or len(small) == 0:
        return small[:0], small
    owners, own = rows.owners[small], precisions[small]
    alone = np.bincount(owners) == 1
    others = 1 / np.maximum(precisions, _SMALL_PRECISION)
    others[small] = 0
    totals, squares = np.append(rows.corner(others), 0)[owners], rows.entries[small] ** 2
    # Under its row alone the cell's precision is b²/total + y; ask for a variance below 4.
    pivoted = alone[owners] & (totals > 0) & (squares > (0.25 - own) * totals)
    pivoted &= own > _LOWEST_PIVOTED
    return small[pivoted], small[~pivoted]


def _surrogate(
    rows: Rows, precisions: Floats, pivoted: Indices, updated: Indices
) -> tuple[Gram, Floats]:
    """Put y = 1 in the updated cells; return that law's M, and those cells' rows of its R₀."""
    surrogate = precisions.copy()
    surrogate[updated] = 1
    gram = factorise(rows, surrogate, pivoted)
    units = np.zeros((len(updated), len(precisions)))
    units[np.arange(len(updated)), updated] = 1
    return gram, gram.project_twice(units) if len(updated) else units


def _log_det_gram(rows: Rows, scale: Floats) -> float:
    """Return log det(B·diag(scale²)·Bᵀ), which σ can make far worse conditioned than M."""
    count, size = rows.matrix.shape
    try:
        with np.errstate(over="ignore"):
            gram = factorise(rows, (scale.max() / scale) ** 2)
        gram.require_accuracy()
    except (np.linalg.LinAlgError, ConvergenceError) as error:
        if count * size > MAX_ENTRIES:
            raise ConvergenceError("sigma is too uneven to give log_pdet at this size") from error
        return log_gram_determinant(dense(rows.matrix).T, scale)
    return gram.log_det + 2 * count * np.log(scale.max())


def solve_large(matrix: Matrix) -> Conditioned:
    """Return the optimum, or raise: this solver cannot reach the boundary of feasibility."""
    law: Conditioned | None = _starting_point(independent_gram(matrix))
    previous, stalls = np.inf, 0
    for _ in range(_MAX_STEPS):
        if law is None:
            break
        law.gram.require_accuracy()
        precisions, residual = law.precisions(), law.variances() - 1
        error = np.abs(residual).max()
        # Short of the target, an error that has stopped halving is rounding.
        if error <= _TARGET or previous / 2 < error <= VARIANCE_TOLERANCE:
            return law
        margin = -precisions.mean() / 2
        if margin > 0 and margin > witness_margin(law.gram.rows, precisions):
            raise InfeasibleError("the invariants are jointly infeasible", precisions + margin)
        if np.abs(precisions).max() > _MAX_PRECISION:
            break
        step = _newton_step(law, residual)
        # Steps this short converge at once, unless rounding error is all that is left.
        stalls += bool(residual @ step < 1e-4 and error > previous / 2)
        if stalls > _MAX_STALLS:
            break
        law, previous = _line_search(law, step, residual), error
    raise ConvergenceError("Newton's method stalled")


def _starting_point(gram: Gram) -> Conditioned:
    """Take fixed-point steps y ← y·diag R, which unlike Newton's cannot overshoot zero."""
    size = len(gram.weights)
    law = Conditioned(gram, np.ones(size), np.empty((0, size)), 0.0)
    for _ in range(_FIXED_POINT_STEPS):
        if law.precisions().sum() < 0:
            break
        if np.abs((variances := law.variances()) - 1).max() < 0.1:
            return _iterate_while_fast(law, variances)
        trial = condition(law.gram.rows, law.precisions() * variances, _MAX_UPDATE_RANK)
        if trial is None or _gain(law, trial) <= 0:
            break
        law = trial
    return law


def _iterate_while_fast(law: Conditioned, variances: Floats) -> Conditioned:
    """Go on with such steps while each gains a digit, since Newton's cost several times more."""
    error = np.abs(variances - 1).max()
    while error > _TARGET / 2:
        trial = condition(law.gram.rows, law.precisions() * variances, 0)
        if trial is None:
            break
        variances = trial.variances()
        previous, error = error, np.abs(variances - 1).max()
        if not error < previous / 10:
            break
        law = trial
    return law


def _gain(law: Conditioned, trial: Conditioned) -> float:
    return law.log_det() - trial.log_det() - (trial.precisions() - law.precisions()).sum()


def _newton_step(law: Conditioned, residual: Floats) -> Floats:
    """Run conjugate gradients, stopping early along a direction with no curvature."""
    hessian_times, precondition = _hessian(law), _preconditioner(law, residual)
    step, remainder = np.zeros_like(residual), residual.copy()
    error = np.abs(residual).max()
    tolerance = max(min(0.01, error) * error, _TARGET / 2)
    direction = precondition(remainder)
    energy = remainder @ direction
    for _ in range(_MAX_PRODUCTS):
        product = hessian_times(direction)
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
        scaled = precondition(remainder)
        energy, last = remainder @ scaled, energy
        direction = scaled + energy / last * direction
    return step


def _hessian(law: Conditioned) -> Callable[[Floats], Floats]:
    """Return v ↦ (R∘R)v = diag(R·diag(v)·R), from R = W − WBᵀM⁻¹BW with W = 1/y.

    That form cancels where y is near zero. A step needs few digits, so such y are moved up.
    """
    gram, precisions = law.gram, law.precisions()
    if len(law.extra) or len(gram.pivoted.cells):
        gram = factorise(gram.rows, np.where(np.abs(precisions) < 1e-4, 1e-4, precisions))
    squares, kept = gram.weights**2, 1 - 2 * gram.leverage()

    def times(direction: Floats) -> Floats:
        scaled = squares * direction
        return scaled * kept + squares * gram.rows.quadratic(gram.sandwich(gram.rows.gram(scaled)))

    return times


def _preconditioner(law: Conditioned, residual: Floats) -> Callable[[Floats], Floats]:
    """Return a map that inverts the Hessian's diagonal, and its block on each dominated row.

    Near the balance boundary such a block is almost singular, each in its own degree. Under the
    row alone, and with its pivot eliminated, it is a diagonal plus γqqᵀ with qᵢ = (wᵢbᵢ)².
    """
    # Leave out the part of low rank that the extra noise brings.
    diagonal = np.maximum((1 + residual) ** 2 - (law.extra**2).sum(axis=0) ** 2, 1e-12)
    rows, weights, pivoted = law.gram.rows, law.gram.weights, law.gram.pivoted
    if len(pivoted.cells) == 0:
        return lambda remainder: remainder / diagonal
    owners, own = rows.owners[pivoted.cells], law.precisions()[pivoted.cells]
    inside = np.isin(rows.owners, owners)
    removed = weights * rows.entries**2 * np.append(law.gram.reciprocal, 0)[rows.owners]
    diagonal[inside] = (weights**2 * (1 - 2 * removed))[inside]
    diagonal[pivoted.cells] = pivoted.variances**2
    q = sparse.csr_array(rows.matrix[owners] * weights).power(2)
    squares = rows.entries[pivoted.cells] ** 2
    follows = squares / pivoted.totals**2
    gamma = (own * pivoted.totals - squares) / (pivoted.pivots * pivoted.totals**2)
    gain = gamma / (1 + gamma * (q.power(2) @ (1 / diagonal)))

    def solve(remainder: Floats) -> Floats:
        scaled = (remainder - (follows * remainder[pivoted.cells]) @ q) / diagonal
        scaled -= (gain * (q @ scaled)) @ q / diagonal
        scaled[pivoted.cells] -= follows * (q @ scaled)
        return scaled

    return solve


def _line_search(law: Conditioned, step: Floats, residual: Floats) -> Conditioned | None:
    # A step that updates many more cells is costly to try and seldom right.
    promised, max_rank = residual @ step, 2 * len(law.extra) + 20
    for length in 0.5 ** np.arange(_MAX_HALVINGS):
        trial = condition(law.gram.rows, law.precisions() + length * step, max_rank)
        if trial is None:
            continue
        # By self-concordance a step this short always helps, even where rounding hides it.
        if length**2 * promised < 0.06 or _gain(law, trial) >= length * promised / 10:
            return trial
    return None
