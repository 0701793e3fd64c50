"""The samplers, against the distribution functions of their laws."""

import math
import multiprocessing
import os
import threading
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
from opendp import mod
from scipy import stats

import aidp
from aidp._locks import PROCESS_SETTINGS
from aidp.privacy import GAUSSIAN, LAPLACE, LAWS, gaussian_delta
from aidp.privacy.samplers import _opendp, _sampler
from aidp.privacy.samplers._sampler import Sampler

STANDARD = {GAUSSIAN: stats.norm(), LAPLACE: stats.laplace(scale=math.sqrt(0.5))}
KINDS = [("opendp", None), ("fast", None), (None, 0)]


def ignore(_):
    pass


def test_the_discrete_gaussian_needs_its_allowance_and_no_more():
    """On a coarse grid, the continuous curve fails at the full variance and holds at 64 less."""
    scale, shift, points = 20.0, 4, np.arange(-600, 601)
    first, second = (np.exp(-((points - mean) ** 2) / (2 * scale**2)) for mean in (0, shift))
    excess = []
    for epsilon in np.linspace(0.1, 1, 37):
        delta = np.maximum(first - np.exp(epsilon) * second, 0).sum() / first.sum()
        assert delta < gaussian_delta(epsilon=epsilon, mu=shift / math.sqrt(scale**2 - 64))
        excess.append(delta / gaussian_delta(epsilon=epsilon, mu=shift / scale))
    assert max(excess) > 1


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize(("name", "seed"), KINDS)
def test_each_value_gets_noise_of_its_own_scale(name, seed, law):
    """False alarm 2e-9 for each case."""
    values, variances = np.arange(5000.0), np.tile([49, 1e-4], 2500)
    done = []
    noisy = Sampler(name, seed).measure(values, variances, -40, done.append, law=law)
    standard = (noisy - values) / np.sqrt(variances)
    assert stats.kstest(standard[::2], STANDARD[law].cdf).pvalue > 1e-9
    assert stats.kstest(standard[1::2], STANDARD[law].cdf).pvalue > 1e-9
    assert sum(done) == values.size


@pytest.mark.parametrize("seed", [None, 0])
def test_uniforms_are_uniform(seed):
    """False alarm 1e-9."""
    assert stats.kstest(Sampler(None, seed).uniforms(5000), "uniform").pvalue > 1e-9


def test_the_default_is_exact_and_a_seed_is_named():
    assert Sampler(None, None).name == "exact"
    assert Sampler(None, 0).name == Sampler("fast", 0).name == "seeded"


def test_each_stream_of_a_seed_repeats_and_differs_from_the_others():
    streams = [(), (0,), (1,), (0, 0), (0, 1)]
    first, again = ([Sampler(None, 7, stream=s).uniforms(1)[0] for s in streams] for _ in "ab")
    assert first == again
    assert len(set(first)) == len(streams)


@pytest.mark.parametrize("name", ["exact", "opendp"])
def test_an_exact_sampler_cannot_be_seeded(name):
    with pytest.raises(aidp.InputError, match=f"the {name} sampler cannot be seeded"):
        Sampler(name, 0)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_the_fast_samplers_tails_do_not_end(monkeypatch, law):
    """At ε = 200 a move shifts a value by 11σ, further than one word of bits can reach."""
    words = iter([0] * 10 + [2**62])
    monkeypatch.setattr("ssl.RAND_bytes", lambda size: next(words).to_bytes(size, "little"))
    noisy = Sampler("fast", None).measure(np.array([5.0]), np.array(4.0), 0, ignore, law=law)
    assert noisy[0] == pytest.approx(5 + 2 * STANDARD[law].isf(2.0**-200 / 4), rel=1e-12)


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_drawing_the_tails_again_keeps_the_law(monkeypatch, law):
    """Half of the values are drawn again, over several batches. False alarm 1e-6."""
    monkeypatch.setattr("aidp.privacy.samplers._floats._TAIL", 0.5)
    monkeypatch.setattr("aidp.privacy.samplers._floats._BATCH", 1000)
    values = np.arange(10_000.0)
    noisy = Sampler(None, 0).measure(values, np.array(9.0), 0, ignore, law=law)
    assert stats.kstest((noisy - values) / 3, STANDARD[law].cdf).pvalue > 1e-6


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_opendps_measurements_lie_on_the_grid_and_leave_its_flags_as_they_were(law):
    features, sampler = set(mod.GLOBAL_FEATURES), Sampler("exact", None)
    noisy = sampler.measure(np.full(200, 0.3), np.array(100.0), -2, ignore, law=law)
    assert set(noisy % 1) == {0, 0.25, 0.5, 0.75}
    assert sampler.used == {"opendp"}
    assert features == mod.GLOBAL_FEATURES


