"""What maximum entropy does for privacy. proofs/ has the case where another solution does more."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import aidp
from paper_checks import exact, neighbours, oracles, table1
from paper_checks.strategies import fewer, integer_arrays, interior_problems


@given(st.integers(5, 6).flatmap(lambda n: integer_arrays(n, n)), st.booleans(), st.data())
def test_under_one_sum_every_other_solution_makes_some_move_less_private(weights, equal, data):
    n, cell = len(weights), exact.identity(len(weights))
    w = exact.rational(np.ones(n) if equal else 1 + data.draw(integer_arrays(n)) ** 2)
    widest = np.diag(w) - np.outer(w, w) / w.sum()
    # Each term of the step keeps the diagonal and the total.
    step = 0 * cell
    for (i, j), weight in np.ndenumerate(weights.astype(int)):
        if len({i, j, (i + 1) % n, (j + 2) % n}) == 4:
            step += weight * np.outer(cell[i] - cell[(i + 1) % n], cell[j] - cell[(j + 2) % n])
    step += step.T
    other = widest + step / (1 + np.abs(step).sum(axis=1).max())
    assert exact.is_psd(other) and not np.any(other.sum(axis=0))
    assert (other.diagonal() == widest.diagonal()).all()

    moves = exact.rational(table1.moves([n]))[:, 1:]
    ours, theirs = ((moves @ exact.inverse(s[1:, 1:]) * moves).sum(axis=1) for s in (widest, other))
    assert (theirs > ours).any() == step.any()
    assert ours.max() <= (1 if equal else 2) * theirs.max()


@fewer(3)
@given(interior_problems(), st.data())
def test_no_solution_hides_a_difference_far_better_than_maximum_entropy(problem, data):
    rows, sigma = problem
    basis = linalg.null_space(rows)
    difference = basis @ (data.draw(integer_arrays(basis.shape[1])) + 0.5)
    widest = aidp.max_entropy(rows, sigma)
    # The rival is the solution with the most noise along Σ⁺v, which is the best statistic for v.
    statistic = linalg.pinvh(widest.covariance(), rtol=1e-11) @ difference
    statistic /= np.sqrt(statistic @ widest.covariance() @ statistic)
    assert 1 - 1e-4 < oracles.largest_variance(rows, sigma, statistic) < widest.rank + 1e-4


# By symmetry the second case has one unknown, σ₁₃ = −c. A move within the first pair costs
# 1/(9 − c), and one between the pairs costs as much where c² − 32c + 72 = 0.
@pytest.mark.parametrize(
    ("variances", "least"), [([1] * 6, 5 / 3), ([9, 9, 24, 24], 1 / (184**0.5 - 7))]
)
def test_the_convex_solver_finds_the_most_private_solution(variances, least):
    rows, sigma = np.ones((1, len(variances))), np.sqrt(variances)
    moves, basis = neighbours.moves(rows), linalg.null_space(rows)
    best = oracles.most_private(rows, sigma, moves)
    oracles.assert_solution(best / np.outer(sigma, sigma), rows * sigma, tolerance=1e-5)
    worst = neighbours.costs(basis.T @ best @ basis, moves @ basis).max()
    assert worst == pytest.approx(least, rel=1e-4)
