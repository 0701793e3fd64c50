import datetime
import pickle
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from itertools import product

import numpy as np
import pandas as pd
import polars as pl
import pytest

import aidp
from aidp import InputError, tabulate
from aidp.tables.reading._refusals import ROW
from aidp.tables.reading.cells import Domain
from tests.tables.reading.sources import cells_from_rows

pytestmark = pytest.mark.filterwarnings("error")

AREAS = [("N", "Ash"), ("N", "Elm"), ("S", "Ash"), ("S", "Yew"), ("W", None)]
PEOPLE = [("S", "Yew", "F"), ("N", "Ash", "M"), ("S", "Yew", "F"), ("N", "Elm", "F")]
KEYS = ["region", "town", "sex"]
NAMES = {"levels": ("region", "town"), "by": ("sex",)}


def frame(rows, columns):
    return pl.DataFrame(rows, schema=dict.fromkeys(columns, pl.String), orient="row")


def lists(areas=AREAS):
    return [frame(areas, KEYS[:2]), frame([("M",), ("F",), ("X",)], KEYS[2:])]


def domain(*frames):
    named = [(f"list{i}.csv", rows.with_row_index(ROW, 2)) for i, rows in enumerate(frames)]
    return Domain.of(named, KEYS[:2], KEYS[2:])


def records(people, listed, count="n"):
    return cells_from_rows(frame(people, KEYS), 2, listed, **NAMES, count=count, records=True)


@pytest.mark.parametrize(
    "convert", [lambda x: x, lambda x: pd.DataFrame(x.to_dict(as_series=False))]
)
def test_records_are_counted_in_every_listed_cell(convert):
    table = tabulate(convert(frame(PEOPLE, KEYS)), domain=list(map(convert, lists())))
    cells = [(*area, sex) for area, sex in product(AREAS, "FMX")]
    assert table.columns == [*KEYS, "count"]
    assert table.rows() == [(*cell, Counter(PEOPLE)[cell]) for cell in cells]


def test_a_table_without_rows_is_all_zeros():
    assert tabulate(frame([], KEYS), domain=lists())["count"].to_list() == [0] * 15


@pytest.mark.parametrize("counts", [[7, 2], [0.1, 2.5], [Decimal("0.10"), Decimal("2.50")]])
def test_counts_are_completed_and_keys_keep_their_types(counts):
    days = [datetime.date(2024, 3, 1), datetime.date(2024, 3, 2)]
    sparse = pl.DataFrame({"day": days[::-1], "meter": [10, 9], "kwh": counts})
    table = tabulate(sparse, domain=[{"day": days}, pl.Series("meter", [9, 10])], count="kwh")
    assert table.schema == sparse.schema
    assert table.rows() == [
        (days[0], 10, 0),
        (days[0], 9, counts[1]),
        (days[1], 10, counts[0]),
        (days[1], 9, 0),
    ]


def test_lists_are_joined_by_a_shared_level_or_put_together():
    north, south = frame(AREAS[:2], KEYS[:2]), frame([("S", "Yew")], KEYS[:2])
    streets = frame([("Ash", "1"), ("Ash", "2"), ("Elm", "1"), ("Yew", "3")], ["town", "street"])
    table = tabulate(frame([], [*KEYS, "street"]), domain=[north, streets, south])
    assert table.drop("count").rows() == [("NS"[t == "Yew"], t, s) for t, s in streets.rows()]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"frame": frame([*PEOPLE, ("E", "Ash", "F")], KEYS)},
            "row 4, column 'region'.*'E' is not",
        ),
        ({"frame": frame([("N", "Yew", "F")], KEYS)}, r"'Yew' is not in the domain under \('N'\)"),
        ({"frame": frame([("N", "Ash", None)], KEYS)}, "row 0, column 'sex'.*not in the domain"),
        ({"frame": frame(PEOPLE, KEYS).with_columns(n=1), "count": "n"}, "duplicate of row 0"),
        ({"frame": frame(PEOPLE, KEYS).drop("sex")}, "no column 'sex'"),
        ({"domain": []}, "at least one list"),
        ({"domain": ["areas.csv"]}, r"domain\[0\] must be a Polars or pandas"),
        ({"domain": [{"sex": []}]}, "lists nothing"),
        ({"domain": [{"sex": ["F", " "]}]}, r"domain\[0\], row 1, column 'sex': the key is blank"),
        ({"domain": [{"count": [1]}]}, "must be keys"),
        ({"domain": lists([*AREAS, ("N", None)])}, r"lists the area \('N', ''\)"),
        ({"domain": [*lists(), {"region": ["N", "S"]}]}, r"only one of them has \('W'\)"),
        ({"domain": [{"town": range(5000)}, {"sex": range(5000)}]}, "25,000,000 areas"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        tabulate(**{"frame": frame(PEOPLE, KEYS), "domain": lists()} | changes)


def test_the_cells_show_nothing_of_who_is_present():
    one, other = (records(people, domain(*lists())) for people in (PEOPLE, PEOPLE[:1]))
    assert pickle.dumps(one.keys.areas(2)) == pickle.dumps(other.keys.areas(2))
    assert one.categories[0].to_list() == other.categories[0].to_list() == ["F", "M", "X"]
    assert one.sums(1, (0,)).tolist() == [[1, 2, 0], [1, 0, 0], [0, 0, 0]]
    assert (one.tally.read, one.tally.total) == (4, 4)
    assert records(PEOPLE, domain(*lists()), count=None).shape == (3, 5)


@pytest.mark.parametrize(
    ("listed", "message"),
    [(None, "needs --domain"), (lists()[:1], "has 'sex'"), (lists()[1:], "has 'region', 'town'")],
)
def test_no_key_is_taken_from_records(listed, message):
    with pytest.raises(InputError, match=message):
        records(PEOPLE, listed and domain(*listed))


def test_a_category_outside_its_list_is_refused():
    with pytest.raises(InputError, match="row 6, column 'sex': the key 'f' is not in the domain"):
        records([*PEOPLE, ("N", "Ash", "f")], domain(*lists()))


def test_keys_of_counts_without_a_list_are_announced():
    rows = frame(PEOPLE[:2], KEYS).with_columns(n=3)
    areas = frame(AREAS, NAMES["levels"])
    with pytest.warns(UserWarning, match="no list of the domain has 'sex'"):
        result = aidp.release(rows, **NAMES, count="n", domain=areas, invariant="total", rho=1)
    assert result.table.height == 2 * 5


def test_parts_and_the_rest_make_up_the_whole():
    listed = pickle.loads(pickle.dumps(replace(domain(*lists()), root_depth=1)))
    parts = [records([p for p in PEOPLE if p[0] == region], listed) for region in "NS"]
    parts.append(records([], listed.without(pl.concat(part.keys.areas(1) for part in parts))))
    whole = records(PEOPLE, domain(*lists()))
    assert pl.concat(part.keys.areas(2) for part in parts).rows() == AREAS
    assert np.array_equal(np.hstack([part.sums(2, (0,)) for part in parts]), whole.sums(2, (0,)))
    assert listed.without(whole.keys.areas(1)) is None
    with pytest.raises(InputError, match="'E' is not in the domain"):
        records([("E", "Ash", "F")], listed)
