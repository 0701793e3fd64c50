"""The calibration, against OpenDP's privacy map and exact sums."""

import math
from fractions import Fraction
from itertools import permutations, product

import numpy as np
import polars as pl
import pytest

import aidp
from aidp.privacy.samplers._opendp import opendp_measurement
from aidp.tables.measuring._calibration import calibrate_table
from aidp.tables.model import Marginal, PublicFacts, Settings
from aidp.tables.reading import ReadOptions, Request
from aidp.tables.reading.confidential import Reader

KEYS = {"state": list("AAAABBBC"), "county": list("pqqqrrrs"), "block": list("11231231")}
LAWS = ["gaussian", "laplace"]


def planned(counts, *, blind=False, **choices):
    """A blind calibration does not see the invariant totals."""
    settings = Settings(levels=tuple(KEYS), invariant="state", epsilon=1, delta=1e-6, **choices)
    true = counts_of(pl.DataFrame(KEYS | {"n": counts}), settings)
    return true, calibrate_table(
        settings, PublicFacts.of(true.table, settings, None if blind else true.of(Marginal(1)))
    )


def counts_of(frame, settings):
    request = Request.of(settings, ReadOptions(count="n"), subtotal_check=False)
    return Reader(request).frame(frame).counts


def scales(calibration, counts, marginal):
    """σ or b, for each count of a marginal."""
    variances = calibration.strategy(counts.table).variances(marginal)
    variances = variances / (1 + LAWS.index(calibration.settings.law.name))
    return np.broadcast_to(np.sqrt(variances), counts.table.size(marginal))


@pytest.mark.parametrize("neighbours", ["move", "swap"])
@pytest.mark.parametrize(
    "choices",
    [
        {"shares": [3, 1]},
        {"shares": [0, 1]},
        {"mechanism": "paper"},
        {"shares": [3, 1], "noise": "laplace"},
    ],
)
def test_the_loss_is_what_opendp_charges_the_worst_person(neighbours, choices):
    """Every way in which two units can move or swap, in one group or in several."""
    counts, calibration = planned([1] * 8, neighbours=neighbours, contribution=2, **choices)
    law = calibration.settings.law
    unit = np.eye(8)
    a, b = ([unit[i] - unit[j] for i, j in permutations(g, 2)] for g in (range(4), range(4, 7)))
    steps = a + b + [x + y for x, y in product(a, b)] * (neighbours == "swap")
    changes = counts.table.tree.sums(np.array([x + y for x, y in product(steps, steps)]))
    assert not changes[1].any()
    power, charged, exact = 2 - LAWS.index(law.name), 0, 0
    for marginal in calibration.deviations:
        # OpenDP adds a grid step to every distance, though whole numbers are on the grid.
        own = scales(calibration, counts, marginal)
        charge = [opendp_measurement(law, float(s), 1, calibration.grid).map(1.0) for s in own]
        charged = charged + np.abs(changes[marginal.level]) ** power @ charge
        exact = exact + (np.abs(changes[marginal.level] / own) ** power).sum(axis=1)
    assert charged.max() == pytest.approx(calibration.loss**power / power, rel=1e-7)
    assert exact.max() < calibration.loss**power


@pytest.mark.parametrize("law", LAWS)
def test_real_values_are_charged_for_rounding(law):
    """Near 10¹² a double steps by 1.2e-4, so a move of 1e-4 can change a value by more."""
    before = ["1000000000000.00006", "0.0001", "0", "0", "1", "1", "1", "1"]
    after = ["1000000000000.00016", "0", *before[2:]]
    one, careful = planned(before, real=True, contribution=1e-4, noise=law)
    other, naive = planned(after, blind=True, real=True, contribution=1e-4, noise=law)

    def distance(calibration):
        shifts = [
            (one.of(m) - other.of(m)) / scales(calibration, one, m) for m in calibration.deviations
        ]
        return np.linalg.norm(np.concatenate(shifts), 2 - LAWS.index(law))

    assert distance(careful) < careful.loss < distance(naive)


