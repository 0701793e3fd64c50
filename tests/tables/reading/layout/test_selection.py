"""Selecting, filling down and stacking rows, and what is said of them."""

import io
import re

import polars as pl
import pytest

from aidp import InputError, PrivacyWarning
from aidp.tables.reading import ReadOptions
from tests.tables.reading.sources import read_cells

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = [("A", "a", 120), ("A", "b", 45)]
BODY = "North,Ash,10\nNorth,Birch,25\nSouth,Elm,31\nSouth,Fir,47\n"
TITLES = "state,town,pop\n"


def test_a_condition_that_matches_nothing_is_pointed_out(read):
    content = "kind,state,town,pop\n040,A,all,165\n050,A,a,120\n050,A,b,45\n"
    with pytest.raises(InputError, match=r"no row has kind=40.*the values are '040', '050'"):
        read(content, where=["kind!=40"])
    with pytest.warns(UserWarning, match=r"no row has kind=060.*the values are '050'"):
        assert read(content, where=["kind!=040", "kind!=060"]) == ROWS


def test_fill_down_leaves_a_branch_that_ends_early(read):
    content = "state,county,town,pop\nN,Hill,Ash,1\n,,Elm,2\n,Port,,3\nS,,,4\n"
    with pytest.warns(UserWarning, match="taken to end there"):
        rows = read(content, ["state", "county", "town"], fill_down=True)
        codes = read("code,pop\n1101,4\n12,9\n", ["a", "b"], cut="code=a:2,b:2")
    assert rows == [
        ("N", "Hill", "Ash", 1),
        ("N", "Hill", "Elm", 2),
        ("N", "Port", "", 3),
        ("S", "", "", 4),
    ]
    assert codes == [("11", "01", 4), ("12", "", 9)]


