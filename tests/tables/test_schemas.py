"""Listed combinations and overlays, from a frame to the released tables and the certificate."""

import warnings
from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import aidp
from tests.effort import examples
from tests.tables.crossed import schemas

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BUDGET = {"epsilon": 1, "delta": 1e-6}
BANDS = {"age": ["0", "1", "2", "3"], "band": ["child", "child", "adult", "adult"]}
PEOPLE = pl.DataFrame(
    [(r, r + t, a) for r, t, a in product("NS", "abc", BANDS["age"])],
    ["region", "town", "age"],
    orient="row",
).with_columns(
    pop=pl.int_range(24) * 37 % 101 + 5,
    ward=pl.when(pl.col("town").str.ends_with("c").not_()).then("region"),
)
TABLE = {"count": "pop", "levels": ["region", "town"], "by": ["age"], "invariant": "region"}
BANDED = TABLE | {"by": ["age", "band"], "domain": [BANDS]}


def release(frame=PEOPLE, **options):
    return aidp.release(frame, **TABLE | BUDGET | {"seed": 0} | options)


def published(result, table):
    """Each marginal's rows, and the dense matrix that sums the cells into them."""
    for (name,), rows in result.totals.group_by("summary_level", maintain_order=True):
        keys = [tuple(row[c] for c in table.columns(name)) for row in rows.rows(named=True)]
        assert keys == sorted({key for key in table.keys(name) if None not in key})
        yield rows, table.matrix(name)
    assert result.table.drop("n", "std_error").equals(
        table.frame().select(*table.levels, *table.overlays, *table.by)
    )
    yield result.table, np.eye(len(table.cells))


@examples(20)
@given(schemas(), st.integers(0, 2**32), st.sampled_from(["gaussian", "laplace"]))
def test_every_error_bar_is_that_of_dense_least_squares(table, seed, law):
    counts = np.random.default_rng(seed).poisson(20, len(table.cells))
    options = table.options | {"count": "n", "real": True, "noise": law}
    result = release(table.frame(counts), **options)
    covariance, values = table.covariance(result.certificate["sigma"]), result.table["n"].to_numpy()
    assert_allclose(table.constraints @ values, table.constraints @ counts, rtol=1e-12, atol=1e-10)
    for rows, matrix in published(result, table):
        assert_allclose(rows["n"], matrix @ values, atol=1e-9)
        assert_allclose(rows["std_error"] ** 2, np.diag(matrix @ covariance @ matrix.T), atol=1e-7)
    planned = aidp.plan(table.frame(), **options | BUDGET).laws[law]["error"]
    assert planned == {name: pytest.approx(e) for name, e in result.certificate["error"].items()}


@examples(20)
@given(schemas(invariants=(1, 2)), st.integers(0, 2**32), st.booleans())
def test_whole_numbers_add_up_and_keep_the_invariants(table, seed, nonnegative):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.choice([0.1, 2, 30], len(table.cells)))
    try:
        result = release(table.frame(counts), **table.options, count="n", nonnegative=nonnegative)
    except aidp.InputError as error:
        assert "different columns of a list" in str(error) and len(table.invariants) == 2
        assume(False)
    values = result.table["n"].to_numpy()
    assert_array_equal(table.constraints @ values, table.constraints @ counts)
    assert not nonnegative or values.min() >= 0
    for rows, matrix in published(result, table):
        assert_array_equal(rows["n"], matrix @ values)


def test_a_column_of_the_list_alone_can_be_an_invariant_and_have_a_share():
    shares = {"region:age": 1, "town:band": 2, "town:age": 2}
    result = release(**BANDED | {"invariant": "region:band", "shares": shares})
    assert list(result.certificate["sigma"]) == ["region:age:band", "town:band", "town:age:band"]
    assert result.certificate["listed"] == ["age", "band"]
    exact = result.totals.filter(summary_level="region:band")
    true = PEOPLE.join(pl.DataFrame(BANDS), on="age").group_by("region", "band").agg(pl.sum("pop"))
    assert sorted(exact["region", "band", "pop"].rows()) == sorted(true.rows())


