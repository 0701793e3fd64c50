"""The law with precision diag(y) on ker B, in O(nk) memory.

For positive y it is independent noise of variances 1/y, conditioned on Bx = 0. A cell whose y
is small or negative gets the variance 1 instead, and the few such cells get extra, correlated
noise before the conditioning (Woodbury's identity).
"""

from dataclasses import dataclass

import numpy as np

from aidp._errors import ConvergenceError
from aidp._validation import Floats, dense
from aidp.noise._block import is_negligible, log_gram_determinant
from aidp.noise._gram import MAX_ENTRIES, Gram, Rows, factorise

# Variances above 1/y would have to cancel in the conditioning.
_SMALL_PRECISION = 0.05


@dataclass(frozen=True)
class Conditioned:
    """R = R₀ + extraᵀextra, where R₀ = W − WBᵀM⁻¹BW."""

    gram: Gram
    diagonal_precision: Floats
    leverage: Floats
    extra: Floats
    log_det_extra: float

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        size = len(self.leverage)
        normals = rng.standard_normal((count, size + len(self.extra)))
        draws = normals[:, :size] * np.sqrt(self.gram.weights) + normals[:, size:] @ self.extra
        return self.gram.project_twice(draws)

    def variances(self) -> Floats:
        return self.gram.weights * (1 - self.leverage) + (self.extra**2).sum(axis=0)

    def correlation(self) -> Floats:
        factor = self.gram.project_twice(np.diag(np.sqrt(self.gram.weights)))
        return factor.T @ factor + self.extra.T @ self.extra

    def rank(self) -> int:
        return len(self.leverage) - self.gram.rows.matrix.shape[0]

    def precisions(self) -> Floats:
        return self.diagonal_precision

    def contains(self, vector: Floats) -> bool:
        return is_negligible(vector - self.gram.project(vector[None]), vector)

    def log_pdet(self, sigma: Floats) -> float:
        return self.log_det() + 2 * np.log(sigma).sum() + _log_det_gram(self.gram.rows, 1 / sigma)

    def log_det(self) -> float:
        """Return −log det(KᵀYK), less the constant log det(BBᵀ)."""
        return float(np.log(self.gram.weights).sum() - self.gram.log_det + self.log_det_extra)

    def hessian_times(self, direction: Floats) -> Floats:
        """Return (R∘R)·v = diag(R·diag(v)·R) without forming R."""
        gram, weights = self.gram, self.gram.weights
        scaled = weights**2 * direction
        product = scaled * (1 - 2 * self.leverage)
        product += weights**2 * gram.rows.quadratic(gram.sandwich(gram.rows.gram(scaled)))
        if len(self.extra):
            pulled = self.extra * direction
            image = 2 * gram.project(pulled * weights) + (pulled @ self.extra.T) @ self.extra
            product += (image * self.extra).sum(axis=0)
        return product


def condition(rows: Rows, precisions: Floats) -> Conditioned | None:
    """Return the law for y, or None if diag(y) is not positive definite on ker B."""
    count, size = rows.matrix.shape
    if np.count_nonzero(precisions <= 0) > count:
        return None
    small = np.flatnonzero(precisions < _SMALL_PRECISION)
    if len(small) * max(size, len(small) * 10) > MAX_ENTRIES / 4:
        raise ConvergenceError(f"{len(small)} cells dominate their invariants, which is too many")
    weights = 1 / np.where(precisions < _SMALL_PRECISION, 1, precisions)
    try:
        gram = factorise(rows, weights)
        extra, log_det_extra = np.zeros((len(small), size)), 0.0
        if len(small):
            lift = np.sqrt(1 - precisions[small])
            extra[np.arange(len(small)), small] = lift
            extra = gram.project_twice(extra)
            root = np.linalg.cholesky(np.eye(len(small)) - extra[:, small] * lift)
            extra, log_det_extra = np.linalg.inv(root) @ extra, -2 * np.log(root.diagonal()).sum()
    except np.linalg.LinAlgError:
        return None
    leverage = weights * rows.quadratic(gram.inverse)
    return Conditioned(gram, precisions, leverage, extra, log_det_extra)


def _log_det_gram(rows: Rows, scale: Floats) -> float:
    """Return log det(B·diag(scale²)·Bᵀ), which σ can make far worse conditioned than M."""
    count, size = rows.matrix.shape
    try:
        gram = factorise(rows, (scale / scale.max()) ** 2)
        gram.require_accuracy()
    except (np.linalg.LinAlgError, ConvergenceError) as error:
        if count * size > MAX_ENTRIES:
            raise ConvergenceError("sigma is too uneven to give log_pdet at this size") from error
        return log_gram_determinant(dense(rows.matrix).T, scale)
    return gram.log_det + 2 * count * np.log(scale.max())
