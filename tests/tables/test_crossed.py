"""Releases of areas crossed with attributes, against dense least squares."""

from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import aidp
from aidp.privacy.samplers._sampler import Sampler
from tests.effort import examples
from tests.tables.crossed import Table, tables

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
seeds = st.integers(0, 2**32)

TWO_WAY = Table(["A"], ["p"], [(a, p) for a in "012" for p in "xy"], ["A", "total:p"])


def release(table, counts, **options):
    usual = {"count": "n", "epsilon": 1, "delta": 1e-6, "seed": 0}
    return aidp.release(table.frame(counts), **table.options | usual | options)


def published(result, table, name):
    if name == table.marginals[-1]:
        return result.table
    return result.totals.filter(summary_level=name)


def sparse_counts(table, seed):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.choice([0.1, 2, 30], len(table.cells)))


@examples(25)
@given(tables(), seeds, st.sampled_from(["gaussian", "laplace"]))
def test_values_and_errors_are_those_of_dense_least_squares(table, seed, law):
    counts, rng = sparse_counts(table, seed), np.random.default_rng(seed)
    options = {"real": True, "noise": law}
    names = list(release(table, counts, **options).certificate["shares"])
    shares = {
        name: rng.uniform(0.1, 1) for name in names if name == names[-1] or rng.random() < 0.7
    }
    noises, measure = [], Sampler.measure

    def recorded(self, values, *arguments, **keywords):
        noisy = measure(self, values, *arguments, **keywords)
        noises.append(noisy - values)
        return noisy

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "measure", recorded)
        result = release(table, counts, shares=shares, **options)

    sigma = result.certificate["sigma"]
    assert list(sigma) == list(shares)
    covariance, pull = table.covariance(sigma), 0
    for (name, deviation), noise in zip(sigma.items(), noises, strict=True):
        nodes = len(table.matrix(name.split(":")[0]))  # which vary fastest in a measurement
        pull = pull + noise.reshape(-1, nodes).T.ravel() @ table.matrix(name) / deviation**2
    expected = counts + covariance @ pull
    for name in table.marginals:
        rows, matrix = published(result, table, name), table.matrix(name)
        assert rows.select(table.columns(name)).rows() == sorted(
            set(table.frame().select(table.columns(name)).rows())
        )
        assert_allclose(rows["n"], matrix @ expected, atol=1e-8)
        variances = np.diag(matrix @ covariance @ matrix.T)
        assert_allclose(rows["std_error"] ** 2, variances, rtol=1e-9, atol=1e-8)
        if error := result.certificate["error"].get(name):
            assert error["nodes"] == len(matrix)
            assert_allclose(
                [error["rms"] ** 2, error["max"] ** 2],
                [variances.mean(), variances.max()],
                rtol=1e-9,
                atol=1e-8,
            )


@examples(25)
@given(tables(invariants=(1, 1)), seeds)
def test_the_papers_mechanism_is_the_intraclass_law_under_each_total(table, seed):
    result = release(table, sparse_counts(table, seed), real=True, mechanism="paper")
    (sigma,) = result.certificate["sigma"].values()
    sizes = table.constraints.sum(axis=1)
    together = table.constraints.T @ table.constraints
    n = sizes @ table.constraints
    covariance = sigma**2 * (np.diag(n) - together) / np.maximum(n - 1, 1)
    for name in table.marginals:
        matrix = table.matrix(name)
        variances = np.diag(matrix @ covariance @ matrix.T)
        assert_allclose(published(result, table, name)["std_error"] ** 2, variances, atol=1e-8)


@examples(25)
@given(
    tables(invariants=(1, 2), attributes=(1, 3)), seeds, st.booleans(), st.sampled_from([0, 10**10])
)
def test_whole_numbers_add_up_and_keep_the_invariants(table, seed, nonnegative, large):
    counts = sparse_counts(table, seed)
    counts[counts > 20] += large
    result = release(table, counts, nonnegative=nonnegative, seed=seed)
    values = result.table["n"].to_numpy()
    assert values.dtype == np.int64
    assert_array_equal(table.constraints @ values, table.constraints @ counts)
    assert not nonnegative or values.min() >= 0
    for name in table.marginals:
        rows, matrix = published(result, table, name), table.matrix(name)
        assert_array_equal(rows["n"], matrix @ values)
        exact = rows["std_error"].to_numpy() == 0
        assert_array_equal((matrix @ values)[exact], (matrix @ counts)[exact])


