"""Noise of unit variance on a set of cells, and ways to combine it.

Every solver works on B = A·diag(σ) and returns a block; `GaussianNoise` scales it by σ.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from scipy.linalg import qr

from aidp._validation import Floats, Indices
from aidp.privacy import SUPPORT_TOLERANCE

Cells: TypeAlias = Indices | slice


class Block(Protocol):
    """A centred Gaussian law whose covariance R is a correlation matrix."""

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Return a new array with one draw in each row."""

    def variances(self) -> Floats:
        """Return diag R, computed from what `sample` does rather than assumed."""

    def correlation(self) -> Floats: ...

    def rank(self) -> int: ...

    def precisions(self) -> Floats:
        """Return y with vᵀR⁺v = Σyᵢvᵢ² on the support."""

    def contains(self, vector: Floats) -> bool:
        """Say whether the vector lies in the support."""

    def log_pdet(self, sigma: Floats) -> float:
        """Return the log pseudo-determinant of diag(σ)·R·diag(σ)."""


def is_negligible(miss: Floats, vector: Floats) -> bool:
    """Say whether each vector's distance from a support is only rounding error."""
    limit = SUPPORT_TOLERANCE * np.abs(vector).max(axis=-1, keepdims=True)
    return bool((np.abs(miss) <= limit).all())


@dataclass(frozen=True)
class Factored:
    """R = FFᵀ for a dense F of full column rank."""

    factor: Floats
    diagonal_precision: Floats

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((count, self.rank())) @ self.factor.T

    def variances(self) -> Floats:
        return np.vecdot(self.factor, self.factor)

    def correlation(self) -> Floats:
        return self.factor @ self.factor.T

    def rank(self) -> int:
        return self.factor.shape[1]

    def precisions(self) -> Floats:
        return self.diagonal_precision

    def contains(self, vector: Floats) -> bool:
        basis = np.linalg.qr(self.factor).Q
        return is_negligible(vector - basis @ (vector @ basis), vector)

    def log_pdet(self, sigma: Floats) -> float:
        return log_gram_determinant(self.factor, sigma)


def log_gram_determinant(columns: Floats, scale: Floats) -> float:
    """Return log det(MᵀM) for M = diag(scale)·columns, whatever the spread of the scales."""
    # Householder QR is accurate row by row when rows are sorted and columns pivoted.
    scaled = columns * (scale / scale.max())[:, None]
    order = np.argsort(-np.abs(scaled).max(axis=1))
    diagonal = qr(scaled[order], mode="r", pivoting=True)[0].diagonal()
    return float(2 * (np.log(np.abs(diagonal)) + np.log(scale.max())).sum())


@dataclass(frozen=True)
class Independent:
    """Independent blocks on disjoint cells. The `free` cells, under no invariant, have R = I."""

    size: int
    parts: Sequence[tuple[Cells, Block]]
    free: Indices

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        draws = [block.sample(count, rng) for _, block in self.parts]
        return self._assemble(draws, rng.standard_normal((count, len(self.free))))

    def variances(self) -> Floats:
        variances = [block.variances() for _, block in self.parts]
        return self._assemble(variances, np.ones(len(self.free)))

    def correlation(self) -> Floats:
        matrix, positions = np.eye(self.size), np.arange(self.size)
        for cells, block in self.parts:
            matrix[np.ix_(positions[cells], positions[cells])] = block.correlation()
        return matrix

    def rank(self) -> int:
        return sum(block.rank() for _, block in self.parts) + len(self.free)

    def precisions(self) -> Floats:
        precisions = [block.precisions() for _, block in self.parts]
        return self._assemble(precisions, np.ones(len(self.free)))

    def contains(self, vector: Floats) -> bool:
        return all(block.contains(vector[cells]) for cells, block in self.parts)

    def log_pdet(self, sigma: Floats) -> float:
        of_blocks = sum(block.log_pdet(sigma[cells]) for cells, block in self.parts)
        return float(of_blocks + 2 * np.log(sigma[self.free]).sum())

    def _assemble(self, of_blocks: list[Floats], of_free: Floats) -> Floats:
        if self.parts and isinstance(self.parts[0][0], slice):
            return of_blocks[0]  # It has all the cells, in order.
        whole = np.empty((*of_free.shape[:-1], self.size))
        whole[..., self.free] = of_free
        for (cells, _), values in zip(self.parts, of_blocks, strict=True):
            whole[..., cells] = values
        return whole


@dataclass(frozen=True)
class Tied:
    """Cell i repeats cell source[i] of a smaller block, times sign[i]."""

    inner: Block
    source: Indices
    sign: Floats

    @cached_property
    def _copies(self) -> Indices:
        return np.bincount(self.source)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.inner.sample(count, rng)[:, self.source] * self.sign

    def variances(self) -> Floats:
        return self.inner.variances()[self.source]

    def correlation(self) -> Floats:
        signs = np.outer(self.sign, self.sign)
        return self.inner.correlation()[np.ix_(self.source, self.source)] * signs

    def rank(self) -> int:
        return self.inner.rank()

    def precisions(self) -> Floats:
        return (self.inner.precisions() / self._copies)[self.source]

    def contains(self, vector: Floats) -> bool:
        merged = np.bincount(self.source, vector * self.sign) / self._copies
        miss = vector - merged[self.source] * self.sign
        return is_negligible(miss, vector) and self.inner.contains(merged)

    def log_pdet(self, sigma: Floats) -> float:
        merged = np.zeros(len(self._copies))
        np.hypot.at(merged, self.source, sigma)
        return self.inner.log_pdet(merged)
