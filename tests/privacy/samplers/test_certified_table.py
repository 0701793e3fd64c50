"""The certified tables against mpmath, driven by chosen bits. Nothing here is random."""

import io
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from functools import cache, partial
from types import SimpleNamespace

import flint
import mpmath
import numpy as np
import pytest

from aidp.privacy import GAUSSIAN, LAPLACE
from aidp.privacy.samplers._certified_table import (
    CertifiedTable,
    certified_table,
    table_length,
    table_step,
)

# A usual scale, one far below a count, and one whose step is a whole count.
CASES = [(law, scale) for law in (GAUSSIAN, LAPLACE) for scale in (10.3, 0.0012, 601.7)]
USUAL = [(GAUSSIAN, 10.3), (LAPLACE, 10.3)]


def threshold(table, j, bits):
    """⌊2^bits·P(|Z| > (j + ½)h)⌋."""
    with mpmath.workprec(bits + 64):
        x = (j + mpmath.mpf(0.5)) * table.step / table.scale
        tail = mpmath.erfc(x / mpmath.sqrt(2)) if table.law == GAUSSIAN else mpmath.exp(-x)
        return int(mpmath.ldexp(tail, bits))


@cache
def thresholds(law, scale):
    table = certified_table(law, scale)
    return np.array([threshold(table, j, 31) for j in range(int(table_length(law, scale)))])


def drive(table, values, prefixes, sign, further=()):
    """Measure with these first 31 bits of U and these further words, which must all be used."""
    words = np.append(2 * np.asarray(prefixes) + (np.asarray(sign) < 0), further)
    source = io.BytesIO(words.astype("<u4").tobytes())

    def read(size):
        chosen = source.read(size)
        assert len(chosen) == size
        return chosen

    noisy = table.measure(np.zeros(len(prefixes)) + values, read)
    assert not source.read()
    return noisy


def drive_one(table, value, sign, prefix, bits):
    further = [prefix >> shift & 2**32 - 1 for shift in range(bits - 63, -1, -32)]
    return drive(table, value, [prefix >> bits - 31], sign, further)[0]


@pytest.mark.parametrize(("law", "scale"), CASES)
def test_every_threshold_is_mpmaths(law, scale):
    assert certified_table(law, scale)._rising[::-1].tolist() == thresholds(law, scale).tolist()
    assert thresholds(law, scale)[-1] == 0


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("law", "scale"), CASES)
def test_the_size_changes_at_the_thresholds_and_nowhere_else(law, scale, sign):
    """The words on both sides of every threshold, and at both ends of every entry of the guide."""
    table, exact = certified_table(law, scale), thresholds(law, scale)
    firsts = np.arange(0, 2**31, 2**15)
    prefixes = np.concatenate([exact - 1, exact + 1, firsts, firsts + 2**15 - 1])
    prefixes = np.setdiff1d(prefixes, np.append(exact, -1))
    sizes = np.searchsorted(-exact, -prefixes)
    values = np.arange(len(prefixes))
    np.testing.assert_array_equal(
        drive(table, values, prefixes, sign), values + sign * sizes * table.step
    )


@pytest.mark.parametrize("bits", [63, 95, 191])
@pytest.mark.parametrize(("law", "scale"), CASES)
def test_a_tie_is_settled_by_the_first_bit_that_differs(law, scale, bits):
    """Near the end of the table many thresholds share their first 31 bits."""
    table, last = certified_table(law, scale), len(thresholds(law, scale)) - 1
    for j in (0, 1, 500, last - 200, last - 1, last, last + 20):
        edge = threshold(table, j, bits)
        for sign in (1, -1):
            assert drive_one(table, 7, sign, edge + 1, bits) == 7 + sign * j * table.step
            assert drive_one(table, 7, sign, edge - 1, bits) == 7 + sign * (j + 1) * table.step


@pytest.mark.parametrize(("law", "scale"), USUAL)
def test_every_threshold_ties_and_each_tie_gets_its_own_bits(law, scale):
    table = certified_table(law, scale)
    indices = np.flatnonzero(thresholds(law, scale) > 100)
    below, signs = indices % 2, np.where(indices % 3, 1, -1)
    edges = np.array([threshold(table, int(j), 63) for j in indices]) + 1 - 2 * below
    noisy = drive(table, indices, edges >> 32, signs, edges % 2**32)
    np.testing.assert_array_equal(noisy, indices + signs * (indices + below) * table.step)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("law", "reach"), [(GAUSSIAN, 12), (LAPLACE, 70)])
