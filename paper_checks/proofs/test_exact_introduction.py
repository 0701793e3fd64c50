"""Exact cases for the abstract and the introduction, and for the neighbours of section 2.1."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from paper_checks import exact, table1
from paper_checks.proofs.intervals import ball, normal_tail, true_delta

pytestmark = pytest.mark.exact

PROJECTED = exact.projector(table1.STATES)


def test_projection_keeps_a_guarantee_for_one_changed_count_but_a_move_costs_more(report):
    sigma, delta = ball(Fraction(3731, 1000)), ball(Fraction(1, 10**5))
    assert true_delta(1, 1, sigma) < delta
    moves = table1.moves(table1.STATE_SIZES)
    a = exact.a_m(exact.null_space(table1.STATES), PROJECTED, moves)
    assert a == 2  # as without projection
    low, high = Fraction(1465, 1000), Fraction(1475, 1000)
    assert true_delta(high, a, sigma) < delta < true_delta(low, a, sigma)
    report(epsilon=float(low + high) / 2)


def test_projected_noise_fills_the_set_and_has_the_papers_correlations(report):
    assert exact.rank(PROJECTED) == len(exact.null_space(table1.STATES))
    for state in table1.STATES > 0:
        block = PROJECTED[np.ix_(state, state)]
        assert (block / block[0, 0] == exact.intraclass(len(block))).all()
    report(rank=exact.rank(PROJECTED))


def test_with_inequalities_projection_does_land_on_the_boundary():
    # A count that comes out negative on the plane puts the nearest non-negative table on an edge.
    cell = table1.COUNTS.argmin()
    deviation = ball(Fraction(46041, 1000)) * ball(PROJECTED[cell, cell]).sqrt()
    chance = normal_tail(int(table1.COUNTS[cell]) / deviation)
    assert chance > 0.3


def test_theorem2_decides_a_plane_of_balanced_vectors_that_has_no_solution():
    rows = exact.rational([[1, 0, 1, 1], [0, 1, 1, -1]])
    # The slack of each entry is linear between the directions in which some entry is zero.
    for cell in rows.T:
        sizes = np.abs(exact.null_space(cell) @ rows)
        assert 2 * sizes.max() <= sizes.sum()
    # B₁ = I, and the two entries of L_F(C) add to ⟨FFᵀ, C⟩ = 2·tr C = 4, where 2 is needed.
    f = rows[:, 2:].T
    assert (f @ f.T == 2 * exact.identity(2)).all()


def margins(rows, columns):
    return np.vstack([table1.totals([columns] * rows), np.tile(np.eye(columns), rows)])


def test_with_unequal_sigma_another_solution_is_more_private_than_maximum_entropy(report):
    # Independent noise, conditioned on its sum, has the most entropy for its variances.
    w, ones = exact.rational([10, 10, 40, 40]), np.ones(4)
    widest = np.diag(w) - np.outer(w, w) / w.sum()
    rival = exact.rational([[9, -3, -3, -3], [-3, 9, -3, -3], [-3, -3, 24, -18], [-3, -3, -18, 24]])
    assert exact.is_psd(rival) and not np.any(rival.sum(axis=0))
    assert (rival.diagonal() == widest.diagonal()).all()
    # The certificate of that: its inverse on the plane of zero sums is diagonal there.
    assert (widest @ np.diag(1 / w) @ widest == widest).all()
    assert exact.determinant(rival[1:, 1:]) < exact.determinant(widest[1:, 1:])
    costs = [exact.a_m(exact.null_space(ones), each, table1.moves([4])) for each in (widest, rival)]
    assert costs == [Fraction(1, 5), Fraction(1, 6)]
    between = [exact.a_m(exact.null_space(ones), each, [1, 0, -1, 0]) for each in (widest, rival)]
    assert between[0] < between[1]
    report(widest=costs[0], rival=costs[1], before=between[0], after=between[1])


@pytest.mark.parametrize("columns", [2, 5, 30])
def test_the_margins_of_two_rows_need_equal_scales_in_every_column(columns):
    # Noise that keeps them is opposite in the two rows. Independent scales are almost never equal.
    upper, lower = np.hsplit(exact.null_space(margins(2, columns)), 2)
    assert len(upper) == columns - 1 and (upper == -lower).all()


def test_one_moved_record_can_keep_any_number_of_disjoint_totals():
    for sizes in (table1.STATE_SIZES, [2] * 50):
        rows, move = table1.totals(sizes), table1.moves(sizes)[0]
        assert exact.rank(rows) == len(sizes) and np.abs(move).sum() == 2
        assert not np.any(exact.rational(rows) @ exact.rational(move))


def test_overlapping_invariants_can_need_fewer_records_than_k_or_more():
    # Both margins of a 3 × 3 table: no two cells count alike, but two records can trade columns.
    rows = margins(3, 3)
    assert exact.rank(rows) == 5
    assert all((one != other).any() for one, other in combinations(rows.T, 2))
    assert not np.any(rows @ np.outer([1, -1, 0], [1, -1, 0]).ravel())
    # A count and a weighted total. Whole changes are multiples of this one, as it ends in 1.
    [change] = exact.null_space([[1, 1, 1], [0, 1, 7]])
    assert change.tolist() == [6, -7, 1]