def noise_of_zeros(name, variances, size=None, **options):
    sampler, done = Sampler(name, None), []
    values = np.zeros(size or len(variances))
    noise = sampler.measure(values, np.array(variances), -32, done.append, **options)
    assert sum(done) == values.size
    return noise, sampler.used


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
def test_tables_have_opendps_law(law):
    """The scale is compared apart, since the first test is slow to see it. False alarm 1e-8."""
    table, used = noise_of_zeros("exact", 106.0, 10**6, law=law, whole=True)
    assert used == {"table"}
    opendp, used = noise_of_zeros("opendp", 106.0, 30_000, law=law, whole=True)
    assert used == {"opendp"}
    assert stats.ks_2samp(table, opendp).pvalue > 1e-9
    assert stats.ttest_ind(np.abs(table), np.abs(opendp)).pvalue > 1e-9
    assert abs(np.mean(table**2) - 106) < 6 * np.std(table**2) / 1000
    # Batches of 2¹⁵ values must not share their bits.
    for lag in (1, 2**15):
        assert abs(np.corrcoef(table[lag:], table[:-lag])[0, 1]) < 6.2 / 1000


@pytest.mark.parametrize(
    ("variances", "size", "whole", "used"),
    [
        (100, 3, True, {"table"}),
        (100, 3, False, {"opendp"}),
        ([4, 100, 4], 3, True, {"table"}),
        (1e12, 3, True, {"opendp"}),
        ([1e12, 100, 1e12], 3, True, {"table", "opendp"}),
        # A table of 68,751 thresholds is worth making for many values, and not for few.
        (1.21e8, 100, True, {"opendp"}),
        (1.21e8, 10_000, True, {"table"}),
        (np.linspace(1, 2, 60), 60, True, {"opendp"}),
    ],
)
def test_the_scales_and_the_promise_choose_the_sampler(variances, size, whole, used):
    assert noise_of_zeros("exact", variances, size, whole=whole)[1] == used


def test_a_mixture_of_scales_gives_each_value_its_own():
    """Two tables, many scales that share a weighting, and one too large. False alarm 4e-9."""
    rng = np.random.default_rng(0)
    kinds = rng.integers(4, size=8000)
    many = rng.choice(np.geomspace(1e-6, 1e12, 70), kinds.size)
    variances = np.choose(kinds, [9, 2500, many, 1e36])
    values, sampler = rng.integers(10**6, size=kinds.size).astype(float), Sampler("exact", None)
    noisy = sampler.measure(values, variances, -44, ignore, whole=True)
    standard = (noisy - values) / np.sqrt(variances)
    for kind in range(4):
        assert stats.kstest(standard[kinds == kind], "norm").pvalue > 1e-9
    assert sampler.used == {"table", "opendp"}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize("whole", [True, False])
@pytest.mark.parametrize("name", ["exact", "opendp"])
@pytest.mark.parametrize(
    "choices", [[3], [2**40], [3, 5], [3, 2**20, 2**40], [3, 2**40, *range(2**20, 2**20 + 70)]]
)
def test_every_value_reaches_a_sampler_of_its_own_law_and_scale(
    monkeypatch, choices, name, whole, law
):
    """Each stand-in adds its scale, so the result is known exactly."""

    def table(given_law, scale):
        assert (given_law, whole, name) == (law, True, "exact")
        return SimpleNamespace(measure=lambda values, _: values + scale)

    def mechanism(given_law, scale, size, grid):
        assert given_law == law
        assert grid == -9 or (grid is None and whole and scale == 2**56)
        return lambda values: values + np.full(size, scale)

    monkeypatch.setattr(_sampler, "certified_table", table)
    monkeypatch.setattr(_opendp, "opendp_measurement", mechanism)
    scales = np.random.default_rng(0).choice(choices, 40_000).astype(float)
    values, done = np.arange(40_000.0), []
    variances = scales**2 * {GAUSSIAN: 1, LAPLACE: 2}[law]
    noise = Sampler(name, None).measure(values, variances, -9, done.append, law=law, whole=whole)
    noise -= values
    assert (scales <= noise).all()
    assert (noise <= scales * (1 + 2.0**-24)).all()
    assert sum(done) == values.size


