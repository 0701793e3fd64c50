"""A join table is read like a release's input, and none of its rows or keys goes unremarked."""

import gzip

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import aidp
from aidp import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TOWNS = [("North", "Ash"), ("North", "Isle of Man"), ("South", "Ash"), ("South", "Fír")]


@pytest.fixture(scope="module")
def release():
    sexes = pl.DataFrame({"sex": ["F", "M", None]})
    counts = pl.DataFrame(TOWNS, ["region", "town"], orient="row").join(sexes, how="cross")
    counts = counts.with_columns(pop=(pl.int_range(pl.len()) + 1) ** 2 * 100)
    with pytest.warns(aidp.PrivacyWarning):
        return aidp.release(
            counts, count="pop", levels=["region", "town"], by=["sex"], domain=[sexes],
            invariant="region", rho=1, seed=0, subtotal_check=False,
        )  # fmt: skip


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (path := tmp_path / "join.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return path

    return save


def count(release, **keys):
    """By Polars alone."""
    return release.table.filter(pl.col(k) == (v or "") for k, v in keys.items())["pop"].sum()


PLAIN = "region,town,d\nNorth,Ash,A\nSouth,Fír,B\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.replace("town", "Town"),
        PLAIN.replace("region,town,d", " REGION , town,D"),
        PLAIN.replace(",", ";"),
        PLAIN.replace("North,Ash,A", " North ,Ash\xa0,A "),
        PLAIN.replace(",", "\t").encode("utf-16"),
        "Districts of 2024\n\n" + PLAIN + ",,\n\n",
        "region,Where,\n,town,d\nNorth,Ash,A\nSouth,Fír,B\n",
        gzip.compress(PLAIN.encode(), mtime=0),
    ],
)
def test_a_file_may_be_saved_in_any_form(release, saved, content):
    sums = release.sum("d", join=saved(content))
    expected = [
        ("A", count(release, region="North", town="Ash")),
        ("B", count(release, town="Fír")),
    ]
    assert sums.select("d", "pop").rows() == expected


def test_a_workbook_and_a_frame_match_titles_likewise(release, saved, tmp_path):
    rows = pl.read_csv(PLAIN.replace("town", "Town").encode())
    rows.write_excel(tmp_path / "join.xlsx")
    expected = release.sum(["d", "town"], join=saved(PLAIN))
    for join in rows, tmp_path / "join.xlsx":
        assert release.sum(["d", "Town"], join=join).equals(expected)


def test_spaces_count_where_the_releases_own_keys_have_them():
    counts = pl.DataFrame({"town": ["Ash ", "Elm", "Fir"], "pop": [10, 500, 900]})
    release = aidp.release(counts, count="pop", levels=["town"], invariant="total", rho=1)
    padded = release.sum(join=counts[:1, :1])
    assert padded["pop"].item() == release.table["pop"][0]
    with pytest.raises(InputError, match="no cell with town='Elm '"):
        release.sum(join=pl.DataFrame({"town": ["Elm "]}))


def test_parquet_keeps_the_type_of_a_group(release, tmp_path):
    pl.DataFrame({"sex": ["F", "M"], "n": [10, 9]}).write_parquet(tmp_path / "join.parquet")
    assert release.sum("n", join=tmp_path / "join.parquet")["n"].to_list() == [9, 10]


@pytest.mark.parametrize(
    "content",
    ["sex,label\nF,Women\n,Not stated\n", "sex,label\n,Not stated\nF,Women\n", 'sex\n""\nF\n'],
)
def test_a_blank_key_is_a_key(release, saved, content):
    expected = count(release, sex="F") + count(release, sex=None)
    assert release.sum(join=saved(content))["pop"].item() == expected


def test_a_last_row_without_a_group_is_no_note(release, saved):
    sums = release.sum("d", join=saved("town,region,d\nFír,South,A\nIsle of Man,North,\n"))
    assert sums.row(0)[:2] == (None, count(release, town="Isle of Man"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sex\nF\n\n", "skipped 1 empty row.*blank 'sex'"),
        (PLAIN + "\nSource: the county\n", "join.csv: row 5 .* skipped as notes.*for a sum, save"),
        (PLAIN.replace("town", "TownName"), "'TownName' is not used; .* 'town'"),
        (PLAIN.replace("town", "towns"), "'towns' is not used"),
        (PLAIN.replace(",d", ",Town"), "'Town' is not used"),
    ],
)
def test_what_is_passed_over_is_named(release, saved, content, message):
    with pytest.warns(UserWarning, match=message):
        release.sum(join=saved(content))


def test_weights_follow_the_rules_for_decimal_commas(release, saved):
    expected = release.sum(join=pl.DataFrame({"sex": ["F", "M"], "w": [0.25, -1.5]}), weight="w")
    for content in "sex;w\nF;0,25\nM;-1,5\n", 'sex,w\nF,"0,25"\nM,"−1,5"\n':
        assert_frame_equal(release.sum(join=saved(content), weight="w"), expected)
    with pytest.raises(InputError, match=r"'1\.250' the mark may set off thousands"):
        release.sum(join=saved("sex;w\nF;1.250\n"), weight="w")


def test_a_table_without_any_key_is_told_so(release, saved):
    with pytest.raises(
        InputError, match=r"needs a key of the release.*with 'a', 'b'; rename a column$"
    ):
        release.sum(join=saved("a,b\n1,2\n"))


def test_unmatched_rows_are_refused_or_counted(release, saved):
    national = saved(PLAIN + "South,Oak,B\nWest,Ash,C\n")
    with pytest.raises(InputError, match=r"town='Oak'.*1 more row.*--skip-unmatched"):
        release.sum("d", join=national)
    with pytest.warns(UserWarning, match="left out 2 of the join table's 4 rows.*town='Oak'"):
        sums = release.sum("d", join=national, skip_unmatched=True)
    assert sums.equals(release.sum("d", join=saved(PLAIN), skip_unmatched=True))
    with pytest.raises(InputError, match=r"no cell with region='n'.*like region='South'$"):
        release.sum(join=saved("region\nn\n"), skip_unmatched=True)


@pytest.mark.parametrize(("town", "is_alike"), [("ASH", True), ("Åsh", True), ("Metz", False)])
def test_a_misspelt_key_is_not_lost_among_the_skipped_ones(release, town, is_alike):
    other = next(name for name in release.table["town"] if name != "Ash")
    with pytest.warns(UserWarning, match="left out 2|spell") as caught:
        release.sum(join=pl.DataFrame({"town": ["Lyon", other, town]}), skip_unmatched=True)
    assert any("the release has 'Ash', which" in str(w.message) for w in caught) == is_alike


def test_where_keeps_a_label_or_several(release, saved):
    for where, expected in [
        ({"sex": "F", "Region": "North"}, count(release, sex="F", region="North")),
        ({"sex": ["M", None]}, count(release, sex="M") + count(release, sex=None)),
        ({"region": "South", "town": "Ash"}, count(release, region="South", town="Ash")),
    ]:
        assert release.sum(where=where)["pop"].item() == expected
    join = pl.DataFrame({"sex": ["F", "M"], "n": [1, 2]})
    assert release.sum(join=join, where={"n": 2})["pop"].item() == count(release, sex="M")


def test_where_points_out_areas_of_one_name(release):
    with pytest.warns(UserWarning, match="several areas have town='Ash'.*also name 'region'"):
        assert release.sum(where={"town": "Ash"})["pop"].item() == count(release, town="Ash")
    assert release.sum("region", where={"town": "Ash"}).height == 2
    assert release.sum(where={"town": "Fír"}).height == 1
