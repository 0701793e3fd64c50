"""Budgets: both laws, ρ, and the least budget that meets a target."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import optimize

import aidp
from tests.tables.crossed import Table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NESTED = Table(list("ABC"), [], list(product("01", "012", "0123")), ["A"])
CROSSED = Table(list("AB"), ["p"], list(product("01", "012", "xyz")), ["A"])


def plan(table, **options):
    return aidp.plan(table.frame(), **table.options | options)


def release(table, **options):
    frame = table.frame(range(1, len(table.cells) + 1))
    return aidp.release(frame, count="n", seed=0, **table.options | options)


@pytest.mark.parametrize(("depth", "saving"), [(1, 53), (2, 33), (3, 18), (4, 5), (5, -6)])
def test_laplace_noise_is_the_more_accurate_up_to_four_levels(depth, saving):
    table = Table(list("ABCDE"[:depth]), [], list(product("01", repeat=depth)), ["total"])
    result = plan(table, epsilon=1, delta=1e-6, real=True)
    gaussian, laplace = (facts["error"]["A"]["rms"] for facts in result.laws.values())
    assert round(100 * (1 - laplace / gaussian)) == saving
    assert result.best == ("laplace" if saving > 0 else "gaussian")


@pytest.mark.parametrize("table", [NESTED, CROSSED])
@pytest.mark.parametrize("budget", [{"epsilon": 1, "delta": 1e-6}, {"rho": 0.02}])
def test_a_plan_is_the_certificate_of_the_release_with_its_options(table, budget):
    result = plan(table, **budget)
    assert list(result.laws) == ["gaussian", "laplace"]
    for law, facts in result.laws.items():
        certificate = release(table, **result.options[law]).certificate
        for name, error in facts.pop("error").items():
            assert certificate["error"][name] == pytest.approx(error, rel=1e-12)
        assert facts.pop("caveats") == certificate["caveats"][:-1]  # the last is of the seed
        assert facts.items() <= certificate.items()


@pytest.mark.parametrize(
    "choice", [{"delta": 0}, {"noise": "laplace"}, {"noise": "laplace", "delta": 1e-6}]
)
def test_pure_epsilon_has_no_delta_and_no_mu(choice):
    certificate = release(NESTED, epsilon=0.5, **choice).certificate
    assert (certificate["noise"], certificate["epsilon"], certificate["delta"]) == (
        "laplace",
        0.5,
        0,
    )
    assert "mu" not in certificate
    assert certificate["sigma"]["C"] == pytest.approx(math.sqrt(2) * 2 / (0.5 * 0.5))


def test_rho_is_half_the_square_of_mu_or_of_epsilon():
    gaussian, laplace = plan(NESTED, rho=0.08).laws.values()
    assert gaussian["sigma"]["C"] == pytest.approx(2 / 0.4) and gaussian["mu"] <= 0.4
    assert laplace["epsilon"] == pytest.approx(0.4)
    assert gaussian["rho"] == laplace["rho"] == 0.08 and "epsilon" not in gaussian


@pytest.mark.parametrize(
    ("table", "target"),
    [
        (NESTED, {"B": 5, "C": 12}),
        (NESTED, {"B": 5, "A": 1}),
        (NESTED, {"C": 0.4}),
        (CROSSED, {"total:p": 6, "B": 4, "B:p": 9}),
    ],
)
@pytest.mark.parametrize("delta", [None, 1e-6])
def test_a_target_is_met_and_a_thousandth_less_misses_it(table, target, delta):
    def meets(options):
        result = release(table, **options)
        largest = dict(
            result.totals.group_by("summary_level").max()["summary_level", "std_error"].rows()
        )
        largest[table.marginals[-1]] = result.table["std_error"].max()
        return all(largest[name] <= error for name, error in target.items())

    for options in plan(table, target=target, delta=delta).options.values():
        unit = "rho" if "rho" in options else "epsilon"
        assert meets(options)
        assert not meets(options | {unit: options[unit] * 0.999})


@pytest.mark.parametrize("law", ["gaussian", "laplace"])
@pytest.mark.parametrize("target", [{"B": 5, "C": 12}, {"B": 12, "C": 5}, {"B": 8, "C": 7}])
def test_no_other_shares_need_less(law, target):
    """With two levels a search of the dense covariance over one share settles it."""

    def budget(share):
        shares = np.array([share, 1 - share])
        sigma = np.sqrt(8) / shares if law == "laplace" else np.sqrt(2 / shares)  # ε or μ = 1
        covariance = NESTED.covariance(dict(zip("BC", sigma, strict=True)))
        rows = {name: NESTED.matrix(name)[0] for name in target}
        return max(math.sqrt(row @ covariance @ row) / target[name] for name, row in rows.items())

    coarse = min(np.linspace(1e-6, 0.99, 100), key=budget)
    near = max(1e-6, coarse - 0.01), coarse + 0.009
    least = min(budget(coarse), optimize.minimize_scalar(budget, bounds=near).fun)
    facts = plan(NESTED, target=target, real=True).laws[law]

    assert facts.get("mu", facts.get("epsilon")) == pytest.approx(least, rel=2e-3)


def test_the_papers_mechanism_has_one_law_and_no_shares():
    result = plan(NESTED, target={"C": 5}, delta=1e-6, mechanism="paper")
    assert (
        list(result.options["gaussian"]) == ["noise", "epsilon", "delta"] and len(result.laws) == 1
    )
    assert 4.99 < result.laws["gaussian"]["error"]["C"]["max"] <= 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "there is no budget"),
        ({"epsilon": 1}, "epsilon needs a delta"),
        ({"epsilon": 1, "rho": 1}, "give one budget"),
        ({"rho": math.nan}, "rho must be"),
        ({"rho": 1e300}, "which is none"),
        ({"epsilon": 1, "delta": 0, "noise": "gaussian"}, "needs a delta above 0"),
        ({"epsilon": 1, "delta": -1, "noise": "laplace"}, "delta must be"),
        ({"epsilon": 1, "noise": "cauchy"}, "noise must be"),
        ({"epsilon": 1, "delta": 0, "mechanism": "paper"}, "Theorem 1"),
        ({"rho": 1, "mechanism": "paper"}, "Theorem 1"),
        ({"target": {"C": 1}, "epsilon": 1}, "give no epsilon"),
        ({"target": {"C": 1}, "shares": np.ones(2)}, "give no epsilon"),
        ({"target": {"A": 1}}, "only exact totals"),
        ({"target": {"D": 1}}, "a name in target must be one of"),
        ({"target": {"C": 0}}, "positive standard error"),
        ({"target": 3}, "target must give"),
    ],
)
def test_bad_budgets_are_named(options, message):
    with pytest.raises(aidp.InputError, match=message):
        plan(NESTED, **options)
