"""The large solver's linear algebra against dense formulas.

Its results are projected twice and it can fall back on the dense solver, so a mistake here need
not show in a small problem.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import aidp
from aidp.solver import _limits, _many_invariants
from aidp.solver._gram import Rows, factorise, independent_gram
from aidp.solver._many_invariants import condition, witness_margin

TABLE = aidp.margin_constraints((6, 5))
GROUPS = aidp.group_constraints(np.arange(60) // 5)


def independent_rows(matrix):
    return independent_gram(matrix).rows


def test_one_projection_is_the_conditional_mean():
    rng = np.random.default_rng(0)
    weights, vectors, rows = rng.uniform(1, 3, 30), rng.normal(size=(2, 30)), TABLE.toarray()
    removed = vectors @ rows.T @ np.linalg.pinv(rows * weights @ rows.T) @ rows * weights
    found = factorise(independent_rows(TABLE), 1 / weights).project(vectors)
    assert_allclose(found, vectors - removed, atol=1e-13)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_rounding_is_amplified_by_the_angle_between_rows_whatever_their_unit(unit):
    rows = Rows(unit * np.array([[1, 0], [np.cos(0.01), np.sin(0.01)]]), 0)
    assert factorise(rows, np.ones(2)).amplification == pytest.approx(np.sin(0.01) ** -2)


@pytest.mark.parametrize("seed", range(4))
def test_rows_that_the_disjoint_ones_imply_are_all_dropped(seed):
    rng = np.random.default_rng(seed)
    groups = GROUPS.toarray() * rng.uniform(1, 2, 60)
    rows = independent_rows(sparse.csr_array(np.vstack([groups, rng.normal(size=12) @ groups])))
    assert rows.matrix.shape == (12, 60)


def test_disjoint_rows_are_all_kept():
    assert independent_rows(GROUPS).disjoint == 12


def test_rows_that_are_neither_dependent_nor_clearly_independent_are_refused():
    with pytest.raises(aidp.ConvergenceError, match="too close to dependent"):
        independent_rows(np.array([[1, 1, 1], [1, 1, 1 + 1e-4]]))


def test_the_limits_on_overlap_count_pairs_of_rows_and_are_inclusive(monkeypatch):
    rows = sparse.vstack([sparse.eye_array(20), sparse.eye_array(10, 20)], format="csr")
    monkeypatch.setattr(_limits, "MAX_OVERLAPPING_ROWS", 10)
    monkeypatch.setattr(_limits, "MAX_ENTRIES", 200)
    assert independent_rows(rows).disjoint == 20
    monkeypatch.setattr(_limits, "MAX_ENTRIES", 199)
    with pytest.raises(aidp.InputError, match="200 products"):
        independent_rows(rows)


@pytest.mark.parametrize(
    ("most", "limits"), [(1, {}), (9, {"_MAX_UPDATE_RANK": 1}), (9, {"MAX_ENTRIES": 239})]
)
def test_each_limit_on_the_low_rank_update_holds_by_itself(most, limits, monkeypatch):
    rows = Rows(np.random.default_rng(0).normal(size=(2, 30)), 0)
    precisions = np.append([0.01, 0.01], np.ones(28))
    assert condition(rows, precisions, 2) is not None
    for name, value in limits.items():
        monkeypatch.setattr(_many_invariants, name, value)
    assert condition(rows, precisions, most) is None


@pytest.mark.parametrize("depth", [0.9, 2, 50])
@pytest.mark.parametrize("others", [1, 10])
def test_the_witness_margin_makes_the_form_positive(depth, others):
    rows = np.random.default_rng(0).normal(size=(2, 12))
    precisions, kernel = np.append(-depth * others, np.full(11, others)), linalg.null_space(rows)
    lowest = np.linalg.eigvalsh(kernel.T * precisions @ kernel)[0]
    assert 0 < -lowest <= witness_margin(Rows(rows, 0), precisions)


def test_a_positive_form_needs_a_margin_for_rounding_only():
    assert 0 < witness_margin(independent_rows(TABLE), np.ones(30)) < 1e-12


def test_a_witness_within_its_margin_is_not_reported(monkeypatch):
    rows = np.array([[1.0, 1, 1, 1, 5]])
    with pytest.raises(aidp.InfeasibleError):
        _many_invariants.solve_large(rows)
    monkeypatch.setattr(_many_invariants, "witness_margin", lambda rows, precisions: np.inf)
    with pytest.raises(aidp.ConvergenceError):
        _many_invariants.solve_large(rows)


def test_the_large_solver_stops_when_a_step_fails(monkeypatch):
    monkeypatch.setattr(_many_invariants, "_line_search", lambda *arguments: None)
    with pytest.raises(aidp.ConvergenceError, match="stalled"):
        _many_invariants.solve_large(np.array([[1.0, 2, 3, 4]]))


def test_the_large_solver_stops_when_the_precisions_run_away(monkeypatch):
    monkeypatch.setattr(_many_invariants, "_MAX_PRECISION", 10)
    with pytest.raises(aidp.ConvergenceError, match="stalled"):
        _many_invariants.solve_large(np.array([[1, 2, 3, 5.999]]))


def test_the_large_solver_gives_up_soon_on_steps_that_gain_nothing(monkeypatch):
    steps = []

    def standing_still(law, residual):
        steps.append(np.zeros_like(residual))
        return steps[-1]

    monkeypatch.setattr(_many_invariants, "_newton_step", standing_still)
    with pytest.raises(aidp.ConvergenceError, match="stalled"):
        _many_invariants.solve_large(np.array([[1.0, 2, 3, 4]]))
    assert len(steps) < 10


def test_the_hessian_is_the_squared_correlation():
    law = condition(independent_rows(TABLE), np.random.default_rng(0).uniform(0.5, 2, 30), 0)
    products = list(map(_many_invariants._hessian(law), np.eye(30)))
    assert_allclose(products, law.correlation() ** 2, atol=1e-13)


@pytest.mark.parametrize("own", [0, 1e-12, -1e-7, 0.01, -0.05])
def test_a_pivoted_cell_may_have_any_small_precision(own):
    rng = np.random.default_rng(0)
    rows, precisions = (TABLE * rng.uniform(1, 1.2, 30)).tocsr(), rng.uniform(1.5, 2, 30)
    precisions[[0, 5, 11, 28]] = own
    kernel = linalg.null_space(rows.toarray())
    core = kernel.T * precisions @ kernel
    expected = kernel @ np.linalg.inv(core) @ kernel.T
    law = condition(independent_rows(rows), precisions, max_rank=0)
    assert_allclose(law.correlation(), expected, atol=1e-13)
    assert_allclose(law.variances(), expected.diagonal(), atol=1e-13)
    assert_allclose(law.gram.project(np.eye(30)).T, expected * precisions, atol=1e-12)
    assert law.log_pdet(np.ones(30)) == pytest.approx(-np.linalg.slogdet(core)[1], abs=1e-12)


def test_the_preconditioner_inverts_the_hessian_of_rows_that_stand_alone():
    rng = np.random.default_rng(0)
    rows, precisions = (GROUPS * rng.uniform(1, 1.2, 60)).tocsr(), rng.uniform(1.5, 2, 60)
    precisions[::5] = np.linspace(-0.1, 0.01, 12)
    law = condition(independent_rows(rows), precisions, max_rank=0)
    solve = _many_invariants._preconditioner(law, law.variances() - 1)
    assert_allclose(list(map(solve, law.correlation() ** 2)), np.eye(60), atol=1e-12)
