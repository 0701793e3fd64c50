"""The audit against mechanisms whose true ε is known, and its bounds. Every test is seeded."""

import math

import numpy as np
import pytest
from scipy import stats

from aidp import InputError
from aidp.privacy import audit
from aidp.privacy.auditing import Exceedances
from experiments.benchmarks.timing import peak_bytes

FIRST, SECOND = np.array([7.0, 3.0, 5.0]), np.array([6.0, 4.0, 5.0])


def gaussian(sigma):
    return lambda data, size, rng: data + sigma * rng.standard_normal((size, data.size))


def gaussian_delta(epsilon, mu):
    return stats.norm.cdf(mu / 2 - epsilon / mu) - np.exp(epsilon) * stats.norm.cdf(
        -mu / 2 - epsilon / mu
    )


def run(mechanism, first=FIRST, second=SECOND, **options):
    defaults = {"epsilon": 1, "delta": 0.01, "samples": 20_000, "rng": 0}
    return audit(mechanism, first, second, **defaults | options)


def test_the_bound_is_just_below_the_true_epsilon():
    result = run(gaussian(math.sqrt(2)), delta=gaussian_delta(1, mu=1), samples=100_000)
    assert 0.9 < result.epsilon_bound <= 1
    assert (result.verdict, result.violation_found) == ("none found", False)


def test_too_little_noise_is_a_violation():
    result = run(gaussian(0.85 * math.sqrt(2)), delta=gaussian_delta(1, mu=1))
    assert (result.verdict, result.violation_found) == ("violation found", True)


def test_a_bound_equal_to_the_claim_is_no_violation():
    bound = run(gaussian(0.5), samples=1000).epsilon_bound
    assert not run(gaussian(0.5), samples=1000, epsilon=bound).violation_found


def test_the_result_repeats_its_settings_and_follows_the_seed():
    first, again, other = (
        run(gaussian(1), epsilon=2, samples=2000, confidence=0.9, rng=seed) for seed in (1, 1, 2)
    )
    assert (first.epsilon, first.delta, first.confidence) == (2, 0.01, 0.9)
    assert first == again != other
    assert repr(first).endswith(f"statistic={first.statistic!r})")


def test_more_confidence_lowers_the_bound():
    bold, careful = (run(gaussian(1), confidence=c).epsilon_bound for c in (0.5, 1 - 1e-9))
    assert careful < bold


def test_false_alarms_are_no_more_frequent_than_stated():
    # Laplace noise is the hardest case: many events sit exactly on its guarantee. A correct
    # audit raises more alarms than allowed here with probability below 1e-3.
    def laplace(data, size, rng):
        return data + rng.laplace(size=(size, 1))

    trials, error = 100, 0.4
    alarms = sum(
        run(laplace, [0], [1], delta=0, samples=200, confidence=1 - error, rng=seed).violation_found
        for seed in range(trials)
    )
    assert 0 < alarms <= stats.binom.isf(1e-3, trials, error)


def test_a_leak_in_the_first_two_stages_alone_never_reaches_the_bound():
    asked = []

    def reformed(data, size, rng):
        asked.append(size)
        return np.tile(data if len(asked) <= 5 else FIRST, (size, 1))

    assert run(reformed, samples=1000).epsilon_bound == 0
    assert asked == [2, 100, 100, 400, 400, 1000, 1000]


def test_the_last_batch_stops_at_the_samples_asked_for(monkeypatch):
    monkeypatch.setattr("aidp.privacy.auditing._BATCH_VALUES", 3 * 70)
    asked = []

    def counted(data, size, rng):
        asked.append(size)
        return gaussian(1)(data, size, rng)

    run(counted, samples=100)
    assert asked == [2, 10, 10, 40, 40, 70, 70, 30, 30]


def test_no_noise_gives_the_largest_bound_that_the_samples_allow():
    floor = 0.005 ** (1 / 1000)
    result = run(lambda data, size, rng: np.tile(data, (size, 1)), samples=1000)
    assert result.epsilon_bound == pytest.approx(math.log((floor - 0.01) / (1 - floor)))


@pytest.mark.parametrize("delta", [0, 0.01, 0.5])
def test_an_epsilon_beyond_the_reach_of_the_samples_is_inconclusive(delta):
    def bare(data, size, rng):
        return np.tile(data, (size, 1))

    floor = 0.005 ** (1 / 1000)
    reach = math.log((floor - delta) / (1 - floor))
    verdicts = [
        run(mechanism, samples=1000, delta=delta, epsilon=reach + excess).verdict
        for mechanism in (bare, gaussian(100))
        for excess in (-1e-6, 1e-6)
    ]
    assert verdicts == ["violation found", "inconclusive", "none found", "inconclusive"]


def test_a_delta_that_no_event_could_be_shown_to_exceed_is_inconclusive():
    assert run(gaussian(1e-9), samples=100, delta=0.99).verdict == "inconclusive"


