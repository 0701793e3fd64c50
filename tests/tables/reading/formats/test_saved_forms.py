"""One small table, saved in many ways."""

import io
from decimal import Decimal

import polars as pl
import pytest
import xlsxwriter
import xlwt

from aidp import InputError
from aidp.tables.reading.formats._files import MAX_BYTES
from tests.tables.reading.sources import read_cells

CLEAN = "state,town,pop\n01,Doña Ana,1234\n01,NA,0\n1,007,56\n1,null,7\n"
ROWS = [("01", "Doña Ana", 1234), ("01", "NA", 0), ("1", "007", 56), ("1", "null", 7)]
GRID = [["Population"], [], [" State", "TOWN", "pop"], *ROWS[:2], [], *ROWS[2:], [], ["Source: us"]]


def workbook(kind, **sheets):
    file = io.BytesIO()
    book = xlwt.Workbook() if kind == "xls" else xlsxwriter.Workbook(file)
    for name, grid in sheets.items():
        sheet = book.add_sheet(name) if kind == "xls" else book.add_worksheet(name)
        for row, cells in enumerate(grid):
            for column, cell in enumerate(cells):
                sheet.write(row + 1, column + 1, cell)
    book.save(file) if kind == "xls" else book.close()
    return file.getvalue()


def parquet(rows):
    file = io.BytesIO()
    pl.DataFrame(rows, schema=["State", "town", "pop"], orient="row").write_parquet(file)
    return file.getvalue()


SAVED = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    **{f"separator {s!r}": CLEAN.replace(",", s) for s in (";", "\t", "|", ", ")},
    **{f"line end {e!r}": CLEAN.replace("\n", e) for e in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n")},
    "no last line end": CLEAN[:-1],
    "end-of-file mark": CLEAN + "\x1a",
    "quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "quoted after spaces": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "header": CLEAN.replace("state,town,pop", " STATE ,Town\xa0,Pop"),
    "titles": 'sep=,\nTable 5": state, town\n\n' + CLEAN,
    "like a zlib stream": "x^2\n" + CLEAN,
    "empty rows": CLEAN.replace("1,007", ",,\n  \n1,007") + ",,\n",
    "source": CLEAN + "Source: offices, towns, and others\n",
    "notes": CLEAN + "\nFigures are as of April.\n* provisional,,\n",
    "thousands": CLEAN.replace("1234", '"1,234"'),
    "unused columns": CLEAN.replace("\n", ',"two\nlines",5" nail\n').replace(
        '"two\nlines"', "a", 1
    ),
    "unused Latin-1": CLEAN.encode().replace(b"\n", b",\xe9\n"),
    "xlsx": workbook("xlsx", Notes=[["About"]], Empty=[], Data=GRID),
    "xls": workbook("xls", Data=GRID),
    "parquet": parquet(ROWS[::-1]),
}


