"""The artifacts' numbers at the quick profile's sizes, against closed forms and published values.

Each Monte Carlo comparison allows five standard errors, so all of them together raise a false
alarm for fewer than one seed in a thousand.
"""

import csv
import json
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from dp_accounting.pld.privacy_loss_distribution import from_laplace_mechanism
from scipy import integrate, stats

from aidp import ConvergenceError, InputError
from aidp.elliptope import algorithm2
from experiments.algorithm1 import compute as algorithm1
from experiments.algorithm2_tau import compute as algorithm2_tau
from experiments.entropy_privacy import compute as entropy_privacy
from experiments.entropy_privacy.draw import draw as draw_entropy_privacy
from experiments.existence import compute as existence
from experiments.figure1 import compute as figure1
from experiments.figure2 import compute as figure2
from experiments.figure2.draw import draw as draw_figure2
from experiments.job import load, stream
from experiments.laplace_bound import compute as laplace_bound
from experiments.overview import artifacts, idea
from experiments.proposition2 import compute as proposition2
from experiments.proposition2.sample import conditional_probability, lomax, sample
from experiments.real_data import compute as real_data
from experiments.real_data.draw import draw as draw_real_data
from experiments.tables_1_2 import compute as tables_1_2
from experiments.tables_1_2.draw import draw as draw_tables_1_2
from experiments.theorem1 import compute as theorem1

EXPERIMENTS = Path(__file__).parents[2] / "experiments"
FULL = yaml.safe_load((EXPERIMENTS / "config.yaml").read_text())
QUICK = yaml.safe_load((EXPERIMENTS / "profiles/quick/settings.yaml").read_text())


def settings(name, **changes):
    return FULL[name] | QUICK.get(name, {}) | {"seed": FULL["seed"]} | changes


def as_json(numbers):
    return json.dumps(numbers, default=lambda array: array.tolist(), allow_nan=False)


def as_saved(module, chosen, *inputs):
    return json.loads(as_json({"settings": chosen} | module.compute(chosen, *inputs)))


def test_a_stream_depends_on_the_seed_and_its_name_alone():
    def first(seed, name, **others):
        return stream({"seed": seed, **others}, name).random()

    assert first(1, "a") == first(1, "a", draws=5)
    assert len({first(1, "a"), first(2, "a"), first(1, "b"), first(1, "ab")}) == 4


def test_theorem1_lies_between_the_tight_and_the_classical_sigma():
    numbers = theorem1.compute(settings("theorem1"))
    for point in numbers["curve"]:
        assert point["tight"] < point["paper"] < (point["classical"] or math.inf)
        assert (point["classical"] is None) == (point["epsilon"] > 1)
    [at_one] = [point for point in numbers["marked"] if point["epsilon"] == 1]
    assert at_one["classical"] == pytest.approx(4.8448 * math.sqrt(2), rel=1e-4)


def test_the_printed_formula_has_no_sigma_and_then_too_little():
    numbers = theorem1.compute(settings("theorem1"))
    t = numbers["solvable_above"] / math.sqrt(2)
    assert stats.norm.pdf(t) / t == pytest.approx(1e-5)
    assert all((p["printed"] is None) == (p["epsilon"] < 6.055) for p in numbers["curve"])
    [at_ten] = [point for point in numbers["marked"] if point["epsilon"] == 10]
    mu = 2 * (10 / math.sqrt(2) - t)
    true = stats.norm.cdf(mu / 2 - 10 / mu) - math.exp(10) * stats.norm.cdf(-mu / 2 - 10 / mu)
    assert at_ten["printed_delta"] == pytest.approx(true)


@pytest.mark.parametrize("shape", [1, 5])
def test_conditional_monte_carlo_matches_quadrature_at_three_entries(shape):
    law = stats.lomax(shape)
    independent, _ = integrate.dblquad(
        lambda u, v: 3 * (u ** (-1 / shape) + v ** (-1 / shape) - 1) ** -shape, 0, 1, 0, 1
    )
    rng = np.random.default_rng(1)
    for name, truth in (("independent", independent), ("dependent", 3 / 4)):
        vectors = lomax(name, shape, 50_000, 3, rng)
        estimates = conditional_probability(name, shape, vectors)
        assert abs(estimates.mean() - truth) < 5 * stats.sem(estimates)
        assert stats.kstest(vectors[:, 0], law.cdf).pvalue > 1e-6