@pytest.mark.parametrize("shape", [(), (1,), (7,), (2, 4)])
def test_a_release_may_have_any_shape(shape):
    """Together the entries say as much as one measurement of the first cell, with μ = 1."""

    def copies(data, size, rng):
        return data[0] + math.sqrt(math.prod(shape)) * rng.standard_normal((size, *shape))

    assert 0.85 < run(copies, delta=gaussian_delta(1, mu=1), samples=50_000).epsilon_bound <= 1


@pytest.mark.parametrize(("sigma", "verdict"), [(0, "violation found"), (50, "none found")])
def test_one_leaking_entry_is_found_in_a_long_release(sigma, verdict):
    def padded(data, size, rng):
        releases = rng.standard_normal((size, 3000))
        releases[:, 1234] = data[0] + sigma * releases[:, 1234]
        return releases

    assert run(padded, samples=1000).verdict == verdict


def test_the_mechanism_gets_a_table_in_its_shape():
    def row_totals(data, size, rng):
        return data.sum(axis=1) + rng.normal(0, 0.1, (size, 2))

    table = np.array([[5, 1, 2], [3, 4, 4]])
    assert run(row_totals, table, [[6, 1, 2], [2, 4, 4]]).violation_found
    assert not run(row_totals, table, [[6, 0, 2], [3, 4, 4]]).violation_found


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_a_barely_tilted_noiseless_direction_is_found(unit):
    null = np.array([1, 1 + 1e-4, 1])
    projector = np.eye(3) - np.outer(null, null) / (null @ null)

    def tilted(data, size, rng):
        return data + 10 * unit * rng.standard_normal((size, 3)) @ projector

    result = run(tilted, unit * FIRST, unit * SECOND)
    assert result.epsilon_bound > 8
    assert result.statistic == "linear"


def test_an_invariant_and_a_loud_cell_do_not_blunt_the_audit():
    def centred(data, size, rng):
        noise = rng.standard_normal((size, 2))
        return data + noise @ [[1, -1, 0], [0, 0, 1e9]]

    result = run(centred, FIRST + 1e6, SECOND + 1e6, delta=gaussian_delta(1, mu=1), samples=10**5)
    assert 0.9 < result.epsilon_bound <= 1


def test_a_correlation_that_depends_on_the_data_is_found():
    def leaky(data, size, rng):
        noise = rng.standard_normal((size, 3))
        noise[:, 2] += (3 if data[0] == 7 else -3) * noise[:, 1]
        return data + 100 * noise

    result = run(leaky)
    assert (result.violation_found, result.statistic) == (True, "quadratic")


def test_laplace_noise_is_measured_closely_at_delta_zero():
    def laplace(data, size, rng):
        return data + rng.laplace(size=(size, 6))

    result = run(laplace, np.zeros(6), np.full(6, 0.5), delta=0, epsilon=3, samples=100_000)
    assert 2.7 < result.epsilon_bound <= 3
    assert result.statistic == "absolute"


def test_rounding_error_in_a_statistic_does_not_pass_for_a_leak():
    # Noise added to 0 keeps low bits that noise added to ±1 loses.
    def laplace(data, size, rng):
        return data + 3.3 * rng.laplace(size=(size, 2))

    assert not run(laplace, [0, 0], [-1, 1], epsilon=2 / 3.3, delta=0).violation_found


def test_noise_that_is_sometimes_tiny_is_found():
    def shared(data, size, rng):
        return data + 30 * rng.random((size, 1)) * rng.standard_normal((size, 30))

    result = run(shared, np.zeros(30), np.full(30, 0.3))
    assert (result.violation_found, result.statistic) == (True, "radial")


def test_cells_whose_noise_shares_one_sign_are_found():
    def one_sign(data, size, rng):
        return data + rng.choice([-1, 1], (size, 1)) * rng.exponential(10, (size, 3))

    result = run(one_sign, second=[8, 3, 5])
    assert result.epsilon_bound > 4.5  # mixed signs come with probability 0.048, against 0
    assert result.statistic.startswith("signs about")


@pytest.mark.parametrize("pair", [([0], [1]), ([1], [0])])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_one_sided_leak_is_found_in_either_order(pair, side):
    def one_sided(data, size, rng):
        return data + side * rng.exponential(10, (size, 1))

    assert run(one_sided, *pair).epsilon_bound > 5


def test_a_supplied_statistic_finds_what_the_built_in_ones_miss():
    def even_noise(data, size, rng):
        return data + 2 * np.round(rng.normal(0, 50, (size, 3)))

    assert not run(even_noise).violation_found
    result = run(even_noise, statistics={"parity": lambda releases: releases[:, 0] % 2})
    assert (result.violation_found, result.statistic) == (True, "parity")


@pytest.mark.parametrize("delta", [0.01, 0.9])
def test_the_delta_curve_follows_the_gaussian_curve(delta):
    epsilons = np.array([0, 0.5, 1, 2])
    exact = gaussian_delta(epsilons, mu=1)
    result = run(gaussian(math.sqrt(2)), delta=delta, samples=100_000, confidence=0.999)
    estimate, bound = result.delta_curve(epsilons)
    assert estimate == pytest.approx(exact, abs=0.008)  # about four standard errors
    assert np.all((exact - 0.02 < bound) & (bound < np.minimum(exact, estimate)))
    assert result.delta_curve([30.0])[1].tolist() == [0]


