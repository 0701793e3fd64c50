"""Publish a maximum-entropy law: measure each cell exactly, then restore the invariants.

Independent noise of precisions pᵢ, conditioned on A·X = 0, has precision diag(p) on ker A. So has
the law, and least squares turns the one into the other. docs/method.md has the argument.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from aidp._errors import ConvergenceError, InputError
from aidp._validation import Floats
from aidp.privacy.samplers import Sampler

# Beyond this, two whole numbers can be one double.
_COUNT_LIMIT = 2.0**53
# The bits of an int16. Products of two such digits can be added in 64 bits, 2³⁰ at a time.
_DIGIT = 16
# OpenDP's grid is at least this many bits finer than the noise.
_GRID_BITS = 32
# Variances are rounded up to this many bits, so that those equal but for rounding share a table.
_VARIANCE_BITS = 24
_MAX_PASSES = 6
_TOLERANCE = 1e-14


def require_whole(values: Floats) -> None:
    if len(wrong := np.argwhere((values != np.rint(values)) | (abs(values) >= _COUNT_LIMIT))):
        raise InputError(
            "values must be whole numbers below 2⁵³ in size, got "
            f"values{wrong[0].tolist()} = {values[*wrong[0]]}. Round real values to a smaller "
            "unit, and tell gaussian_mechanism how many of those units to hide: for 0.5 kWh, give "
            "the values in Wh and pass contribution=500"
        )


def measure_counts(counts: Floats, variances: Floats) -> Floats:
    """The counts plus exact, independent noise of at least these variances."""
    fractions, exponents = np.frexp(variances)
    raised = np.ldexp(np.ceil(fractions * 2**_VARIANCE_BITS), exponents - _VARIANCE_BITS)
    grid = min(0, (int(exponents.min()) - 1) // 2 - _GRID_BITS)
    return Sampler("exact", None).measure(counts, raised, grid, lambda _: None, whole=True)


class ExactTotals:
    """A·x for whole x, as Python integers over `denominator`. No |weight| may exceed 2.

    A sum of doubles depends on its terms, so it would tell apart tables with the same totals.
    """

    def __init__(self, rows: sparse.csr_array) -> None:
        assert np.abs(rows.data).max(initial=0) <= 2
        self._count, self._digits, rest = rows.shape[0], [], rows.data.copy()
        while rest.any():
            rest *= 2**_DIGIT
            rest -= (digit := rest.astype(np.int64))
            self._digits.append(sparse.csr_array((digit, rows.indices, rows.indptr), rows.shape))
        self.denominator = 1 << _DIGIT * len(self._digits)

    def __call__(self, counts: NDArray[Any]) -> NDArray[np.object_]:
        totals, rest, place = np.zeros(self._count, dtype=object), counts.astype(np.int64), 0
        while rest.any():
            # The lowest digit, with a sign, so that negative counts end too.
            digit = rest.astype(np.int16)
            for power, weights in enumerate(reversed(self._digits), place):
                totals += (weights @ digit).astype(object) << _DIGIT * power
            rest -= digit
            rest >>= _DIGIT
            place += 1
        return totals


def keeps_totals_exactly(rows: sparse.csr_array, steps: sparse.csr_array) -> bool:
    """Say whether A·v is exactly 0 for each whole row v of `steps`, by a generic mixture."""
    unusable = (steps.data != np.rint(steps.data)) | (abs(steps.data) >= 2 * _COUNT_LIMIT)
    owners = np.repeat(np.arange(steps.shape[0]), np.diff(steps.indptr))
    # No two tables of counts differ by such a row.
    whole = steps[np.bincount(owners[unusable], minlength=steps.shape[0]) == 0].astype(np.int64)
    most = 2**61 / max(abs(whole).astype(float).sum(axis=0).max(), 2**31)  # so nothing overflows
    mixture = np.random.default_rng(0).integers(1, 2 + int(most), whole.shape[0]) @ whole
    return not ExactTotals(rows)(mixture).any()


@dataclass(frozen=True)
class LeastSquares:
    """Reconciles measurements, of the given `variances`, into cells whose noise has `sigma`."""

    rows: sparse.csr_array
    variances: Floats
    sigma: Floats

    @cached_property
    def exact_totals(self) -> ExactTotals:
        return ExactTotals(self.rows)

    def reconcile(self, measured: Floats, totals: NDArray[np.object_]) -> Floats:
        """The nearest values with these `exact_totals`. The true counts are not seen here."""
        sizes, values = abs(self.rows), measured
        for _ in range(_MAX_PASSES):
            # Taking out the whole parts exactly keeps large counts from costing precision.
            whole = np.clip(np.rint(values), -_COUNT_LIMIT, _COUNT_LIMIT)
            gaps = (totals - self.exact_totals(whole)) / self.exact_totals.denominator
            miss = gaps.astype(float) - self._sums(values - whole)
            allowed = sizes @ (math.ulp(1) * np.abs(values) + _TOLERANCE * self.sigma)
            if (np.abs(miss) <= allowed).all():
                return values
            values = values + self._correction(miss)
        raise ConvergenceError(
            "the invariants are too close to dependent to be restored after measuring; nothing "
            "was released"
        )

    def generic_noise(self) -> Floats:
        """A random vector of ker A, the same each time, in units of `sigma`."""
        noise = np.random.default_rng(0).uniform(-1, 1, len(self.sigma)) * self.sigma
        # The second pass is for groups in which the first leaves little but rounding error.
        for _ in range(2):
            noise -= self._correction(self._sums(noise))
        return noise / self.sigma

    def _sums(self, values: Floats) -> Floats:
        """A·values, added in pairs.

        A correction gives all the values of a row the same last bits. Added in turn, as in a
        sparse product, they round the same way, and a long row's error outgrows the tolerance.
        """
        return np.add.reduceat(self.rows.data * values[self.rows.indices], self.rows.indptr[:-1])

    def _correction(self, miss: Floats) -> Floats:
        """The change of least weighted length that adds `miss` to the totals."""
        from scipy.sparse.linalg import LinearOperator, lsmr

        deviations, unit_rows, lengths = self._whitened
        # Given the array itself, SciPy would copy its transpose.
        system = LinearOperator(unit_rows.shape, unit_rows.dot, unit_rows.T.dot, dtype=float)
        limits = {"atol": _TOLERANCE, "btol": _TOLERANCE, "conlim": 0}
        return deviations * lsmr(system, miss / lengths, maxiter=200 + 20 * len(miss), **limits)[0]

    @cached_property
    def _whitened(self) -> tuple[Floats, sparse.csr_array, Floats]:
        """Rows of length 1 for measurements of variance 1; disjoint rows then take one step."""
        deviations = np.sqrt(self.variances)
        columns, starts = self.rows.indices, self.rows.indptr
        weights = self.rows.data * deviations[columns]
        lengths = np.sqrt(np.add.reduceat(weights**2, starts[:-1]))
        weights /= np.repeat(lengths, np.diff(starts))
        return deviations, sparse.csr_array((weights, columns, starts), self.rows.shape), lengths