@examples(25)
@given(tables(invariants=(1, 4), attributes=(1, 3)), seeds)
def test_nonnegative_real_values_keep_any_invariants(table, seed):
    counts = sparse_counts(table, seed)
    values = release(table, counts, real=True, nonnegative=True, seed=seed).table["n"].to_numpy()
    assert values.min() >= 0
    assert_allclose(table.constraints @ values, table.constraints @ counts, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_the_nonnegative_table_is_the_nearest_one(seed, monkeypatch):
    import cvxpy

    for name, value in {"_NEAR": 1e-9, "_STALLED": np.inf, "_MOST_SWEEPS": 1000}.items():
        monkeypatch.setattr(f"aidp.tables.estimating._nonnegative.{name}", value)
    table = Table(["A"], ["p"], [(a, p) for a in "012345" for p in "wxyz"], ["A", "total:p"])
    counts = sparse_counts(table, seed)
    plain, clipped = (
        release(table, counts, real=True, seed=seed, nonnegative=n).table["n"].to_numpy()
        for n in (False, True)
    )
    x = cvxpy.Variable(len(counts), nonneg=True)
    kept = [table.constraints @ x == table.constraints @ counts]
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x - plain)), kept).solve("CLARABEL")
    assert plain.min() < 0
    assert_allclose(clipped, x.value, atol=1e-3)


@examples(15)
@given(tables(invariants=(1, 2), most_cells=16), seeds)
def test_disclosed_cells_are_those_that_linear_programs_pin(table, seed):
    counts = np.random.default_rng(seed).poisson(0.6, len(table.cells))
    totals, pinned = table.constraints @ counts, 0
    for cell in np.eye(len(counts)):
        low, high = (
            optimize.linprog(c, A_eq=table.constraints, b_eq=totals).fun for c in (cell, -cell)
        )
        pinned += -high - low < 0.5
    assert release(table, counts).certificate["disclosed_cells"] == pinned


def test_a_missing_combination_is_a_zero():
    full = TWO_WAY.frame([5, 0, 0, 7, 30, 2])
    options = TWO_WAY.options | {"count": "n", "epsilon": 1, "delta": 1e-6, "seed": 1}
    whole, sparse = (
        aidp.release(f, **options) for f in (full, full.filter(pl.col("n") > 0).reverse())
    )
    assert whole.table.equals(sparse.table) and whole.totals.equals(sparse.totals)
    assert whole.certificate == sparse.certificate


def test_names_are_loose_and_a_column_wins_over_its_colons():
    frame = TWO_WAY.frame([5, 1, 1, 7, 30, 2]).rename({"A": "time:day"})
    options = {"count": "n", "levels": "time:day", "by": "p", "epsilon": 1, "delta": 1e-6}
    certificate = aidp.release(frame, **options, invariant=["P", "total", "time:day"]).certificate
    assert certificate["invariant"] == ["total:p", "time:day"]
    assert list(certificate["shares"]) == ["time:day:p"]
    assert (certificate["by"], certificate["neighbours"]) == (["p"], "swap")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"neighbours": "move"}, "would be hollow"),
        ({"mechanism": "paper"}, "nested totals only"),
        ({"invariant": "A:p"}, "every cell would be published exactly"),
        ({"invariant": "A:age"}, "one of 'total', 'A', 'p', or several"),
        ({"invariant": []}, "invariant must be one of"),
        ({"by": ["p", "q"], "invariant": ["A", "p", "q"]}, "two such at most.*--real"),
        ({"by": list("abcdefgh"), "invariant": "A"}, "512 marginals.*leave out 1 of"),
        ({"levels": ["A", "A:p"], "invariant": "A"}, "would name two marginals"),
        ({"shares": {"A": 1, "A:p": 1}}, "'A' follows from the other totals"),
        ({"shares": {"A:p": 1, "p:A": 1}}, "named twice"),
        ({"invariant": "total", "shares": {"A": 1}}, "0 for any but the cells"),
        ({"invariant": "total", "shares": [1]}, "one number for each marginal"),
    ],
)
def test_bad_choices_are_named(changes, message):
    with pytest.raises(aidp.InputError, match=message):
        release(TWO_WAY, [1] * 6, **changes)


def test_too_many_marginal_counts_are_refused(monkeypatch):
    monkeypatch.setattr("aidp.tables.model.limits.MAX_MARGINAL_COUNTS", 11)
    with pytest.raises(aidp.InputError, match=r"12 counts.*leave out an attribute"):
        release(TWO_WAY, [1] * 6)


def test_a_huge_root_does_not_loosen_the_invariants_of_another():
    cells = list(product("01", "0123", "xyz", "xyz"))
    table = Table(["A", "B"], ["p", "q"], cells, ["B:p", "B:q", "A:p:q"])
    counts = np.random.default_rng(0).integers(0, 4, len(cells))
    counts[0] = 10**12
    values = release(table, counts, real=True, nonnegative=True).table["n"].to_numpy()
    missed = np.abs(table.constraints @ (values - counts))
    assert missed[table.constraints[:, :36].sum(axis=1) == 0].max() < 1e-11
    assert missed.max() < 0.01


def test_a_tiny_share_cannot_push_the_cells_beyond_whole_numbers():
    shares = {"A": 1, "A:p": 1e-9}
    with pytest.raises(aidp.InputError, match="beyond the limit"):
        release(TWO_WAY, [1] * 6, invariant="total", epsilon=1e-10, delta=0, shares=shares)
