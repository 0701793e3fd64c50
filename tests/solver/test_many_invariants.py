import cvxpy as cp
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

import aidp
from aidp.solver import _many_invariants, _solve, split
from aidp.solver._block import log_gram_determinant
from tests.solver.laws import (
    assert_infeasible,
    assert_keeps,
    assert_optimal,
    assert_witness,
    planted,
)

seeds = st.integers(0, 10**6).map(np.random.default_rng)


@pytest.fixture(params=["dense", "large"])
def solver(request, monkeypatch):
    """Run a test through each solver, with no way to fall back on the other."""
    monkeypatch.setattr(_solve, "_SMALL", 10**6)
    if request.param == "large":
        monkeypatch.setattr(_solve, "MAX_DENSE_CELLS", 0)


def with_dominant_cell(cells, fraction):
    """Three mixed rows; cell 0 asks this fraction of what one hidden combination allows."""
    rng = np.random.default_rng(0)
    rows, sigma = rng.standard_normal((3, cells)), rng.uniform(1, 2, cells)
    rows[1:, : cells // 2] = rows[0, cells // 2 :] = 0
    sigma[0] = fraction * (np.abs(rows[0]) * sigma)[1:].sum() / abs(rows[0, 0])
    return rng.standard_normal((3, 3)) @ rows, sigma


def exact_log_gram_determinant(columns, scale):
    with mpmath.workdps(300):
        scaled = mpmath.diag(scale.tolist()) * mpmath.matrix(columns.tolist())
        return float(mpmath.log(mpmath.det(scaled.T * scaled)))


@settings(derandomize=True, deadline=None, max_examples=10)
@given(seeds, st.integers(5, 8), st.integers(2, 3))
def test_agrees_with_cvxpy(rng, cells, count):
    rows, sigma = planted(rng, cells, cells - count, count)
    kernel = linalg.null_space(rows)
    core = cp.Variable((cells - count,) * 2, PSD=True)
    marginals = cp.diag(kernel @ core @ kernel.T) == sigma**2
    problem = cp.Problem(cp.Maximize(cp.log_det(core)), [marginals])
    problem.solve(cp.SCS, eps=1e-9)
    noise = aidp.max_entropy(rows, sigma)
    assert noise.log_pdet == pytest.approx(problem.value, abs=1e-6)
    np.testing.assert_allclose(noise.covariance(), kernel @ core.value @ kernel.T, atol=1e-5)


@settings(derandomize=True, deadline=None, max_examples=15)
@given(seeds, st.integers(12, 120), st.integers(2, 8), st.integers(0, 2))
def test_optimal_with_redundant_rows_of_any_scale(rng, cells, count, redundant):
    rows, sigma = planted(rng, cells, cells - count, count)
    rows = np.vstack([rows, rng.standard_normal((redundant, count)) @ rows])
    units = 10 ** rng.uniform(-40, 40, cells)
    rows = rows / units * 10 ** rng.uniform(-40, 40, (len(rows), 1))
    assert_optimal(rows, sigma * units, rank=cells - count)


@pytest.mark.usefixtures("solver")
class TestBothSolvers:
    def test_equal_sigma_in_a_table_is_a_product_of_intraclass_matrices(self):
        expected = np.kron((9 * np.eye(9) - 1) / 8, (4 * np.eye(4) - 1) / 3)
        noise = assert_optimal(aidp.margin_constraints((9, 4)), 1)
        np.testing.assert_allclose(noise.covariance(), expected, atol=1e-12)

    @pytest.mark.parametrize("shape", [(12, 7), (4, 15), (3, 3)])
    def test_unequal_sigma_in_a_table(self, shape):
        sigma = np.random.default_rng(0).uniform(1, 1.8, shape).ravel()
        assert_optimal(aidp.margin_constraints(shape), sigma)

    @pytest.mark.parametrize("peak", [2, 2.3, 3, 4.9])
    def test_a_dominant_cell_in_every_row(self, peak):
        sigma = np.ones((14, 6))
        sigma[:, 0] = peak
        sigma[3, 1:] = 1.2
        assert_optimal(aidp.margin_constraints(sigma.shape), sigma.ravel())

    def test_cells_that_dominate_their_row_and_their_column(self):
        sigma = np.ones((10, 9))
        sigma[0, 0], sigma[1, 1], sigma[2, 2] = 6, 4, 2.9
        assert_optimal(aidp.margin_constraints(sigma.shape), sigma.ravel())

    @pytest.mark.parametrize("fraction", [0.3, 0.9, 0.9999])
    def test_a_dominant_cell_in_a_hidden_combination(self, fraction):
        assert_optimal(*with_dominant_cell(70, fraction))

    def test_rows_that_are_balanced_but_jointly_infeasible(self):
        rows, sigma = with_dominant_cell(70, 1.01)
        rows[:, 40:] *= 30
        assert aidp.elliptope.is_balanced(rows * sigma).all()
        assert_infeasible(rows, sigma, "of cell 0 is")

    def test_a_hidden_tie(self):
        rows = np.tile(np.random.default_rng(0).uniform(1, 2, 30), (2, 1))
        rows[1, :2] += [1, -2]
        sigma = np.array([2.0] + [1] * 29)
        assert assert_optimal(rows, sigma).covariance()[0, 1] == pytest.approx(2)
        sigma[0] = 2.1
        assert_infeasible(rows, sigma, "of cell 0 is")

    def test_a_tie_that_elimination_brings_to_light(self):
        assert_optimal(np.array([[1, 1, 4, 2, 2, 2], [3, -1, 4, 2, 2, 2]]), 1)

    def test_an_infeasible_table_beside_other_cells(self):
        rows = sparse.block_diag([[[1, 1, 1]], aidp.margin_constraints((3, 3))])
        assert_infeasible(rows, np.append(np.ones(11), 3), "of cell 11 is")

    def test_a_hidden_fixed_cell(self):
        rows = np.array([[1.0, 1, 1, 1, 2, 1, 1], [1, 1, 1, 1, 2, 1, 2], [1, -1, 1, -1, 0, 1, 0]])
        assert_infeasible(rows, np.ones(7), "cell 6")

    def test_two_columns_tie_every_row(self):
        sigma = np.repeat(np.linspace(1, 2, 20), 2)
        assert_optimal(aidp.margin_constraints((20, 2)), sigma)
        sigma[:2] = 40
        assert_infeasible(aidp.margin_constraints((20, 2)), sigma)

    def test_an_odd_cycle_of_ties_fixes_its_cells(self):
        assert_infeasible(np.array([[1, 1, 0], [0, 1, 1], [1, 0, 1]]), np.ones(3), "fix cell")

    def test_ties_that_unbalance_another_row(self):
        rows = np.array([[1, -1, 0, 0, 0], [0, 1, 1, 0, 0], [1, 1, -1, 1, 1]])
        assert_infeasible(rows, np.ones(5))

    def test_rows_on_the_boundary_reduce_the_rank(self):
        sigma = np.tile([2.0, 1, 1], 12)
        assert_optimal(aidp.margin_constraints((12, 3)), sigma, rank=11)

    def test_one_boundary_row_can_put_another_on_the_boundary(self):
        rows = np.array([[2, -1, 1, 0, 0, 0, 0], [1, 1, -1, 1, -2, 0, 0], [0, 0, 0, 1, 1, 1, 1]])
        assert_optimal(rows, np.ones(7), rank=2)

    def test_a_face_that_is_infeasible_gets_a_witness_for_the_whole_kernel(self):
        assert_infeasible(np.array([[2, -1, -1, 0, 0], [1, 1, 1, 1, 1]]), np.ones(5))

    def test_a_weight_as_small_as_rounding_is_not_tied(self):
        rows = np.array([[1, 1, 1e-14, 0, 0, 0], [0, 1, 1, 1, 1, 1]])
        assert abs(aidp.max_entropy(rows, 1).covariance()[0, 2]) < 0.9

    def test_an_invariant_on_small_cells_survives_beside_large_ones(self):
        sigma = np.ones((8, 8))
        sigma[:4, :4] = sigma[4:, 4:] = 1e9
        noise = assert_optimal(aidp.margin_constraints((8, 8)), sigma.ravel(), rank=49)
        table = noise.sample(rng=0).reshape(8, 8)
        assert table[:4, 4:].sum() == pytest.approx(table[4:, :4].sum(), abs=1e-12)

    def test_nearly_parallel_rows_are_both_kept(self):
        rng = np.random.default_rng(0)
        first, second = rng.standard_normal((2, 40))
        assert_optimal(np.array([first, first + 1e-7 * second]), 1, rank=38)

    def test_a_computed_projector_stands_for_its_rows(self):
        rows = aidp.group_constraints(np.arange(12) // 4).toarray()
        rows = np.random.default_rng(0).standard_normal((3, 3)) @ rows
        expected = aidp.max_entropy(rows, 1).covariance()
        projector = np.linalg.pinv(rows) @ rows
        np.testing.assert_allclose(aidp.max_entropy(projector, 1).covariance(), expected, atol=1e-9)

    def test_log_pdet_with_sigma_of_very_different_sizes(self):
        rows, sigma = np.random.default_rng(0).normal(size=(3, 10)), 1e6 ** np.arange(10)
        values, axes = np.linalg.eigh(aidp.max_entropy(rows, 1).covariance())
        expected = exact_log_gram_determinant(axes[:, 3:] * np.sqrt(values[3:]), sigma)
        assert aidp.max_entropy(rows / sigma, sigma).log_pdet == pytest.approx(expected, abs=1e-8)

    def test_copies_of_one_dense_row(self):
        assert_optimal(np.outer([1, -3], [1, 2, 3, 4]), 1)


def test_large_rows_with_zeros_do_not_swamp_a_determinant():
    columns = np.array([[0.0, 2, 1], [0, 1, 3], [1, 1, 0], [0, 1, 1], [3, 1, 1]])
    scale = np.array([1, 1e40, 1e20, 1, 1])
    expected = exact_log_gram_determinant(columns, scale)
    assert log_gram_determinant(columns, scale) == pytest.approx(expected, abs=1e-10)


def test_log_pdet_says_when_uneven_sigma_needs_too_large_a_matrix(monkeypatch):
    rows, sigma = np.random.default_rng(0).normal(size=(2, 100)), np.append(1e-12, np.ones(99))
    noise = aidp.max_entropy(rows / sigma, sigma)
    monkeypatch.setattr(_many_invariants, "MAX_ENTRIES", 200)
    assert np.isfinite(noise.log_pdet)
    monkeypatch.setattr(_many_invariants, "MAX_ENTRIES", 199)
    with pytest.raises(aidp.ConvergenceError, match="too uneven"):
        _ = noise.log_pdet


def test_nested_totals_reduce_to_disjoint_ones():
    cells = np.arange(30)
    weights = np.random.default_rng(0).uniform(1, 2, 30)
    counties = aidp.group_constraints(cells // 6)
    levels = [
        0.3 * counties[:3],
        aidp.group_constraints(cells // 18),
        np.ones((1, 30)),
        counties[:1],
    ]
    rows = sparse.vstack(levels).tocsr() * weights
    layout = split(sparse.csr_array(rows))
    assert not layout.coupled
    assert sorted(np.bincount(layout.groups())) == [6, 6, 6, 12]
    assert_optimal(rows, 1)


def test_components_free_cells_and_empty_rows():
    tables = [
        aidp.margin_constraints((3, 4)),
        [[0, 0]],
        [[1, 1, 1]],
        aidp.margin_constraints((3, 3)),
    ]
    rng = np.random.default_rng(0)
    rows = sparse.block_diag(tables, format="csr")[:, rng.permutation(26)]
    assert sorted(np.bincount(split(sparse.csr_array(rows)).groups())) == [1, 1, 3, 9, 12]
    assert_optimal(rows, rng.uniform(1, 1.3, 26))


@pytest.mark.parametrize(("shape", "peak"), [((400, 30), 1), ((1500, 4), 2.5)])
def test_large_tables_take_few_steps(shape, peak, monkeypatch):
    monkeypatch.setattr(_many_invariants, "_MAX_STEPS", 9)
    monkeypatch.setattr(_solve, "_MAX_ELIMINATION_WORK", 0)
    rows, sigma = aidp.margin_constraints(shape), np.random.default_rng(0).uniform(1, 1.1, shape)
    sigma[:, 0] *= peak
    noise = aidp.max_entropy(rows, sigma.ravel())
    np.testing.assert_allclose(noise.variances, sigma.ravel() ** 2, rtol=1e-10)
    assert_keeps(rows, noise.sample(2, rng=0))
    assert noise.rank == (shape[0] - 1) * (shape[1] - 1)


@pytest.mark.parametrize(
    "variances", [(2, 1, 1), (2.0001, 1, 1), (1.99, 1, 1), (3.999, 1, 1), (9, *[1] * 9)]
)
def test_a_long_table_with_a_dominant_column_has_the_law_of_one_row(variances):
    """With equal rows, the answer is the intraclass matrix times that of a single row."""
    sigma, length = np.sqrt(variances), 2000
    rows = aidp.margin_constraints((length, len(sigma)))
    noise, row = aidp.max_entropy(rows, np.tile(sigma, length)), aidp.max_entropy(sigma**0, sigma)
    np.testing.assert_allclose(noise.variances, np.tile(variances, length), rtol=1e-10)
    assert_keeps(rows, noise.sample(2, rng=0))
    inflation = length / (length - 1)
    expected = (length - 1) * (row.log_pdet + row.rank * np.log(inflation))
    assert noise.log_pdet == pytest.approx(expected, rel=1e-9)
    exchange = aidp.Exchange((length, len(sigma)))
    assert noise.mu(exchange) ** 2 == pytest.approx(2 * row.mu() ** 2 / inflation, rel=1e-8)


@pytest.mark.parametrize("length", [30, 2000])
def test_rows_with_every_degree_of_dominance(length, monkeypatch):
    monkeypatch.setattr(_solve, "_MAX_ELIMINATION_WORK", 0)
    monkeypatch.setattr(_solve, "MAX_DENSE_CELLS", 0)
    variances, rng = np.ones((length, 3)), np.random.default_rng(0)
    variances[:, 0] = np.append(2, rng.uniform(1, 3.99, length - 1))
    variances, rows = rng.permuted(variances, axis=1).ravel(), aidp.margin_constraints((length, 3))
    noise = (assert_optimal if length < 100 else aidp.max_entropy)(rows, np.sqrt(variances))
    np.testing.assert_allclose(noise.variances, variances, rtol=1e-10)


@pytest.mark.parametrize(
    "problem",
    [
        with_dominant_cell(30, 1 - 1e-6),
        (aidp.margin_constraints((9, 9)).toarray(), np.random.default_rng(0).lognormal(0, 0.8, 81)),
    ],
)
def test_the_large_solver_alone_solves_hard_problems(problem):
    rows = sparse.csr_array(np.multiply(*problem))
    law = _many_invariants.solve_large(rows)
    np.testing.assert_allclose(law.correlation().diagonal(), 1, rtol=1e-9)
    assert_keeps(rows, law.sample(3, np.random.default_rng(0)))


@pytest.mark.parametrize("fraction", [1.0001, 1.5])
def test_the_large_solver_alone_proves_infeasibility(fraction):
    rows, sigma = with_dominant_cell(90, fraction)
    with pytest.raises(aidp.InfeasibleError) as caught:
        _many_invariants.solve_large(rows * sigma)
    assert_witness(caught.value.witness, rows * sigma, np.ones(90))


def test_a_real_table_with_zero_cells(test_data):
    path = test_data / "census/de_tract_by_race_2010.csv"
    counts = np.loadtxt(path, delimiter=",", skiprows=1)[:, 1:]
    rows = aidp.margin_constraints(counts.shape)
    noise = aidp.gaussian_mechanism(
        rows, epsilon=1, delta=1e-6, neighbours=aidp.Exchange(counts.shape)
    )
    released = counts + noise.sample(rng=0).reshape(counts.shape)
    np.testing.assert_allclose(released.sum(axis=0), counts.sum(axis=0), atol=1e-9, rtol=0)
    np.testing.assert_allclose(released.sum(axis=1), counts.sum(axis=1), atol=1e-9, rtol=0)


def test_a_hidden_boundary_beyond_the_dense_limit_says_so(monkeypatch):
    monkeypatch.setattr(_solve, "MAX_DENSE_CELLS", 5)
    rows, sigma = planted(np.random.default_rng(0), 20, 2, 15)
    with pytest.raises(aidp.ConvergenceError, match=r"did not converge.*limit is 5 cells"):
        aidp.max_entropy(rows, sigma)
    monkeypatch.setattr(_solve, "MAX_DENSE_CELLS", 20)
    assert aidp.max_entropy(rows, sigma).rank == 2


def test_elimination_is_tried_up_to_its_limit_of_work(monkeypatch):
    rows = aidp.margin_constraints((3, 3))
    monkeypatch.setattr(_solve, "_MAX_ELIMINATION_WORK", 6 * 6 * 9)
    assert aidp.max_entropy(rows, 1).rank == 4
    monkeypatch.setattr(_solve, "_MAX_ELIMINATION_WORK", 6 * 6 * 9 - 1)
    with pytest.raises(aidp.ConvergenceError, match="6 linked invariants over 9 cells"):
        aidp.max_entropy(rows, 1)


def test_a_singular_matrix_in_the_large_solver_leaves_the_work_to_the_dense_one(monkeypatch):
    def singular(*arguments):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(_many_invariants, "factorise", singular)
    assert_optimal(aidp.margin_constraints((10, 10)), 1)


def test_too_many_overlapping_rows_are_refused_at_once():
    rows = sparse.diags_array([1.0] * 4, offsets=range(4), shape=(4100, 4103))
    with pytest.raises(aidp.InputError, match=r"3\d{3} rows remain.*limit 3000"):
        aidp.max_entropy(rows, 1)