def test_a_mechanism_may_overwrite_its_input_and_reuse_its_buffer():
    buffer = np.empty((20_000, 3))

    def thrifty(data, size, rng):
        buffer[:size] = gaussian(1)(data, size, rng)
        data[:] = 0
        return buffer[:size]

    assert run(thrifty) == run(gaussian(1))


def test_memory_does_not_grow_with_the_samples(monkeypatch):
    monkeypatch.setattr("aidp.privacy.auditing._LEARNING_VALUES", 3000)
    monkeypatch.setattr("aidp.privacy.auditing._BATCH_VALUES", 3000)

    def peak(samples):
        return peak_bytes(lambda: run(gaussian(1), samples=samples))

    assert peak(100_000) < 1.2 * peak(10_000)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"epsilon": 0}, "epsilon must be"),
        ({"delta": 1}, "delta must be"),
        ({"delta": math.nan}, "delta must be"),
        ({"samples": 99}, "samples must be"),
        ({"confidence": 1}, "confidence must be"),
        ({"rng": "seed"}, "rng must be"),
        ({"second": FIRST}, "must differ"),
        ({"second": [1, 2]}, "got 3 and 2"),
        ({"first": [], "second": []}, "got 0 and 0"),
        ({"first": np.zeros(1001), "second": np.ones(1001)}, "from 1 to 1000"),
        ({"first": [1, math.nan, 2]}, "first must be finite"),
        ({"mechanism": None}, "mechanism must be callable"),
        ({"first": np.zeros(1000), "second": np.ones(1000), "mechanism": None}, "be callable"),
        ({"mechanism": lambda data, size, rng: np.ones((size + 1, 2))}, "one release in each"),
        ({"mechanism": lambda data, size, rng: np.ones((size, 0))}, "one release in each"),
        ({"mechanism": lambda data, size, rng: np.ones((size, int(data[0])))}, "got 7 and 6"),
        ({"second": [SECOND]}, "one shape"),
        ({"mechanism": gaussian(math.nan)}, "output must be finite"),
        ({"statistics": [np.sum]}, "must map names"),
        ({"statistics": {"odd": 3}}, "must map names"),
        ({"statistics": {"linear": np.sum}}, "built-in name 'linear'"),
        ({"statistics": {"short": lambda releases: releases[0]}}, "one per release"),
        ({"statistics": {"nan": lambda releases: releases[:, 0] * math.nan}}, "must be finite"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        run(**{"mechanism": gaussian(1), "samples": 100} | options)


def test_a_negative_epsilon_is_refused_by_the_curve():
    with pytest.raises(InputError, match="must not be negative"):
        run(gaussian(1), samples=100).delta_curve([1, -0.5])


def clopper_pearson(hits, runs, confidence):
    return stats.binomtest(hits, runs).proportion_ci(confidence, method="exact")


@pytest.mark.parametrize("confidence", [0.9, 0.999])
@pytest.mark.parametrize(("hits", "rivals"), [(50, 0), (50, 50), (30, 4), (1, 1), (49, 49)])
def test_bounds_use_the_exact_binomial_interval(hits, rivals, confidence):
    p = clopper_pearson(hits, 50, confidence).low
    q = clopper_pearson(rivals, 50, confidence).high
    tally = Exceedances(np.array([hits]), np.array([rivals]), 50, confidence)
    epsilons = np.array([0, 1.5])
    assert tally.epsilon_bounds(p / 3) == pytest.approx([np.log(2 * p / 3 / q)], rel=1e-8)
    assert tally.delta_bounds(epsilons)[:, 0] == pytest.approx(p - np.exp(epsilons) * q, rel=1e-8)
    assert tally.delta_estimates(epsilons)[:, 0] == pytest.approx(
        (hits - np.exp(epsilons) * rivals) / 50
    )


@pytest.mark.parametrize(("hits", "delta"), [(0, 0.0), (5, 0.5)])
def test_an_event_no_likelier_than_delta_proves_nothing(hits, delta):
    tally = Exceedances(np.array([hits]), np.array([0]), 50, 0.9)
    assert tally.epsilon_bounds(delta).tolist() == [-np.inf]


@pytest.mark.parametrize(("p", "q", "delta"), [(0.5, 0.1, 0), (0.3, 0.02, 0.1), (0.95, 0.6, 0.01)])
def test_exact_chance_of_overstating_epsilon_is_within_the_confidence(p, q, delta):
    runs = 60
    hits, rivals = np.indices((runs + 1, runs + 1)).reshape(2, -1)
    overstated = Exceedances(hits, rivals, runs, 0.8).epsilon_bounds(delta) > np.log(
        (p - delta) / q
    )
    chance = stats.binom.pmf(hits, runs, p) * stats.binom.pmf(rivals, runs, q)
    assert 0 < chance[overstated].sum() <= 0.2


def test_a_huge_epsilon_does_not_overflow():
    tally = Exceedances(np.array([40, 40]), np.array([0, 1]), 50, 0.9)
    unseen, seen = tally.delta_estimates(np.array([1e4]))[0]
    assert unseen == 0.8
    assert seen < 0