def test_a_wide_table(read):
    content = "state,men,women,all\nA,1,x,3\n"
    with pytest.raises(InputError, match="row 2, column 'women': 'x' is not a number"):
        read(content, ["state", "sex"], wide="sex=men..women")
    assert read(content, ["state", "sex"], wide="sex=men..all", where=["sex=men"]) == [
        ("A", "men", 1)
    ]
    for wide, message in [
        ("sex", "--wide takes"),
        ("age=men", "name the key of --wide"),
        ("sex=state..men", "name the same column"),
        ("sex=men,girls", "no column 'girls'"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, ["state", "sex"], wide=wide)
    frame = pl.DataFrame({"state": ["A"], "f": [2.125], "i": [3], "t": ["0,5"]})
    frame.write_parquet(file := io.BytesIO())
    rows = read(file.getvalue(), ["state", "k"], wide="k=f..t", real=True)
    assert [count for *_, count in rows] == [2.125, 3, 0.5]


def test_the_tally_and_lists_of_a_domain(tmp_path):
    files = {
        "table": "kind;code;men;women\nx;11;1;2\ny;12;3;4\n",
        "areas": "Areas\nCode,name\n11,Ash\n12,Elm\n21,Oak\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    options = ReadOptions(
        cut="code=a:1,b:1", wide="sex=men,women", where=["kind=x"], domain=[tmp_path / "areas"]
    )
    cells = read_cells(tmp_path / "table", ["a", "b"], "pop", options, by=["sex"])
    assert cells.sums(2, (0,)).tolist() == [[1, 0, 0], [2, 0, 0]]
    assert (cells.tally.read, cells.tally.dropped, cells.tally.total) == (2, 1, 3)


@pytest.mark.parametrize(("wanted", "other"), [("Town", "town"), ("050", "50")])
def test_where_misses_another_spelling(total, wanted, other):
    text = f"kind,town,pop\n{wanted},a,1\n{other},b,2\n{wanted},c,7\nx,d,10\n"
    with pytest.warns(UserWarning, match=f"leaves out the rows whose 'kind' is '{other}'"):
        assert total(text, ["town"], where=[f"kind={wanted}"]) == 8
    assert total(text, ["town"], where=[f"kind={wanted}", f"kind={other}"]) == 10


def test_where_misses_the_blanks_below_a_heading(total):
    text = "year,town,pop\n2020,a,10\n,b,25\n2021,a,31\n,b,47\n"
    with pytest.warns(UserWarning, match="'year' is blank.*--fill-down"):
        total(text, ["town"], where=["year=2020"])
    assert total(text, ["town"], where=["year=2020"], fill_down=True) == 35


def test_headings_in_rows_of_their_own(total):
    text = f"{TITLES}North,,\n,Ash,10\n,Birch,25\nSouth,,\n,Elm,31\n"
    with pytest.raises(InputError, match="headings, give --where 'town!=' with --fill-down"):
        total(text)
    assert total(text, where=["town!="], fill_down=True) == 66
    with pytest.raises(InputError, match=r"missing \(and 1 more row\)\. If a blank means"):
        total(text + "Isle,,9\n")  # that remedy would lose the nine


def test_records_beside_a_column_of_counts(total, tmp_path):
    (areas := tmp_path / "areas.csv").write_text(TITLES + BODY)
    with pytest.warns(UserWarning, match="column 'pop' is ignored"):
        assert total(TITLES + BODY, records=True, domain=[areas]) == 4


@pytest.mark.parametrize("twins", [("St. Ann", "St Ann"), ("Val-d'Oise", "Val d'Oise")])
def test_parents_that_differ_by_a_point_or_a_hyphen(total, twins):
    with pytest.warns(UserWarning, match="looks like"):
        total(TITLES + "{},a,1\n{},b,2\n".format(*twins))


PACKED = (
    "unit,sex,geo\\time\t2021 \t2020 \nNR,F,A\t410 \t400 p\nNR,M,A\t101 e\t: p\nNR,T,A\t511 \t: \n"
)


def test_keys_packed_between_commas(read):
    flags = {"by": ["sex"], "where": ["sex!=T"], "strip_flags": True, "zero": [":"]}
    for year, men, women in ("2021", 101, 410), ("2020", 0, 400):
        rows = read(PACKED, ["geo"], year, cut="@1=unit,sex,geo", **flags)
        assert rows == [("A", "F", women), ("A", "M", men)]
    with pytest.raises(InputError, match="row 2, column '@1': 'NR,F,A' does not have the 2 pieces"):
        read(PACKED, ["geo"], "2021", cut="@1=sex,geo", **flags)


def test_a_longer_word_is_no_zero_mark_with_a_flag(read):
    with pytest.raises(InputError, match="'none' is not a number"):
        read("town,pop\na,5\nb,none\n", ["town"], zero=["no"], strip_flags=True)


def test_filling_records_down_ties_people_together(read, tmp_path):
    (areas := tmp_path / "areas").write_text("state,town\nA,a\nA,b\n")
    with pytest.warns(PrivacyWarning, match="one person decides where others are counted"):
        rows = read("state,town\nA,a\n,b\n", records=True, domain=[areas], fill_down=True)
    assert rows == [("A", "a", 1), ("A", "b", 1)]


CODES = "area,group,pop\n01001,Fyoung,51\n01001,Mold,28\n01002,Fyoung,150\n"
CUTS = ["area=state:2,town:3", "group=sex:1,rest:3,more:2"]


@pytest.mark.parametrize("text", [CODES, CODES.replace("\n01001,M", "\n,M")])
def test_each_cut_counts(read, text):
    rows = read(text, by=["sex"], cut=CUTS, fill_down=True)
    assert rows == [("01", "001", "F", 51), ("01", "001", "M", 28), ("01", "002", "F", 150)]
    assert read(CODES, cut=CUTS, where=["sex=M", "state=01"]) == [("01", "001", 28)]


def test_a_cut_may_divide_a_field_of_an_earlier_one(read):
    text = 'key,pop\n"F,01001",51\n"M,01002",28\n'
    rows = read(text, by=["sex"], cut=["key=sex,area", "area=state:2,town:3"])
    assert rows == [("01", "001", "F", 51), ("01", "002", "M", 28)]


def test_two_cuts_cannot_make_one_name(read):
    with pytest.raises(InputError, match="--cut makes 'town' twice"):
        read(CODES, cut=[CUTS[0], "group=town:1,rest:5"])


@pytest.mark.parametrize("start", ["01,\n", ""])
def test_following_the_advice_leaves_out_headings(read, start):
    text = f"code,pop\n{start}01001,5120\n01002,3307\n02,\n02001,8114\n02002,1290\n02003,2266\n"
    with pytest.raises(InputError, match="are headings and not areas") as refusal:
        read(text, ["code"])
    rows = read(text, ["code"], where=re.findall("--where '(.*?)'", str(refusal.value)))
    assert (len(rows), sum(count for _, count in rows)) == (5, 20_097)


def test_an_ordinary_blank_is_not_taken_for_a_heading(read):
    with pytest.raises(InputError, match=r"is missing\. If a blank means zero"):
        read("town,pop\nAsh,5\nElm,\nFir,3\n", ["town"])
