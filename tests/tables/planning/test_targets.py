"""A target's plan is true: looser never costs more, and releases have the errors it states."""

import math
import re
from dataclasses import replace
from itertools import product

import hypothesis
import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import aidp
from aidp.tables.estimating import StandardErrors
from aidp.tables.measuring import calibrate_table
from aidp.tables.model import PublicFacts
from aidp.tables.planning._search import meet_target
from tests.effort import examples
from tests.tables.crossed import Table
from tests.tables.estimating.designs import designs

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def last_digit(budget):
    return 10.0 ** (math.floor(math.log10(budget)) - 3)


def least_budget(settings, table, target):
    """The shares pass the checks of a release, and its errors meet the target."""
    wanted = replace(settings, rho=None, target=target)
    facts = PublicFacts.of(table, settings)
    try:
        found = meet_target(wanted, facts, [table], lambda *_: None)
    except aidp.InputError as error:
        if "sets a floor" in str(error):
            return math.inf
        assume("exact" not in str(error))
        raise
    errors = StandardErrors(calibrate_table(found, facts).strategy(table))
    for marginal, error in wanted.targets().items():
        assert errors.variance(marginal)[0].max() <= error**2
    return found.rho or found.epsilon


@pytest.mark.parametrize("law", ["gaussian", "laplace"])
@examples(8, phases=[hypothesis.Phase.generate])  # a seed does not shrink
@given(st.booleans().flatmap(lambda real: designs(real=real)), st.integers(0, 2**32))
def test_a_looser_target_never_costs_more(law, design, seed):
    """Budgets are rounded up, so two that agree to six digits can differ by 1 in the fourth."""
    settings, strategy = design
    settings, rng = replace(settings, noise=law), np.random.default_rng(seed)
    assume(1 < len(settings.measurable) <= (6 if settings.overlay else 12))
    noisy = [settings.names.name(m) for m in settings.names.marginals if not settings.is_given(m)]
    target = {str(name): 10 ** rng.uniform(0, 1) for name in rng.permutation(noisy)[:3]}
    looser = {name: error * rng.choice([1, 1.0001, 1.1, 3, 300]) for name, error in target.items()}
    strict, loose = (least_budget(settings, strategy.table, each) for each in (target, looser))
    assert strict == math.inf or loose <= strict + 1.001 * last_digit(strict)


def test_a_tiny_share_that_a_target_needs_is_kept():
    blocks = np.arange(1_000_000)
    keys = pl.DataFrame({"state": blocks // 250_000, "block": blocks})
    table = {"levels": keys.columns, "invariant": "total", "delta": 1e-6}
    strict, loose = (
        aidp.plan(keys, **table, target={"block": 3, "state": error}).options
        for error in (200, 300)
    )
    assert loose["gaussian"]["epsilon"] == strict["gaussian"]["epsilon"] == 2.135
    assert loose["gaussian"]["shares"]["state"] < 1e-4
    assert loose["laplace"]["epsilon"] <= strict["laplace"]["epsilon"]


AGES = Table(
    ["region", "town"],
    ["sex", "race", "age"],
    list(product(range(15), range(2), range(2), range(8), range(18))),
    ["region"],
)


def plan_for_ages(error, **options):
    return aidp.plan(AGES.frame(), **AGES.options, delta=0, target={"region:age": error}, **options)


def test_a_target_below_roundings_floor_is_refused():
    with pytest.raises(aidp.InputError, match=r"'region:age'.*floor of .*--real") as refusal:
        plan_for_ages(1)
    floor = float(re.search(r"floor of ([\d.]+)\.", str(refusal.value))[1])
    with pytest.raises(aidp.InputError, match="floor"):
        plan_for_ages(floor * 0.999)
    assert plan_for_ages(floor * 1.001).best == plan_for_ages(1, real=True).best == "laplace"


@pytest.mark.parametrize("error", [2.4, 5])
def test_releases_have_the_error_that_their_plan_states(error):
    """The root mean square of 2,160 errors has a standard error of 2.5% at most, so one that is
    right passes 1.1 times its value less than once in 10,000 runs."""
    options, frame = plan_for_ages(error).options["laplace"], AGES.frame([50] * len(AGES.cells))
    gaps = []
    for seed in range(8):
        table = aidp.release(frame, count="n", seed=seed, **AGES.options, **options).table
        gaps += list(table.group_by("region", "age").agg(pl.sum("n"))["n"] - 50 * 32)
    assert error / 2 < math.sqrt(np.mean(np.square(gaps))) < 1.1 * error


def test_an_only_child_has_its_parents_error_however_small_its_share():
    frame = pl.DataFrame({"county": list("ABB"), "town": list("xyz"), "n": [500, 40, 60]})
    table = {"levels": ["county", "town"], "invariant": "total", "epsilon": 1, "delta": 0}
    result = aidp.release(frame, count="n", seed=0, shares={"county": 1, "town": 1e-8}, **table)
    # Each of two counties is measured with a variance of 8, and their sum is exact.
    assert result.table["std_error"][0] == pytest.approx(math.sqrt(8 / 2 + 1 / 6))
    assert result.table["n"][0] == result.totals.filter(county="A")["n"].item()


def test_a_target_that_only_children_make_exact_is_refused():
    table = Table(list("ABC"), [], list(product("01", "0", "012")), ["A"])
    with pytest.raises(aidp.InputError, match="only exact totals"):
        aidp.plan(table.frame(), **table.options, target={"B": 1})


def test_a_release_takes_the_options_for_a_list_and_an_overlay():
    frame = pl.DataFrame(product("AB", range(4), range(4)), ["state", "town", "age"], orient="row")
    frame = frame.with_columns(ward=pl.format("{}{}", "state", pl.col("town") % 2), n=20)
    bands = pl.DataFrame({"age": range(4), "band": ["child", "adult", "adult", "adult"]})
    table = {"levels": ["state", "town"], "by": ["band", "age"], "invariant": "state"}
    table |= {"overlay": ["ward"], "domain": [bands]}
    target = {"ward:band": 4, "town:band:age": 6}
    options = aidp.plan(frame, **table, delta=0, target=target).options["laplace"]
    errors = aidp.release(frame, count="n", seed=0, **table, **options).certificate["error"]
    assert 0.999 < max(errors[name]["max"] / error for name, error in target.items()) <= 1
