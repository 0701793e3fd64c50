"""Values that may be negative: they are read, released, summed, and protected as claimed."""

import math
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise, product

import numpy as np
import polars as pl
import pytest

import aidp
from aidp import InputError, PrivacyWarning
from aidp.privacy.samplers import Sampler

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = {"count": "kwh", "levels": ["site"], "by": ["source"], "signed": True}
BUDGET = {"epsilon": 1, "delta": 1e-6}
METERS = ["412.5", "-37.25", "980.0", "-12.5", "55.75", "8.0"]


def meters(values):
    keys = product(["Ash", "Birch", "Cedar"], ["solar", "storage"])
    rows = [(*key, value) for key, value in zip(keys, values, strict=False)]
    return pl.DataFrame(rows, ["site", "source", "kwh"], orient="row")


def release(frame, **options):
    return aidp.release(frame, **TABLE | BUDGET | {"invariant": "total"} | options)


@pytest.fixture
def measured(monkeypatch):
    """The true values that reach the sampler in a release, and their variances."""
    measure, seen = Sampler.measure, []

    def spy(self, values, variances, grid, *others, **named):
        on_grid = [round(Fraction(x) / Fraction(2) ** grid) * Fraction(2) ** grid for x in values]
        seen.extend(zip(on_grid, np.broadcast_to(variances, values.shape), strict=True))
        return measure(self, values, variances, grid, *others, **named)

    monkeypatch.setattr(Sampler, "measure", spy)

    def run(frame, **options):
        seen.clear()
        return release(frame, **options).certificate, list(seen)

    return run


def loss(one, other, noise):
    """μ or ε between two sets of measurements, which must have the same noise."""
    assert [variance for _, variance in one] == [variance for _, variance in other]
    gaps = [float(abs(a - b)) / math.sqrt(v) for (a, v), (b, _) in zip(one, other, strict=True)]
    return math.hypot(*gaps) if noise == "gaussian" else math.sqrt(2) * sum(gaps)


@pytest.mark.parametrize(
    ("values", "real", "total"),
    [
        (METERS, True, 1406.5),
        (list(map(float, METERS)), True, 1406.5),
        (list(map(Decimal, ["-0.10", "-0.20", "0.30", "-7.00", "5.00", "1.00"])), True, -1),
        ([412, -37, -980, -12, 55, 8], False, -554),
        (["1,412", "−37", "-1,980", "-12", "55", "8"], False, -554),
    ],
)
def test_the_total_is_kept_and_the_cells_stay_near(values, real, total):
    result = release(meters(values), real=real, contribution=1, expect_total=total)
    assert result.totals["kwh"][0] == total
    assert result.sum().row(0)[:2] == pytest.approx((total, 0))
    true = [float(str(value).replace(",", "").replace("−", "-")) for value in values]
    # Each error is within 7 standard errors but for a chance of 1e-11.
    assert ((result.table["kwh"] - pl.Series(true)).abs() < 7 * result.table["std_error"]).all()
    assert result.certificate["signed"] is True


def test_it_is_asked_for_and_recorded_only_when_needed():
    with pytest.raises(InputError, match=r"'-37.25' is negative.*signed=True"):
        release(meters(METERS), real=True, contribution=5, signed=False)
    with pytest.raises(InputError, match=r"signed allows negative values.*nonnegative"):
        release(meters(range(6)), nonnegative=True)
    with pytest.raises(InputError, match="signed must be True or False"):
        release(meters(range(6)), signed="no")
    assert "signed" not in release(meters(range(6)), signed=False).certificate


@pytest.mark.parametrize("invariant", ["site", ["site", "total:source"]])
def test_a_total_of_zero_discloses_nothing(invariant):
    frame = meters([0, 0, 0, 0, 7, 3])
    with pytest.warns(PrivacyWarning, match="disclose"):
        assert release(frame, invariant=invariant, signed=False).certificate["disclosed_cells"] >= 4
    assert release(frame, invariant=invariant).certificate["disclosed_cells"] == 0


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
@pytest.mark.parametrize(
    ("options", "people"),
    [({"invariant": "total"}, 1), ({"invariant": ["site", "total:source"]}, 2)],
    ids=["move", "swap"],
)
def test_every_change_of_signed_records_is_within_the_budget(measured, noise, options, people):
    """A record is 1, −1 or nothing in any cell. Each changes freely, but the totals must stay."""
    options = options | {"noise": noise}
    base = np.array([40, -7, -90, 12, 5, 3])
    certificate, before = measured(meters(base.tolist()), **options)
    records = [np.zeros(6, int), *np.eye(6, dtype=int), *-np.eye(6, dtype=int)]
    changes = {tuple(sum(each)) for each in product(records, repeat=2 * people)}
    tables = [np.reshape(change, (3, 2)) for change in changes]
    kept = [
        t for t in tables if not (t.sum() or (people > 1 and (t.sum(0).any() or t.sum(1).any())))
    ]
    worst = max(
        loss(before, measured(meters((base + t.ravel()).tolist()), **options)[1], noise)
        for t in kept
    )
    claimed = certificate["mu" if noise == "gaussian" else "epsilon"]
    assert 0.99 * claimed < worst <= claimed


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
@pytest.mark.parametrize("invariant", ["total", "site", "total:source"])
def test_two_people_of_opposite_signs_may_trade_places(measured, noise, invariant):
    options = {"invariant": invariant, "noise": noise, "neighbours": "swap", "contribution": 5}
    base, unit = np.array([40, -7, -90, 12, 5, 3]), np.eye(6, dtype=int)
    certificate, before = measured(meters(base.tolist()), **options)
    place = {"total": 3, "site": 1, "total:source": 2}[invariant]  # under the first cell's total
    traded = base + 5 * (unit[place] - unit[0]) - 5 * (unit[0] - unit[place])
    found = loss(before, measured(meters(traded.tolist()), **options)[1], noise)
    claimed = certificate["mu" if noise == "gaussian" else "epsilon"]
    assert 0.99 * claimed < found <= claimed