@pytest.mark.filterwarnings("ignore:.*skipped as notes")
@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_every_saved_form_reads_alike(read, content):
    assert read(content) == ROWS


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CLEAN.replace(",", ":"), "--separator", {"separator": ":"}),
        (CLEAN.replace("1234", "1.234"), "row 2, column 'pop'.*--decimal", {"decimal": ","}),
        (CLEAN.replace(",", ";").replace("1234", "1,234"), "--decimal", {"decimal": "."}),
        (CLEAN + "Total,,1297\n", "row 6, column 'town'.*--last-row", {"last_row": 5}),
        (CLEAN + "01,,1234\n", "--where 'town!='", {"where": ["town!="]}),
        (CLEAN.replace("01,NA", "01 ,NA"), "row 3, column 'state'.*--keys", {"keys": "tidy"}),
        ("1,2,3\n" + CLEAN, "row 1 looks like data.*--header-row 2", {"header_row": 2}),
        ("\n" * 150 + CLEAN, "empty", {"header_row": 151}),
        (workbook("xlsx", A=GRID[:4], B=GRID[:-1]), "'A', 'B' all.*--sheet", {"sheet": "b"}),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_a_flag_settles_what_is_ambiguous(read, content, message, options):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **options) == ROWS


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("2,x,", "row 7, column 'pop': the count is missing"),
        ("New South Wales,x,n/a", "row 7, column 'pop': 'n/a' is not a number"),
        ("2", "row 7, column 'pop': the count is missing"),
        ("2,x,-3", "row 7, column 'pop': the count '-3' is negative"),
        ("2,x,−3", "row 7, column 'pop': the count '−3' is negative"),
        ("2,x,NaN", "row 7, column 'pop': 'NaN' is not a number"),
        ('2,x,"12,34,5"', "row 7, column 'pop': '12,34,5' is not a number"),
        ("2,x,2.5", "row 7, column 'pop': '2.5' is not a whole number.*--real"),
        ("2,x,1e400", "row 7, column 'pop': the count '1e400' is too large"),
        ("2,x,1e-99999999999999999999", "row 7, column 'pop': '1e-9+' is not a number"),
        ("2,x,9007199254740993", "row 7, column 'pop': the count '9007199254740993' is too large"),
        ("1, ,3", "row 7, column 'town': the key is blank"),
        ("01,NA,3", r"row 7, column 'town': the key \('01', 'NA'\) is a duplicate of row 4"),
        ("01,Don\u0303a Ana,3", "row 7, column 'town'.* differs from another only"),
        ("2,x,1,234", "row 7 has more cells than the header"),
        ('2,"x,1\n2,y,2', "row 7: a quotation mark is not closed"),
    ],
)
def test_a_bad_row_is_refused_with_its_place(read, last, message):
    with pytest.raises(InputError, match=message):
        read(f"Title\n{CLEAN}{last}\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("state,town,pop", "no rows"),
        ("Title\nstate,place,pop\n1,a,2\n", "no column 'town'.*row 2, with 'state', 'place'"),
        ("state,town,pop,pop\n1,a,2,3\n", "columns 3 and 4 are both called 'pop'"),
        ('state,town,note,pop\n1,a,"x,1\n1,b,y,2\n1,c,"z,3\n', "row 2: a quotation mark"),
        ('state,town,pop\n1,"a\nb",1\n1,c,x\n', "row 4, column 'pop'"),
        (workbook("xlsx", A=[*GRID[:4], ["2", "x", -1]]), "row 6, column 'pop'"),
        (workbook("xlsx", A=GRID)[:300], "cannot open the workbook"),
        (workbook("xls", A=GRID)[:600], "cannot open the workbook"),
        (parquet([("1", "a", 1), ("1", "b", None)]), "row 2, column 'pop'"),
        (parquet(ROWS)[:-9], "cannot read the Parquet file"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (bytes(range(256)), "NUL bytes"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_file_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["1.234", "0,5"], ["1234", "0.5"]),
        (["1.234", "0.5"], ["1.234", "0.5"]),
        (["1,234", "1.234.567"], ["1.234", "1234567"]),
        (["1,234", "12,34,567"], ["1234", "1234567"]),
        (["1\u202f234,50", "1'000"], ["1234.5", "1000"]),
        (["1e+05", " +.25 ", "１２"], ["100000", "0.25", "12"]),
    ],
)
def test_the_column_decides_its_decimal_mark(read, written, meant):
    content = "state;pop\n" + "".join(f"{i};{value}\n" for i, value in enumerate(written))
    assert [row[1] for row in read(content, ["state"], real=True)] == list(map(Decimal, meant))