def test_uneven_shards_pool_every_sample_once(tmp_path):
    chosen = settings("proposition2", samples=10_001, shards=3, sizes=[2, 6], shapes=[2])
    paths = [tmp_path / f"{shard}.json" for shard in range(3)]
    for shard, path in enumerate(paths):
        path.write_text(as_json(sample(chosen | {"shard": shard})))
    assert len({path.read_text() for path in paths}) == 3
    for case in proposition2.compute(chosen, *paths)["cases"]:
        if case["n"] == 2:  # Two entries balance only when they are equal.
            assert case["hits"] == 10_001
        plain_error = math.sqrt(case["plain"] * (1 - case["plain"]) / 10_001)
        assert abs(case["plain"] - case["conditional"]) < 5 * (plain_error + case["margin"] / 1.96)


def test_tables_1_2_errors_and_broken_sums_match_closed_forms():
    numbers = as_saved(tables_1_2, settings("tables_1_2"))
    draws, printed = numbers["settings"]["draws"], numbers["printed"]
    assert printed["counts"][:2] == [[2576, 2674], [1239, 1337, 546, 461, 1667]]
    assert numbers["table_2"][:2] == [[2576, 2674], [1270, 1306, 618, 428, 1628]]
    m, n = np.array([3, 3, 2, 2, 3]), np.array([6, 6, 7, 7, 7])
    assert printed["theory"][1] == pytest.approx(46.041 * np.sqrt(m * (n - m) / (n - 1)))
    assert numbers["rounding_theory"][:3] == pytest.approx([0, 1 / 4, 1 / 3])
    for case in (printed, numbers["random"]):
        assert case["released"][0] == case["counts"][0]
        for measured, theory in zip(case["measured"], case["theory"], strict=True):
            assert measured == pytest.approx(theory, rel=5 / math.sqrt(2 * draws))
        for sums in case["sums"].values():
            theory = [numbers["rounding_theory"][free - 1] for free in sums["free"]]
            assert sums["broken"] == pytest.approx(theory, abs=2.5 / math.sqrt(draws))

    rows = next(a for a in draw_tables_1_2(numbers) if a.name == "tables_1_2_printed").rows
    assert len(rows) == 2 + 5 + 13
    assert [row[:3] for row in rows[9:12]] == [
        ["State 2", 2674, 2674],
        ["County 2.1", 546, 618],
        ["Block 2.1.1", 215, 294],
    ]


def test_the_new_draw_follows_the_inferred_budget_unless_sigma_is_given():
    def sigma(**changes):
        chosen = settings("tables_1_2", draws=100, **changes)
        return tables_1_2.compute(chosen)["printed"]["sigma"]

    budget = {"epsilon": 1, "delta": 1e-5}
    # κ⁻¹(10⁻⁵) = 4.276 to three decimals, and Table 1 has a_M = 12/7.
    expected = math.sqrt(12 / 7) * (4.276 + math.sqrt(4.276**2 + 2)) / 2
    assert sigma() == 46.041
    assert sigma(inferred_budget=budget) == pytest.approx(expected, rel=1e-4)
    assert sigma(inferred_budget=budget, sigma=3) == 3


def test_the_band_of_figure1_allows_for_dependence_and_catches_a_wrong_marginal():
    rng = np.random.default_rng(2)

    def compare(simulate):
        return figure1.compare_quantiles(simulate(), simulate, 1, 199)

    independent = compare(lambda: rng.laplace(size=(100, 20)))
    repeated = compare(lambda: np.repeat(rng.laplace(size=(100, 1)), 20, axis=1))
    widths = [(band["high"] - band["low"])[99] for band in (independent, repeated)]
    assert 3 < widths[1] / widths[0] < 7  # about √20
    assert compare(lambda: rng.normal(0, math.sqrt(2), (100, 100)))["p_value"] <= 0.01


def test_figure1_misses_the_total_through_algorithm2_or_the_dense_covariance():
    numbers = figure1.compute(settings("figure1", draws=10, cells=30, scale=3, replicates=39))
    rounding = numbers["rounding"]
    assert max(*rounding["rank2"], *rounding["exact"]) < 1e-12 < 1e-9 < max(rounding["dense"])
    least, _, most = numbers["algorithm2_total_sd"]
    assert least / 5 < max(numbers["algorithm2_misses"]) < 5 * most
    assert numbers["quantiles"]["algorithm2"]["observed"].std() > 3  # at scale 1 it is below 3


def test_figure1_draws_from_the_matrix_of_algorithm2():
    sigma = np.arange(1.0, 6)
    root, result = figure1.algorithm2_root(sigma, 0.1), algorithm2(sigma, tau=0.1)
    assert root @ root.T == pytest.approx(np.outer(sigma, sigma) * result.matrix, abs=1e-7)
    assert np.sum(root.sum(axis=0) ** 2) == pytest.approx(result.history.trace[-1], rel=1e-3)