def test_an_exact_total_that_huge_values_blur_gets_an_interval_that_holds_it():
    values = ["400000000000.004", "-400000000000", "0.0003", "0", "0", "0"]
    result = release(meters(values), real=True, contribution=1, subtotal_check=False)
    assert result.totals["kwh"][0] == 0.0043
    _, _, low, high = result.sum().row(0)
    assert low < 0.0043 < high < low + 0.1


@pytest.mark.parametrize("noise", ["gaussian", "laplace"])
def test_the_rounding_of_large_values_that_cancel_is_paid_for(measured, noise):
    """Every total is 0, and doubles of the cells' size are 2⁻¹⁵ apart. So of ten moves of 0.7 in a
    row, some are rounded to more than 0.7, whichever way each value is rounded."""
    options = {"real": True, "contribution": 0.7, "noise": noise, "invariant": "site"}
    values = [17 * 10**10 + k * Decimal("0.7") for k in range(11)]
    frames = [meters([f"{value}", f"{-value}", "1e11", "-1e11"]) for value in values]
    certificates, tables = zip(*(measured(frame, **options) for frame in frames), strict=True)
    certificate = certificates[0]
    claimed = certificate["mu" if noise == "gaussian" else "epsilon"]
    assert max(max(after)[0] - max(before)[0] for before, after in pairwise(tables)) > 0.7
    assert 0.99 * claimed < max(loss(*pair, noise) for pair in pairwise(tables)) <= claimed
    # The noise is that of any other table with these keys, and a plan finds it too.
    assert measured(meters(["5.5", "1", "-3", "90"]), **options)[0]["sigma"] == certificate["sigma"]
    plan = aidp.plan(frames[0], **TABLE | BUDGET | options)
    assert plan.laws[noise]["sigma"] == certificate["sigma"]
    unsigned = aidp.plan(frames[0], **TABLE | BUDGET | options | {"signed": False})
    assert certificate["sigma"] == pytest.approx(unsigned.laws[noise]["sigma"], rel=2e-3)


@pytest.mark.parametrize(
    ("size", "options", "message"),
    [
        (6e8, {"real": True, "contribution": 1e-3}, r"add up to 1.2e\+09.*limit is 1e\+09"),
        (6e12, {"real": True, "contribution": 100}, "sum of the counts' sizes is too large"),
        (6e12, {}, "sum of the counts' sizes is too large"),
    ],
)
def test_the_limit_is_on_the_sizes_and_not_on_the_total(size, options, message):
    with pytest.raises(InputError, match=message):
        release(meters([size, -size, 0.0, 0.0]), **options)


@pytest.mark.parametrize("values", [[-400, -37, -437], [400, -37, 363], [1000.1, -1000.0, 0.1]])
def test_a_subtotal_is_found_whatever_the_signs(values):
    frame = pl.DataFrame({"site": ["Ash", "Birch", "Total"], "kwh": values})
    with pytest.raises(InputError, match="'Total' is a subtotal"):
        release(frame, by=(), real=True, contribution=1)


def test_a_subtotal_is_found_in_a_table_that_adds_up_to_zero():
    frame = pl.DataFrame(
        {"region": [*"NNNSSS"], "site": ["a", "b", "T"] * 2, "kwh": [90, -20, 70, -95, 25, -70]}
    )
    with pytest.raises(InputError, match=r"'T' .*is a subtotal"):
        release(frame, levels=["region", "site"], by=())


def test_flows_that_balance_are_not_taken_for_subtotals():
    frame = pl.DataFrame({"site": [*"abcde"], "kwh": [5003, -3001, -2002, 41, -41]})
    assert release(frame, by=()).totals["kwh"].to_list() == [0]


def test_a_wrong_total_is_traced_to_a_negative_row():
    with pytest.raises(InputError, match=r"it is 37.25 less. Row 1 holds the difference"):
        release(meters(METERS), real=True, contribution=5, expect_total=1443.75)