def test_it_makes_no_difference_where_a_column_or_a_zero_stands():
    lists = [BANDS, PEOPLE["region", "town", "ward"].unique()]
    plain = release(PEOPLE.drop("ward"), **BANDED | {"domain": lists}, overlay="ward")
    grid = PEOPLE.join(pl.DataFrame({"band": ["adult", "child"]}), how="cross").with_columns(
        pop=pl.col("pop") * ((pl.col("age") < "2") == (pl.col("band") == "child"))
    )
    other = release(grid.reverse(), **BANDED, overlay="ward")
    assert plain.table.equals(other.table) and plain.totals.equals(other.totals)
    assert plain.table.height == 24 and plain.table["ward"].null_count() == 8


def test_a_list_of_every_combination_is_no_list():
    frame = PEOPLE.join(pl.DataFrame({"sex": ["f", "m"]}), how="cross")
    plain, listed = (
        release(frame, by=["age", "sex"], domain=domain)
        for domain in (None, [frame["age", "sex"].unique()])
    )
    assert plain.table.equals(listed.table) and "listed" not in listed.certificate


def test_a_list_of_2500_combinations_keeps_huge_totals():
    jobs = pl.select(job=pl.int_range(2500)).with_columns(trade=pl.col("job") // 25)
    frame = pl.DataFrame({"town": ["a", "b"]}).join(jobs, how="cross")
    frame = frame.with_columns(pop=10**9 + pl.int_range(5000) ** 2 % 1009)
    table = {"levels": "town", "by": ["trade", "job"], "invariant": "total:trade"}
    result = release(frame, **table, domain=jobs, real=True, subtotal_check=False)
    sums = [
        f.group_by(pl.col("trade").cast(int)).agg(pl.sum("pop")).sort("trade")
        for f in (frame, result.table)
    ]
    assert_allclose(sums[1]["pop"], sums[0]["pop"], rtol=1e-14)
    assert result.table.height == 5000


def test_a_district_far_more_accurate_than_its_blocks_is_not_called_exact():
    """Each is a county, so both have two measurements of the one free number, and its negative."""
    county = pl.col("block") % 2
    keys = pl.select(block=pl.int_range(120_000)).with_columns(county=county, district=county)
    table = {"levels": ["county", "block"], "overlay": "district", "invariant": "total"}
    shares = {"county": 1, "district": 1, "block": 1e-4}
    facts = aidp.plan(keys, **table, shares=shares, epsilon=1, delta=0, real=True).laws["laplace"]
    for place in "county", "district":
        assert facts["error"][place]["max"] == pytest.approx(facts["sigma"][place] / 2, rel=0.01)


def test_a_grouping_without_a_list_gets_a_hint():
    frame = PEOPLE.join(pl.DataFrame(BANDS), on="age")
    with pytest.warns(UserWarning, match="each 'age' has a single 'band'.*domain="):
        aidp.plan(frame, **TABLE | BUDGET | {"by": ["band", "age"]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lists = [BANDS, PEOPLE["region", "town"].unique()]
        aidp.plan(frame, **BANDED | BUDGET | {"domain": lists})


GAPS = {"age": [*"00112233"][1:], "wed": [*"yn" * 4][1:]}
WED = PEOPLE.join(pl.DataFrame(GAPS), on="age")
TANGLED = {"by": ["age", "wed"], "domain": [GAPS], "invariant": ["region:age", "region:wed"]}


def test_totals_of_different_columns_of_a_list_count_what_its_gaps_give_away():
    """Age 0 has one state, so 'town:age' fixes that cell; then only age 1 has the other."""
    listed = {"age": [*"011"], "wed": [*"nny"], "job": [*"aaa"]}
    listed = pl.concat(
        [pl.DataFrame(listed), pl.DataFrame({"age": ["1"], "wed": ["y"], "job": ["b"]})]
    )
    frame = listed.with_columns(town=pl.lit("Ash"), pop=pl.Series([5, 60, 70, 81]))
    table = {"levels": "town", "by": listed.columns, "invariant": ["town:age", "town:wed"]}
    with pytest.warns(aidp.PrivacyWarning, match="lacks some combinations"):
        result = release(frame, **table, domain=listed, real=True)
    assert result.certificate["disclosed_cells"] == 2
    assert (result.table["std_error"] == 0).to_list() == [True, True, False, False]


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (WED, TANGLED, "different columns of a list"),
        (WED, TANGLED | {"real": True, "nonnegative": True}, "different columns of a list"),
        (
            WED.with_columns(wed=pl.lit("y")).unique(["town", "age"]),
            TANGLED,
            r"\('0', 'y'\) has people",
        ),
        (PEOPLE, TANGLED, "no column 'wed', and the list does not give it"),
        (PEOPLE, BANDED | {"mechanism": "paper"}, "no listed combinations"),
        (
            PEOPLE,
            BANDED | {"shares": {"region:band": 1, "town:age": 1}},
            "'region:band' would need 0",
        ),
        (PEOPLE, BANDED | {"shares": {"town": 1e5, "town:age": 1}}, "factor of 10,000"),
        (PEOPLE, BANDED | {"domain": [BANDS, {"age": ["9"]}]}, "category '9' of 'age'"),
        (PEOPLE, BANDED | {"invariant": "town:age"}, "every cell would be published exactly"),
        (PEOPLE, {"overlay": "ward", "invariant": "ward"}, "overlay, which cannot be an invariant"),
        (PEOPLE, {"overlay": "ward", "invariant": "town"}, "would cross its roots"),
        (PEOPLE, {"overlay": "ward", "mechanism": "paper"}, "no overlay"),
        (PEOPLE, {"overlay": "ward", "shares": {"region:ward": 1}}, "joins an overlay"),
        (PEOPLE, {"overlay": "town"}, "named twice"),
        (
            PEOPLE.with_columns(ward=pl.lit("1")),
            {"overlay": "ward"},
            "ward '1' lies in both region 'N' and 'S'",
        ),
        (PEOPLE.with_columns(ward=pl.lit("")), {"overlay": "ward"}, "blank in every area"),
        (PEOPLE.with_columns(ward="age"), {"overlay": "ward"}, "row 1, column 'ward'.*same area"),
        (PEOPLE[4:], {"overlay": "ward", "domain": PEOPLE["region", "town"]}, "'Na'.* has no row"),
        (PEOPLE, {"overlay": "ward", "domain": {"region": ["N"], "ward": ["1"]}}, r"lacks \('S'\)"),
        (
            PEOPLE,
            {"overlay": "ward", "domain": {"region": [*"NN"], "ward": [*"12"]}},
            "more than one",
        ),
    ],
)
def test_what_cannot_be_made_right_is_refused_before_any_noise(
    frame, options, message, monkeypatch
):
    monkeypatch.delattr("aidp.tables._pipeline.measure")
    with pytest.raises(aidp.InputError, match=message):
        release(frame, **options)


def test_age_bands_of_the_uk_are_as_accurate_as_single_years(test_data):
    frame = pl.read_csv(test_data / "uk/districts_by_sex_and_age_2019.csv", infer_schema=False)
    years = frame["age"].unique()
    bands = np.digitize(years.str.extract(r"(\d+)").cast(int), [16, 65])
    table = {"levels": ["region", "district"], "by": ["sex", "age", "band"], "invariant": "region"}
    options = table | BUDGET | {"domain": [{"age": years, "band": bands}]}
    errors = aidp.plan(frame, **options, real=True).laws["gaussian"]["error"]
    names = "region:band", "district:band", "district"
    assert [round(errors[name]["rms"], 2) for name in names] == [12.70, 13.55, 13.72]
    assert aidp.plan(frame, **options).laws["gaussian"]["error"]["district:band"]["max"] < 14


def test_districts_of_rhode_island_are_as_accurate_as_its_tracts(test_data):
    frame = pl.read_csv(test_data / "census/ri_made_up_districts.csv", infer_schema=False)
    code = pl.col("GEOID").str
    frame = frame.with_columns(
        state=code.head(2), county=code.slice(2, 3), tract=code.slice(5, 6), block=code.tail(4)
    )
    levels = ["state", "county", "tract", "block"]
    options = BUDGET | {"levels": levels, "invariant": "state", "overlay": "district"}
    errors = aidp.plan(frame, **options, real=True).laws["gaussian"]["error"]
    assert [round(errors[n]["rms"], 2) for n in ("district", *levels[2:])] == [11.77, 11.69, 11.88]
    assert aidp.plan(frame, **options).laws["gaussian"]["error"]["district"]["rms"] < 12.5