def test_figure2s_penalty_matters_for_uneven_weights_and_not_for_rayleigh_scales():
    numbers = figure2.compute(settings("figure2"))
    paper, ours = numbers["rayleigh"], numbers["uneven"]
    assert all(run["converged"] for case in numbers.values() for run in case["runs"].values())
    endings = [paper["algorithm1_penalty"], *(r["penalty"][-1] for r in paper["runs"].values())]
    assert endings == pytest.approx([paper["exact_penalty"]] * 3, abs=1e-6)
    penalised, plain = ours["runs"]["penalised"], ours["runs"]["plain"]
    assert penalised["penalty"][-1] < ours["exact_penalty"] < plain["penalty"][-1] - 0.1
    assert plain["trace"][-1] < 1e-6 < penalised["trace"][-1]


def test_figure2_shortens_its_default_step_for_a_stronger_penalty():
    numbers = figure2.compute(settings("figure2", tau=1, cells=20))
    assert numbers["uneven"]["runs"]["penalised"]["converged"]


def test_figure2_says_when_its_step_is_too_long():
    [picture] = draw_figure2(as_saved(figure2, settings("figure2", step=100, cells=20)))
    assert (
        "stops unconverged after 2 iterations, with a log det infinitely far below"
        in picture.caption
    )


def test_entropy_is_the_most_private_just_where_sigma_is_equal():
    exact_case = {"label": "Exact", "sigma": np.sqrt([9, 9, 24, 24]).tolist()}
    cases = [*FULL["entropy_privacy"]["cases"], exact_case]
    numbers = as_saved(entropy_privacy, settings("entropy_privacy", cases=cases))
    one_sum, *_, dominated, margins, _, exact = numbers["cases"]
    # With equal σ the noise is a projection, scaled by n/(n − k). A move has |v|² = 2, a trade 4.
    for case, mu in ((one_sum, math.sqrt(2 * 7 / 8)), (margins, math.sqrt(4 * 9 / 16))):
        found = [case[name] for name in ("max_entropy", "identity", "most_private")]
        assert found == pytest.approx([mu] * 3, rel=1e-5)
    assert dominated["identity"] is None and dominated["max_entropy"] < 2
    assert exact["max_entropy"] ** 2 == pytest.approx(1 / 5)
    assert exact["most_private"] ** 2 < 1 / 6
    for case, chosen in zip(numbers["cases"], cases, strict=True):
        assert (case["max_entropy"] > 1.01 * case["most_private"]) == (np.ptp(chosen["sigma"]) > 0)
        assert all(mu is None or mu > case["most_private"] for mu in case["random"])
    _, table = draw_entropy_privacy(numbers)
    assert table.rows[-1][:3] == ["Exact", exact["most_private"], exact["max_entropy"]]


def test_a_solution_of_lower_rank_has_no_finite_mu():
    signs = np.array([1.0, 1, -1, -1])
    assert entropy_privacy.Problem(np.ones(4)).by_algorithm1(np.outer(signs, signs)) is None


def test_the_chance_that_laplace_noise_does_not_exist_matches_closed_forms():
    draws = {"groups": 4000, "margins": 20}
    chosen = settings("existence", groups=[[1, 3], [2, 3]], margins=[[2, 5], [9, 9]], draws=draws)
    one, two, narrow, wide = existence.compute(chosen)["cases"]
    balanced = math.pi / (3 * math.sqrt(3))
    for case, chance in ((one, 1 - balanced), (two, 1 - balanced**2)):
        assert case["none"] / 4000 == pytest.approx(chance, abs=2.5 / math.sqrt(4000))
    assert (narrow["none"], wide["none"]) == (20, 0)
    assert narrow["interval"] == pytest.approx([0.025 ** (1 / 20), 1])


def test_a_draw_that_the_solver_cannot_decide_widens_the_interval(monkeypatch):
    def stall(*_):
        raise ConvergenceError("stalled")

    monkeypatch.setattr(existence, "max_entropy", stall)
    [case] = existence.compute(settings("existence", groups=[], margins=[[3, 3]]))["cases"]
    assert (case["none"], case["undecided"], case["interval"]) == (0, case["draws"], [0, 1])


def test_the_table_of_artifacts_claims_the_printed_sigma_only_where_it_is_met():
    tables, *figures = (
        load(EXPERIMENTS / f"reference/numbers/{name}.json")
        for name in ("tables_1_2", "figure1", "figure2")
    )

    def closeness(epsilon):
        sigma = tables_1_2.recomputed_sigma({"epsilon": epsilon, "delta": 0.05})
        [table] = artifacts.draw(tables | {"sigma_block": sigma}, *figures)
        return table.rows[2][2]

    assert closeness(0.05).startswith("To the last digit") and "σ = 46.039" in closeness(0.05)
    assert closeness(0.1).startswith("No match")