@pytest.mark.parametrize(("law", "moved", "bits"), [("gaussian", 2.0, 32), ("laplace", 4.0, 52)])
def test_the_allowance_for_the_grid_covers_opendps(law, moved, bits):
    counts, calibration = planned([1] * 8, real=True, contribution=1, noise=law)
    power = 2 - LAWS.index(law)
    scale = float(scales(calibration, counts, counts.table.cells)[0])
    charged = opendp_measurement(
        calibration.settings.law, scale, sum(counts.table.tree.sizes[2:]), calibration.grid
    ).map(moved)
    assert charged <= calibration.loss**power / power < charged * (1 + 1e-6)
    assert 2.0**calibration.grid <= math.sqrt(2 / power) * scale * 2.0**-bits


def test_polars_rounds_an_exact_sum_by_two_units_at_most():
    rng = np.random.default_rng(0)
    text = [
        f"{rng.integers(10 ** rng.integers(13))}.{rng.integers(10**18):018}" for _ in range(3000)
    ]
    doubles = pl.Series(text).cast(pl.Decimal(38, 18)).cast(pl.Float64)
    errors = [
        abs(Fraction(x) - Fraction(t)) / math.ulp(x) for x, t in zip(doubles, text, strict=True)
    ]
    assert max(errors) <= 2


@pytest.mark.parametrize("cut", [4, 7])
@pytest.mark.parametrize("reverse", [False, True])
def test_the_facts_of_parts_merge_into_that_of_the_whole(cut, reverse):
    frame = pl.DataFrame(KEYS | {"n": [1, 2, 3, 4, 50, 6, 7, 8]})
    settings = Settings(levels=tuple(KEYS), invariant="state", rho=1, real=True)
    whole, *parts = (
        PublicFacts.of(counts.table, settings, counts.of(Marginal(1)))
        for counts in (counts_of(rows, settings) for rows in (frame, frame[:cut], frame[cut:]))
    )
    assert whole == PublicFacts((), (4, 8), (1, 3, 4, 8), (2, 3), (4, 3), 63, 81)
    assert PublicFacts.merge(parts[::-1] if reverse else parts) == PublicFacts(
        (), (4, 8), (2, 3, 4, 8), (2, 3), (4, 3), 63, 81
    )


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("large", [1, 10**12])
def test_the_allowance_for_real_values_is_the_documented_one(law, large):
    """It is what the noise of real values has more than that of whole ones, for one move."""
    frame = pl.DataFrame({"area": list("aabb"), "sex": list("FMFM"), "n": [1, 2, 3, large]})
    options = {"count": "n", "levels": "area", "by": "sex", "invariant": "total", "seed": 0}
    options |= {"epsilon": 1, "delta": 1e-6, "noise": law, "shares": [1, 1, 2], "contribution": 1}
    with pytest.warns(UserWarning, match="NOT PRIVATE"):
        whole, real = (aidp.release(frame, **options, real=r).certificate for r in (False, True))
    smallest, counts = whole["sigma"]["area:sex"], (2 + 2 + 2 * 4) / 4
    if law == "gaussian":
        step, move = 2.0 ** (math.floor(math.log2(smallest)) - 32), math.sqrt(2)
        slip = (step + 4 * max(step, math.ulp(large + 6))) * math.sqrt(counts)
    else:
        step, move = 2.0 ** (math.floor(math.log2(smallest)) - 52), 2
        slip = counts * step + 5 * 2.0**-52 * (large + 6)
    extra = (real["sigma"]["area:sex"] / smallest - 1) * move
    assert extra == pytest.approx(slip, rel=1e-4, abs=2e-15)
    loss = "mu_per_record" if law == "gaussian" else "epsilon_per_record"
    assert real[loss] == pytest.approx(whole[loss], rel=1e-12)


@pytest.mark.parametrize(
    "choices", [{}, {"delta": 0}, {"rho": 0.5, "epsilon": None, "delta": None}]
)
def test_every_scale_is_raised_above_the_one_that_the_loss_needs(choices):
    options = {"levels": list(KEYS), "invariant": "state", "epsilon": 1, "delta": 1e-6} | choices
    with pytest.warns(UserWarning, match="disclose"):
        facts = next(iter(aidp.plan(pl.DataFrame(KEYS), **options).laws.values()))
    needed = 2 / facts["mu"] if "mu" in facts else 4 * math.sqrt(2)
    assert 0.9e-12 < facts["sigma"]["block"] / needed - 1 < 2.2e-12
    assert facts.get("mu", 0) ** 2 / 2 <= facts["rho"]
