"""Rows of text with too few cells or too many."""

import pytest

from aidp import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TABLE = "state,town,pop\nA,a,120\nA,b,45\n"
ROWS = [("A", "a", 120), ("A", "b", 45)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,a,120,50,x\nA,45,20,y\n", "row 3 has 4 cells and the header has 5"),
        ("A,a,120,50,\nA,45,20,\n", "row 3 has 4 cells"),
        ("A,a,1,5,,\nA,b,2,7,\n", "row 2 has more cells than the header"),
        ('A,a,1,5,"about\nA,b,2,7,\nA,c,3,8,5"\n', "row 2: a quotation mark opens .* to row 4"),
    ],
)
def test_cells_that_have_slid_are_refused(read, rows, message):
    with pytest.raises(InputError, match=message):
        read("state,town,pop,homes,note\n" + rows)


def test_a_short_row_is_found_anywhere_in_a_long_text(read, monkeypatch):
    monkeypatch.setattr("aidp.tables.reading.formats._delimited._CHUNK", 40)
    rows = [f'"A, {i // 9}",{i},5,2' if i % 20 > 5 else f"B,{i},5,2" for i in range(40)]
    assert len(read("\n".join(["state,town,pop,homes", *rows]))) == 40
    for place in (0, 13, 40):
        lines = ["state,town,pop,homes", *rows[:place], '"A, 9",5,2', *rows[place:]]
        with pytest.raises(InputError, match=f"row {place + 2} has 3 cells"):
            read("\n".join(lines))


def test_a_short_row_that_only_lacks_its_note_is_read(read):
    assert read("state,town,pop,homes,note\nA,a,120,50,revised\nA,b,45,20\n") == ROWS
    assert read("state,town,pop,\nA,a,120,revised\nA,b,45,\n") == ROWS
    with pytest.raises(InputError, match="row 4 has 2 cells"):
        read(TABLE + "A,80\n", zero=[""])


@pytest.mark.parametrize("note", ["", ",revised"])
def test_a_short_row_among_rows_that_lack_their_notes(total, note):
    with pytest.raises(InputError, match="row 3 has 3 cells"):
        total(f"state,town,pop,area,note\nN,Ash,10,5\nN,25,7\nS,Elm,3,9{note}\n")


@pytest.mark.parametrize("key", [r'"Fir \"x\", y"', r'"\"x\""', '"Fir "x" y"'])
@pytest.mark.parametrize(
    "top", ["state,town,pop\nA,a,1\nA,{},25\n", "pop,state,town\n1,A,a\n25,A,{}"]
)
def test_a_quotation_mark_that_is_not_doubled_is_never_dropped_from_a_key(read, top, key):
    with pytest.raises(InputError, match=r'row 3: .*write a quotation mark as ""') as refusal:
        read(top.format(key))
    assert ("Spark" in str(refusal.value)) == ("\\" in key)


def test_other_quotation_marks_and_backslashes_are_read(read):
    text = 'state,note,town,pop\n"A","a \\"b\\" c","C:\\",1\nA,,"x ""y"" z",2\nA,,a "b" c,3\n'
    assert read(text) == [("A", "C:\\", 1), ("A", 'a "b" c', 3), ("A", 'x "y" z', 2)]