def test_many_scales_share_one_mechanism(monkeypatch):
    built, build = [], _opendp.opendp_measurement
    monkeypatch.setattr(
        _opendp, "opendp_measurement", lambda *args: built.append(args) or build(*args)
    )
    noise_of_zeros("exact", np.linspace(1e12, 2e12, 100), whole=True)
    assert built == [(GAUSSIAN, 2**56, 100, None)]


@pytest.mark.parametrize(
    ("law", "measure", "cost"),
    [(GAUSSIAN, "ZeroConcentratedDivergence", 9 / 32), (LAPLACE, "MaxDivergence", 3 / 4)],
)
def test_opendp_charges_its_mechanisms_what_the_continuous_laws_cost(law, measure, cost):
    mechanism = _opendp.opendp_measurement(law, 4.0, 5, -50)
    assert str(mechanism.output_measure) == measure
    assert mechanism.map(3.0) == pytest.approx(cost, rel=1e-12)


def test_weighting_rounds_the_weight_down_and_the_exact_sum_once(monkeypatch):
    """Moving a value by one and its draw by one weight must leave no trace."""
    scales, rng = np.geomspace(1e-2, 2**32, 200), np.random.default_rng(0)
    weights = np.array([int(Fraction(2.0**56 / scale)) for scale in scales])
    values, draws = rng.integers(-3, 3, 200), rng.integers(2**56, size=200)

    def measured(values, draws):
        def stand_in(zeros, shared, law, grid, advance):
            assert (set(zeros), set(shared), law, grid) == ({0}, {2**56}, GAUSSIAN, None)
            return draws

        monkeypatch.setattr(_opendp, "measure_with_opendp", stand_in)
        return _opendp.measure_by_weighting(values.astype(float), scales, ignore)

    exact = [
        int(x) + Fraction(int(n), int(c)) for x, n, c in zip(values, draws, weights, strict=True)
    ]
    assert measured(values, draws).tolist() == list(map(float, exact))
    assert measured(values + 1, draws - weights).tolist() == list(map(float, exact))


@pytest.mark.parametrize("name", ["exact", "opendp", "fast"])
@pytest.mark.parametrize("variance", [0, -1, 1e-310, np.nan, np.inf])
def test_a_variance_that_could_leave_a_value_bare_is_refused(name, variance):
    with pytest.raises(aidp.InputError, match="finite variances above"):
        noise_of_zeros(name, [1, variance], whole=True)


@pytest.mark.parametrize("value", [0.5, np.nan, np.inf])
def test_a_broken_promise_of_whole_values_is_refused(value):
    values = np.append(np.zeros(40_000), value)
    with pytest.raises(aidp.InputError, match="promised whole numbers"):
        Sampler("exact", None).measure(values, np.array(1.0), -32, ignore, whole=True)


SHARED = {name: Sampler(name, None) for name in ("exact", "opendp", "fast")}


def draw_from_shared(_=None):
    return [
        sampler.measure(np.zeros(20), np.array(100.0), -32, ignore, whole=True).tobytes()
        for sampler in SHARED.values()
    ] + [SHARED["exact"].uniforms(3).tobytes()]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this platform cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_forked_workers_finish_and_share_no_noise():
    """The parent has used every sampler, and another thread is in OpenDP's flags at the fork."""
    draws = draw_from_shared()
    PROCESS_SETTINGS.acquire()
    threading.Timer(0.2, PROCESS_SETTINGS.release).start()
    with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
        for child in pool.map_async(draw_from_shared, range(3), chunksize=1).get(timeout=60):
            draws += child
    draws += draw_from_shared()
    assert len(set(draws)) == len(draws) == 20
