"""The identities of the proofs in docs/proofs.md.

Identities between blocks hold for every n and k. Those between entries are verified for matrices
of unknowns, of a small order.
"""

from itertools import combinations, product

import pytest
import sympy as sp

pytestmark = pytest.mark.symbolic

t = sp.Symbol("t", positive=True)


def unknown(name, rows, columns=1):
    return sp.Matrix(rows, columns, lambda i, j: sp.Symbol(f"{name}{i}{j}", real=True))


def symmetric(name, n=3):
    return sp.Matrix(n, n, lambda i, j: sp.Symbol(f"{name}{min(i, j)}{max(i, j)}", real=True))


def unit_diagonal(matrix):
    return matrix - sp.diag(*matrix.diagonal()) + sp.eye(matrix.rows)


def inner(left, right):
    return (left.T * right).trace()


def form(matrix, vector):
    return inner(vector, matrix * vector)


def vanishes(expression):
    return all(sp.cancel(entry) == 0 for entry in sp.Matrix([expression]))


def test_an_obtuse_angle_makes_a_point_the_nearest():
    u, p, v = map(symmetric, "upv")
    gain = inner(u - v, u - v) - inner(u - p, u - p)
    assert vanishes(gain - inner(p - v, p - v) + 2 * inner(u - p, v - p))


def test_each_of_the_three_projections_makes_that_angle():
    u, v = symmetric("u"), symmetric("v")
    # C₁, with eigenvalues (a, b, −t). The last term is zero for orthogonal eigenvectors.
    (a, b), (p, q, r) = sp.symbols("a b", positive=True), (unknown(name, 3) for name in "pqr")
    clipped, negative = a * p * p.T + b * q * q.T, -t * r * r.T
    overlap = a * inner(r, p) ** 2 + b * inner(r, q) ** 2
    assert vanishes(inner(negative, v - clipped) + t * form(v, r) - t * overlap)
    # C₂.
    assert vanishes(inner(u - unit_diagonal(u), unit_diagonal(v) - unit_diagonal(u)))
    # C₃. Compression by a symmetric Π can change sides, and doing it twice changes nothing.
    pi = symmetric("p")
    assert vanishes(inner(u, pi * v * pi) - inner(pi * u * pi, v))
    pi, u = sp.symbols("Pi U", commutative=False)
    assert sp.expand(pi * (u - pi * u * pi) * pi).subs(pi**2, pi) == 0


def test_rb_vanishes_just_when_r_is_lifted_from_its_last_block():
    k, m = sp.symbols("k m", positive=True, integer=True)
    b1, b2 = sp.MatrixSymbol("B1", k, k), sp.MatrixSymbol("B2", m, k)
    e, g, c = sp.MatrixSymbol("E", k, k), sp.MatrixSymbol("G", m, k), sp.MatrixSymbol("C", m, m)
    f, b = b2 * b1.inv(), sp.BlockMatrix([[b1], [b2]])

    def blocks(matrix):
        return [block.doit().expand() for block in sp.block_collapse(matrix).blocks]

    lift = sp.BlockMatrix([[-f.T], [sp.Identity(m)]])
    lifted = lift * sp.BlockMatrix([[c]]) * lift.T
    assert all(block.is_ZeroMatrix for block in blocks(lifted * b))
    # Conversely, any R differs from the lift of its C by combinations of the blocks of RB.
    r = sp.BlockMatrix([[e, g.T], [g, c]])
    top, bottom = (block * b1.inv() for block in blocks(r * b))
    corner, _, side, _ = blocks(lifted)
    assert (g - side - bottom).doit().expand().doit().is_ZeroMatrix
    mirrored = bottom.T.doit().subs(c.T, c)
    assert (e - corner - top + mirrored * f).doit().expand().doit().is_ZeroMatrix


def test_the_lifted_diagonal_is_the_condition_of_theorem2():
    f, c = unknown("f", 3, 2), unit_diagonal(symmetric("c"))
    lift = sp.Matrix.vstack(-f.T, sp.eye(3))
    expected = [form(c, f[:, 0]), form(c, f[:, 1]), 1, 1, 1]
    assert vanishes((lift * c * lift.T).diagonal().T - sp.Matrix(expected))


