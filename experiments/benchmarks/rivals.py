"""aidp beside other ways of doing the same job."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space
from statsmodels.stats.correlation_tools import corr_nearest

import aidp
from aidp._validation import Floats
from aidp.elliptope import algorithm1, algorithm2
from experiments.benchmarks.timing import Measurement, best_times
from experiments.job import Record, save_numbers, stream

CELLS = 60
TAU = 0.01
# The least speed-up over the quickest CVXPY run, by number of invariants.
_TARGETS = {1: 1000, 3: 200}


def compute(settings: Record) -> Record:
    rng = stream(settings, "rivals")
    solvers, measurements = [], []
    for count, target in _TARGETS.items():
        rows = _compare_solvers(rng.standard_normal((count, CELLS)), rng.uniform(0.5, 2, CELLS))
        rival = min((row for row in rows if "CVXPY" in row["method"]), key=lambda r: r["seconds"])
        case = f"max_entropy, n = {CELLS}, k = {count}"
        measurements.append(
            Measurement(case, rival["method"], rows[0]["seconds"], rival["seconds"], 1 / target)
        )
        solvers += rows
    measurements += [_drawing(rng), _nearest_correlation(rng)]
    return {"solvers": solvers, "measurements": list(map(asdict, measurements))}


def _compare_solvers(constraints: Floats, sigma: Floats) -> list[Record]:
    """Time each method, aidp's first, and judge the correlation matrix that it returns."""
    rows = constraints * sigma
    kernel = null_space(rows)
    exact = partial(aidp.max_entropy, constraints, sigma)
    optimum = exact().covariance() / np.outer(sigma, sigma)

    def judge(method: str, seconds: float, matrix: Floats) -> Record:
        values = np.linalg.eigvalsh(kernel.T @ matrix @ kernel)
        best = np.linalg.slogdet(kernel.T @ optimum @ kernel).logabsdet
        return {
            "invariants": len(rows),
            "method": method,
            "seconds": seconds,
            "entropy_gap": (best - np.log(values).sum()) / 2 if values[0] > 0 else None,
            "invariant_residual": np.linalg.norm(rows @ matrix) / np.linalg.norm(rows),
            "variance_error": np.abs(matrix.diagonal() - 1).max(),
        }

    methods: dict[str, Callable[[], Floats]] = {
        "Algorithm 1": lambda: algorithm1(constraints, sigma).matrix,
        f"Algorithm 2, τ = {TAU}": lambda: algorithm2(constraints, sigma, tau=TAU).matrix,
        "CVXPY with SCS, full matrix": partial(_cvxpy_full, rows, kernel),
        "CVXPY with SCS, on ker A": partial(_cvxpy_on_kernel, kernel, cp.SCS),
        # Clarabel can fail on the full matrix, whose equalities are redundant.
        "CVXPY with Clarabel, on ker A": partial(_cvxpy_on_kernel, kernel, cp.CLARABEL),
    }
    records = [judge("max_entropy", best_times(exact, repeats=300)[0], optimum)]
    for method, solve in methods.items():
        seconds, matrix = _timed(solve)
        records.append(judge(method, seconds, matrix))
    return records


def _timed(solve: Callable[[], Floats]) -> tuple[float, Floats]:
    """Return the best of five runs, or of one where a run is slow, and the result."""
    results: list[Floats] = []
    (first,) = best_times(lambda: results.append(solve()), repeats=1)
    return min(first, *best_times(solve, repeats=4)) if first < 3 else first, results[0]


def _cvxpy_full(rows: Floats, kernel: Floats) -> Floats:
    matrix = cp.Variable((CELLS, CELLS), symmetric=True)
    entropy = cp.log_det(matrix + np.eye(CELLS) - kernel @ kernel.T)
    cp.Problem(cp.Maximize(entropy), [cp.diag(matrix) == 1, rows @ matrix == 0]).solve(cp.SCS)
    return np.asarray(matrix.value)


def _cvxpy_on_kernel(kernel: Floats, solver: str) -> Floats:
    core = cp.Variable((kernel.shape[1],) * 2, symmetric=True)
    matrix = kernel @ core @ kernel.T
    cp.Problem(cp.Maximize(cp.log_det(core)), [cp.diag(matrix) == 1]).solve(solver)
    return np.asarray(matrix.value)


def _drawing(rng: np.random.Generator, cells: int = 1000, draws: int = 1000) -> Measurement:
    noise = aidp.max_entropy(np.ones(cells), rng.uniform(0.5, 2, cells))
    ours = partial(noise.sample, draws, rng=rng)
    # eigh is NumPy's quickest method that accepts a singular matrix.
    theirs = partial(
        rng.multivariate_normal, np.zeros(cells), noise.covariance(), draws, method="eigh"
    )
    misses = [np.abs(task().sum(axis=1)).max() for task in (ours, theirs)]
    seconds, baseline = best_times(ours, theirs, repeats=5)
    return Measurement(
        f"{draws:,} draws, n = {cells:,} (total missed by {misses[0]:.0e})",
        f"Generator.multivariate_normal (by {misses[1]:.0e})",
        seconds,
        baseline,
    )


def _nearest_correlation(rng: np.random.Generator, cells: int = 50) -> Measurement:
    upper = np.triu(rng.uniform(-1, 1, (cells, cells)), 1)
    matrix = upper + upper.T + np.eye(cells)
    seconds, ours = _timed(lambda: aidp.nearest_correlation(matrix).matrix)
    baseline, theirs = _timed(partial(corr_nearest, matrix))
    return Measurement(
        f"nearest_correlation, n = {cells} (distance {np.linalg.norm(ours - matrix):.6f})",
        f"statsmodels' corr_nearest ({np.linalg.norm(theirs - matrix):.6f})",
        seconds,
        baseline,
    )


if __name__ == "__main__":
    save_numbers(compute)
