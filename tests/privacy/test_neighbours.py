"""Each kind of neighbour against a list of all the pairs of small databases."""

from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
from scipy import linalg, sparse

import aidp
from aidp.privacy import _costs, _neighbours, gaussian_delta, sensitivity


def totals(shape, *margins):
    """Fix the marginal on each tuple of axes of a table."""
    keys = list(np.ndindex(shape))
    labels = [[str([key[axis] for axis in axes]) for key in keys] for axes in margins]
    return sparse.vstack(list(map(aidp.group_constraints, labels))).toarray()


def neighbours_by_listing(constraints, kind):
    """Pair all databases of two people, each a cell, that publish the same invariants."""
    counts_as = [tuple(Fraction(str(entry)) for entry in column) for column in constraints.T]
    by_invariants = {}
    for people in product(range(len(counts_as)), repeat=2):
        published = tuple(map(sum, zip(*(counts_as[cell] for cell in people), strict=True)))
        by_invariants.setdefault(published, []).append(people)
    differences = set()
    for databases in by_invariants.values():
        for before, after in combinations_with_replacement(databases, 2):
            changed = sum(old != new for old, new in zip(before, after, strict=True))
            all_alike = len({counts_as[cell] for cell in before + after}) == 1
            if changed == 1 or (kind == "swap" and changed == 2 and not all_alike):
                tables = [np.bincount(each, minlength=len(counts_as)) for each in (before, after)]
                differences.add(tuple(tables[1] - tables[0]))
    return np.array(list(differences), dtype=float)


def largest_distance(covariance, differences):
    inverse = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
    return np.sqrt(np.vecdot(differences @ inverse, differences).max())


def random_covariance(constraints, rng):
    kernel = linalg.null_space(constraints)
    factor = kernel @ rng.standard_normal((kernel.shape[1], 40))
    return factor @ factor.T


def assert_worst(found, covariance, differences):
    worst = largest_distance(covariance, differences)
    assert worst <= found <= worst * (1 + 1e-9)


WITH_MOVES = {
    "one total": np.ones((1, 5)),
    "nested totals": totals((2, 2, 3), (0,), (0, 1)),
    "state and age totals": totals((3, 3, 2), (0,), (1,)),
    "a missing combination": totals((3, 3, 2), (0,), (1,))[:, 2:],
    "two totals that share cells, and free cells": np.repeat([[1, 1, 0, 0], [1, 0, 1, 0]], 2, 1),
    "a head count and a sum of ages": np.repeat([[1, 1, 1], [20, 30, 40]], [3, 2, 3], 1),
    "weights that add up only in decimals": np.repeat([[0.1, 0.2, 0.4, 0.5]], 2, 1),
    "two balances": np.repeat([[1, -1, 0, 0], [0, 0, 1, -1]], 2, 1),
}
WITHOUT_MOVES = {
    "both margins": totals((3, 4), (0,), (1,)),
    "three margins": totals((2, 3, 2), (0,), (1,), (2,)),
    "district and region by sex": totals((2, 3, 3), (0, 1), (0, 2)),
    "evenly spaced weights": np.arange(3.0, 9)[None],
}
INVARIANTS = WITH_MOVES | WITHOUT_MOVES


@pytest.mark.parametrize(
    ("name", "kind"), [*product(WITH_MOVES, ["move"]), *product(INVARIANTS, ["swap"])]
)
def test_the_cost_is_that_of_the_worst_pair_of_databases(name, kind):
    rows, rng = INVARIANTS[name], np.random.default_rng(0)
    differences = neighbours_by_listing(rows, kind)
    for _ in range(3):
        noise = aidp.max_entropy(rows, rng.uniform(1, 1.5, rows.shape[1]))
        assert_worst(noise.mu(kind), noise.covariance(), differences)
        assert_worst(noise.mu(differences), noise.covariance(), differences)
        for covariance in noise.covariance(), random_covariance(rows, rng):
            assert_worst(sensitivity(covariance, rows, neighbours=kind), covariance, differences)


@pytest.mark.parametrize("shape", [(3, 4), (4, 3)])
def test_an_exchange_is_any_change_of_two_records_that_keeps_both_margins(shape):
    rows, rng = totals(shape, (0,), (1,)), np.random.default_rng(0)
    differences, exchange = neighbours_by_listing(rows, "swap"), aidp.Exchange(shape)
    noise, covariance = (
        aidp.max_entropy(rows, rng.uniform(1, 1.5, 12)),
        random_covariance(rows, rng),
    )
    assert_worst(noise.mu(exchange), noise.covariance(), differences)
    assert_worst(sensitivity(covariance, rows, neighbours=exchange), covariance, differences)