def test_the_picture_of_the_idea_shows_the_papers_totals_unchanged():
    [picture] = idea.draw(load(EXPERIMENTS / "reference/numbers/tables_1_2.json"))
    for axes, total in zip(picture.figure.axes, ("2,576", "2,674"), strict=True):
        assert [text.get_text() for text in axes.texts[-4:]] == ["Total", total, total, "0"]


def test_algorithm1_loses_rank_or_the_invariant():
    numbers = algorithm1.compute(settings("algorithm1"))
    assert (numbers["feasible"]["rank"], numbers["maximal_rank"]) == (3, 4)
    assert numbers["infeasible"]["residual_sd"] >= 12 - (1 + 2 + 3 + 4)
    with pytest.raises(InputError, match="must be balanced"):
        algorithm1.compute(settings("algorithm1", feasible=[1, 1, 3]))


def test_algorithm2_approaches_the_exact_optimum_in_proportion_to_tau():
    numbers = algorithm2_tau.compute(settings("algorithm2_tau", taus=[0.001, 0.01]))
    small, large = numbers["optima"]
    for key in ("residual_sd", "tilt"):
        assert large[key] / small[key] == pytest.approx(10, rel=0.01)
    assert small["entropy"] == pytest.approx(numbers["exact_entropy"], abs=1e-4)


@pytest.mark.parametrize("scale", [1, 10])
def test_the_curve_of_independent_laplace_noise_is_dp_accountings(scale):
    two_cells = from_laplace_mechanism(scale).self_compose(2)
    for epsilon in np.linspace(0, 3 / scale, 8):
        expected = two_cells.get_delta_for_epsilon(epsilon)
        assert laplace_bound.independent_delta(epsilon, scale) == pytest.approx(expected, abs=1e-6)


def test_the_audit_of_laplace_noise_sees_a_leak_and_stays_below_the_proved_bound():
    numbers = laplace_bound.compute(settings("laplace_bound", cells=40, also_audited=[20], scale=2))
    curve, audited = numbers["curve"], [point for point in numbers["by_cells"] if point["audited"]]
    assert all(point["audited"] < point["second_bound"] for point in curve)
    assert curve[0]["audited"] > curve[0]["second_bound"] / 2
    assert [(p["cells"], p["proved"] is None) for p in audited] == [(20, True), (40, False)]
    assert all(1 / 3 < p["audited"] / p["proved_at_audit_delta"] < 1 for p in audited)


def test_real_data_on_a_users_table(tmp_path):
    path = tmp_path / "counts.csv"
    with path.open("w", newline="") as file:
        rows = [[f"{a}{b}{c:02}", 500 * (c % 2)] for a in "AB" for b in "xyz" for c in range(40)]
        csv.writer(file, delimiter=";").writerows([["code", "people"], *rows])
    table = {
        "count": "people",
        "levels": ["state", "county", "block"],
        "invariant": "state",
        "read": {"cut": "code=state:1,county:1,block:2", "spaces": "trim"},
    }
    numbers = as_saved(real_data, settings("real_data", table=table, draws=400), path)

    sigma = 4.224679  # Balle and Wang's curve at ε = 1, δ = 1e-6, for unit sensitivity
    assert numbers["nodes"] == [2, 6, 240]
    assert numbers["theory"]["independent"] == pytest.approx(sigma * np.sqrt([240, 80, 2]))
    assert numbers["theory"]["paper_tight"][2] == pytest.approx(sigma * math.sqrt(2 * 119 / 120))
    for name, theory in numbers["theory"].items():
        assert numbers["measured"][name] == pytest.approx(theory, rel=5 / 40, abs=1e-9)
    cells = numbers["bias"][-1]
    assert cells["mean"][0] > 2  # Empty cells gain what the others lose.
    assert cells["mean"][0] == pytest.approx(-cells["mean"][-1])
    picture, _ = draw_real_data(numbers)
    assert picture.caption.startswith("counts.csv, with the state totals fixed")


def test_real_data_on_rhode_island(test_data):
    table = {
        "count": "POP",
        "levels": ["state", "county", "tract", "block"],
        "invariant": "state",
        "read": {"cut": "GEOID=state:2,county:3,tract:6,block:4"},
    }
    chosen = settings("real_data", table=table, draws=2)
    theory = real_data.compute(chosen, test_data / "census/ri_blocks_2020.csv")["theory"]
    assert theory["paper"] == pytest.approx([0, 399.8, 69.5, 6.88], rel=1e-3)
    assert theory["levels"] == pytest.approx([0, 9.08, 10.18, 10.30], rel=1e-3)