def test_each_entry_of_f_is_a_ratio_of_minors():
    b1, f = unknown("b", 3, 3), unknown("f", 2, 3)
    for i, j in product(range(2), range(3)):
        exchanged = b1.copy()
        exchanged[j, :] = (f * b1)[i, :]
        assert vanishes(exchanged.det(method="laplace") - f[i, j] * b1.det(method="laplace"))


def test_a_gram_matrix_annihilates_b_just_when_the_weighted_vectors_close():
    vectors, b = unknown("u", 3, 3), unknown("b", 3)
    closing = sum((b[i] * vectors[:, i] for i in range(3)), sp.zeros(3, 1))
    assert vanishes(form(vectors.T * vectors, b) - inner(closing, closing))


@pytest.mark.parametrize("m", [4, 5])
def test_a_mixture_of_two_cuts_meets_the_condition_for_a_balanced_vector(m):
    # Falling entries are tail sums of gaps that are not negative.
    gaps = sp.symbols(f"g:{m}", nonnegative=True)
    f = sp.Matrix([sum(gaps[i:]) for i in range(m)])
    ones, signs = sp.ones(m, 1), sp.Matrix([(-1) ** i for i in range(m)])
    assert inner(signs, f).is_nonnegative
    assert (f[0] - inner(signs, f)).is_nonnegative

    f = unknown("f", m)
    high, low = inner(ones, f) ** 2, inner(signs, f) ** 2
    mixture = t * ones * ones.T + (1 - t) * signs * signs.T
    assert vanishes(mixture.diagonal() - ones.T)
    assert vanishes(form(mixture, f) - low - t * (high - low))


def test_a_mixture_vanishes_only_where_both_parts_do():
    p, q, v = unknown("p", 2, 3), unknown("q", 2, 3), unknown("v", 3)
    squares = (1 - t) * inner(p * v, p * v) + t * inner(q * v, q * v)
    assert vanishes(form((1 - t) * p.T * p + t * q.T * q, v) - squares)


def test_a_step_away_from_a_solution_makes_the_start_a_proper_mixture():
    n = sp.Symbol("n", positive=True, integer=True)
    r, y = sp.MatrixSymbol("R", n, n), sp.MatrixSymbol("Y", n, n)
    beyond = r + t * (r - y)
    assert (beyond + t * y - (1 + t) * r).expand().doit().is_ZeroMatrix
    assert (r + t * (y - r) - (1 - t) * r - t * y).expand().doit().is_ZeroMatrix


def test_the_log_determinant_is_strictly_concave_and_sets_the_gaussian_cross_entropy():
    s, step, x = symmetric("s", 2), symmetric("h", 2), unknown("x", 2)
    curvature = sp.log((s + t * step).det()).diff(t, 2).subs(t, 0)
    assert vanishes(curvature + ((s.inv() * step) ** 2).trace())
    # The log density is linear in xxᵀ, so its mean is the same under every law of covariance S.
    assert vanishes(form(s.inv(), x) - inner(s.inv(), x * x.T))


@pytest.mark.parametrize("n", [3, 5])
def test_a_weighted_mean_of_the_costs_of_moves_is_least_for_conditioned_noise(n):
    cell, w = sp.eye(n), unknown("w", n)
    moves = {(i, j): cell[:, i] - cell[:, j] for i, j in combinations(range(n), 2)}
    mixed = sum((w[i] * w[j] * v * v.T for (i, j), v in moves.items()), sp.zeros(n))
    assert vanishes(mixed - sum(w) * sp.diag(*w) + w * w.T)
    values = sp.symbols(f"v:{n - 1}", positive=True)
    spread = sum((a - b) ** 2 / (a * b) for a, b in combinations(values, 2))
    assert vanishes(sum(values) * sum(1 / value for value in values) - (n - 1) ** 2 - spread)


def test_the_slope_of_the_log_determinant_towards_another_solution():
    s, other = symmetric("s", 2), symmetric("o", 2)
    slope = sp.log((s + t * (other - s)).det()).diff(t).subs(t, 0)
    assert vanishes(slope - (s.inv() * other).trace() + s.rows)