def test_two_people_of_different_ages_who_trade_states_stay_within_the_budget():
    rows = INVARIANTS["state and age totals"]
    noise = aidp.gaussian_mechanism(
        rows, epsilon=1, delta=1e-6, neighbours="swap", profile=np.tile([1, 3], 9)
    )
    mu = largest_distance(noise.covariance(), neighbours_by_listing(rows, "swap"))
    assert 0.999e-6 < gaussian_delta(epsilon=1, mu=mu) <= 1e-6


def test_a_dominant_cell_of_negative_precision():
    rows, sigma = np.arange(3.0, 9)[None], [1, 1, 4.5, 1, 1, 1]
    noise = aidp.max_entropy(rows, sigma)
    assert_worst(noise.mu("swap"), noise.covariance(), neighbours_by_listing(rows, "swap"))


@pytest.mark.parametrize(
    ("module", "limit"), [(_neighbours, "MAX_SEARCHED_GROUPS"), (_costs, "MAX_SEARCHED_TRADES")]
)
@pytest.mark.parametrize("name", INVARIANTS)
def test_beyond_the_search_the_bound_is_never_below_the_worst_pair(
    name, module, limit, monkeypatch
):
    monkeypatch.setattr(module, limit, 3)
    rows, rng = INVARIANTS[name], np.random.default_rng(1)
    differences = neighbours_by_listing(rows, "swap")
    for cell in range(0, rows.shape[1], 2):
        sigma = rng.uniform(1, 1.2, rows.shape[1])
        sigma[cell] /= 2
        noise = aidp.max_entropy(rows, sigma)
        worst = largest_distance(noise.covariance(), differences)
        assert worst <= noise.mu("swap") < 2 * worst
    for covariance in noise.covariance(), random_covariance(rows, rng):
        worst = largest_distance(covariance, differences)
        assert worst <= sensitivity(covariance, rows, neighbours="swap")


@pytest.mark.parametrize("shape", [(20, 10), (200, 24)])
def test_a_table_with_equal_noise_pays_for_an_exchange_and_no_more(shape):
    noise = aidp.max_entropy(aidp.margin_constraints(shape), 1)
    assert noise.mu("swap") == pytest.approx(noise.mu(aidp.Exchange(shape)), rel=1e-12)


def test_many_nested_totals_need_no_search():
    labels = np.arange(8000) // 4
    rows = sparse.vstack([aidp.group_constraints(labels), aidp.group_constraints(labels // 10)])
    noise = aidp.max_entropy(rows, 1 + labels)
    assert noise.mu("swap") ** 2 == pytest.approx(1.5 * (1 + 1 / 4))


def test_noise_that_hides_every_move_but_not_a_trade_is_refused():
    rows = INVARIANTS["state and age totals"]
    covariance = np.kron(np.eye(9), [[1, -1], [-1, 1]])
    assert sensitivity(covariance, rows) == pytest.approx(1)
    with pytest.raises(aidp.InputError, match="no finite privacy guarantee"):
        sensitivity(covariance, rows, neighbours="swap")


def test_beyond_the_search_the_noise_must_hide_all_that_keeps_the_invariants(monkeypatch):
    """Ten records of weight 1 can offset one of weight 10, but that is no swap."""
    rows = linalg.block_diag(totals((3, 3, 2), (0,), (1,)), np.repeat([[1, 10, 100]], 2, 1))
    differences = neighbours_by_listing(rows, "swap")
    covariance = differences.T @ differences
    assert_worst(sensitivity(covariance, rows, neighbours="swap"), covariance, differences)
    monkeypatch.setattr(_neighbours, "MAX_SEARCHED_GROUPS", 3)
    with pytest.raises(aidp.InputError, match="could not be shown to hold every difference"):
        sensitivity(covariance, rows, neighbours="swap")


@pytest.mark.parametrize("side", [3, 12])
def test_invariants_that_no_two_records_can_keep_are_refused(side):
    noise = aidp.max_entropy(totals((side,) * 3, (0, 1), (0, 2), (1, 2)), 1)
    with pytest.raises(aidp.InputError, match=r"found no swap .* cell 0"):
        noise.mu("swap")