@pytest.mark.filterwarnings("ignore:.*skipped as notes")
@pytest.mark.parametrize("end", ["\n", "\r\n", ",\n"])
@pytest.mark.parametrize("note", ['"x, y"', '"two\nlines"'])
@pytest.mark.parametrize("row", ["b,x,9,{},", "b,x,{},1234,"])
def test_a_split_number_is_noticed_before_an_empty_last_cell(read, row, note, end):
    def table(number):
        rows = ["a,x,44,100,", "", row.format(number), f"c,x,1,2,{note}"]
        return "Title\n\nstate,town,area,pop,note\n" + end.join(rows) + end + "Source: 1,234,,,,,\n"

    with pytest.raises(InputError, match=r"row 6 has more cells than the header, so .*1,234"):
        read(table("1,234"))
    assert [pop for *_, pop in read(table('"1,234"'))] == [100, 1234, 2]


def test_stray_commas_after_a_row_are_harmless(read):
    assert read("state,town,pop,note\na,x,1,,,\nb,x,200,\nc,x,3\n")[0] == ("a", "x", 1)


def test_mixed_decimal_marks_are_refused(read):
    with pytest.raises(InputError, match=r"row 4, column 'pop': '0\.5'.*--decimal"):
        read("state;pop\na;1,5\nb;2,5\nc;0.5\n", ["state"], real=True)


def test_a_workbook_keeps_long_codes_and_small_numbers(read):
    content = workbook("xlsx", A=[["state", "pop"], [440010301001000, 0.0000123456789012]])
    assert read(content, ["state"], real=True) == [("440010301001000", Decimal("1.23456789012e-5"))]


def test_a_stored_number_has_no_decimal_mark_to_doubt(read):
    content = workbook("xlsx", A=[["Title"], ["state", "pop"], [], ["a", 1.234], ["b", 5]])
    assert read(content, ["state"], real=True, decimal=",")[0] == ("a", Decimal("1.234"))
    with pytest.raises(InputError, match="not a whole number"):
        read(content, ["state"])
    assert read(workbook("xlsx", A=[["state", "pop"], ["a", "1.234"]]), ["state"], decimal=",") == [
        ("a", 1234)
    ]


def test_keys_stay_as_typed_and_the_user_is_told(read):
    with pytest.warns(UserWarning, match="row 3, column 'town': the key 'NA ' is published as"):
        assert read(CLEAN.replace("NA", "NA "))[1] == ("01", "NA ", 0)
    assert ("01 ", "NA", 0) in read(CLEAN.replace("01,NA", "01 ,NA"), keys="typed")


def test_skipped_notes_are_reported_and_need_no_counts(read):
    with pytest.warns(UserWarning, match="row 7 .*Figures are.* skipped as notes"):
        assert read(SAVED["notes"], count=None) == [row[:2] for row in ROWS]


def test_where_and_cut(read):
    content = "kind,code,pop\nstate,01,9\ntown,01002,4\ncity,01001,5\ntown,02001,1\n"
    cut = "code=state:2,town:3"
    where = ["KIND=town", "KIND = city", "STATE!=02"]
    assert read(content, cut=cut, where=where) == [("01", "001", 5), ("01", "002", 4)]
    for options, message in [
        ({"cut": cut}, "row 2, column 'town': the key is blank.*subtotals"),
        ({"cut": "code=state:3,town:2"}, "row 2, column 'code': the code '01' does not have the 5"),
        ({"cut": "code=state:2,town"}, "--cut takes"),
        ({"cut": cut, "where": ["kind"]}, "--where takes"),
        ({"cut": cut, "where": ["kind=x"]}, "no row has kind=x; the values are 'city', 'state'"),
        ({"cut": cut, "where": ["kind=city", "code=01"]}, "leaves no rows"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, **options)


def test_size_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 2 GiB"):
        read_cells(tmp_path / "large.csv", ["state"], "pop")
    monkeypatch.setattr("aidp.tables.model.limits.MAX_ROWS", 3)
    monkeypatch.setattr("aidp.tables.reading.formats._workbook.MAX_UNPACKED_BYTES", 1000)
    for content, message in [
        (CLEAN, "4 rows"),
        (SAVED["parquet"], "4 rows"),
        (SAVED["xlsx"], "unpacks"),
    ]:
        with pytest.raises(InputError, match=f"{message} .*the limit is"):
            read(content)