def test_neither_tail_ends_with_the_table(law, reach, sign):
    """Three words of zeros put U near 2⁻¹¹¹."""
    table, prefix = certified_table(law, 10.3), 2**16
    noise = sign * drive_one(table, 0, sign, prefix, 127)
    size = round(noise / table.step)
    assert threshold(table, size, 127) < prefix < threshold(table, size - 1, 127)
    assert noise == size * table.step > reach * 10.3


@pytest.mark.parametrize(("law", "scale"), USUAL)
def test_a_ball_too_wide_to_fix_a_threshold_is_computed_again(monkeypatch, law, scale):
    """The first balls fix no floor, and the next ones only some."""
    expected, real = thresholds(law, scale), flint.ctx
    before = real.prec
    monkeypatch.setattr(flint, "ctx", SimpleNamespace(workprec=lambda p: real.workprec(p // 4)))
    assert CertifiedTable(law, scale)._rising[::-1].tolist() == expected.tolist()
    assert real.prec == before


@pytest.mark.parametrize("value", [0.0, -0.0, -3.0, 2.0**47 + 1, 2.0**53 - 1, 1e300])
def test_the_result_is_the_exact_sum_rounded_once(value):
    """So two values whose sums agree give the same bytes, with or without a tie."""
    table = certified_table(GAUSSIAN, 10.3)
    for sign in (1, -1):
        for size in (0, 1, 96, 1001):
            expected = np.float64(int(value) + sign * size * Fraction(table.step)).tobytes()
            for bits in (31, 63):
                prefix = threshold(table, size, bits) + 1
                assert drive_one(table, value, sign, prefix, bits).tobytes() == expected


def test_noise_too_large_for_a_double_is_still_added_exactly(monkeypatch):
    table = certified_table(LAPLACE, 601.7)
    monkeypatch.setattr(CertifiedTable, "_settle", lambda *_: 2**53 + 1)
    assert drive(table, [-1, 1], [0, 0], 1).tolist() == [2**53, 2**53 + 2]


@pytest.mark.parametrize(("law", "variance"), [(GAUSSIAN, 1), (LAPLACE, 2)])
def test_the_step_divides_every_count_and_adds_under_a_millionth_of_the_variance(law, variance):
    scales = np.geomspace(1e-150, 1e9, 100_001)
    steps = table_step(law, scales)
    assert (np.frexp(steps)[0] == 0.5).all()
    assert steps.max() == 1
    added = (steps / scales) ** 2 / 12 / variance
    assert added.max() < 1e-6
    assert added[steps < 1].min() > 0.24e-6


@pytest.mark.parametrize(("law", "variance"), [(GAUSSIAN, 1), (LAPLACE, 2)])
def test_the_variance_of_the_table_is_that_of_the_rounded_law(law, variance):
    """E[K²] = Σ (2j + 1)·P(|K| > j). The first 63 bits of each threshold show h²/12 to 1%."""
    table = certified_table(law, 10.3)
    tails = table.thresholds(range(2 * len(table._rising)), 63)
    moment = math.ldexp(sum((2 * j + 1) * tail for j, tail in enumerate(tails)), -63)
    assert moment - variance * (10.3 / table.step) ** 2 == pytest.approx(1 / 12, rel=0.01)


@pytest.fixture
def hasty_threads():
    """Threads that take turns every few instructions, under a caller's own precision."""
    interval, precision = sys.getswitchinterval(), flint.ctx.prec
    sys.setswitchinterval(1e-6)
    flint.ctx.prec = 20
    with ThreadPoolExecutor(4) as pool:
        yield pool
    sys.setswitchinterval(interval)
    flint.ctx.prec = precision


def test_threads_get_right_thresholds_and_leave_the_callers_precision(hasty_threads):
    table = certified_table(GAUSSIAN, 10.3)
    expected = {bits: [threshold(table, j, bits) for j in range(200)] for bits in (31, 63, 95, 127)}
    for _ in range(20):
        found = hasty_threads.map(partial(table.thresholds, range(200)), expected)
        assert list(found) == list(expected.values())
        assert flint.ctx.prec == 20


def test_thresholds_are_right_though_other_code_lowers_the_precision_meanwhile():
    class Meddling(list):
        def __iter__(self):
            for j in super().__iter__():
                if interruptions and j == 50:
                    flint.ctx.prec = interruptions.pop()
                yield j

    table, interruptions = certified_table(GAUSSIAN, 10.3), [30, 8]
    found = table.thresholds(Meddling(range(100)), 31)
    assert not interruptions
    assert found == thresholds(GAUSSIAN, 10.3)[:100].tolist()
