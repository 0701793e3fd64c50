"""Counts are read exactly, and none changes how another is read."""

import io
import itertools
import warnings
from decimal import Decimal

import polars as pl
import pytest

from aidp import InputError
from aidp.tables.reading import ReadOptions
from aidp.tables.reading._refusals import FOR_FILE, ROW
from aidp.tables.reading.cells import parse_counts
from tests.tables.reading.sources import cells_from_frame


def column(values, separator="\t"):
    return f"state{separator}pop\n" + "".join(f"{i}{separator}{v}\n" for i, v in enumerate(values))


@pytest.mark.parametrize("semicolons", [False, True])
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("marks", [",.", ".,", " ,"])
def test_a_count_has_one_reading_in_all_accepted_tables_of_a_convention(marks, real, semicolons):
    """Every kind of value beside every other: with no mark, a doubtful one or a telling one."""
    english = ["980", "1,500", "2.000", "1,000,000", "7.0", "1,234.000"]
    written = [value.translate(str.maketrans(",.", marks)) for value in english]
    readings, accepted = {value: set() for value in written}, 0
    for values in itertools.combinations_with_replacement(written, 2):
        rows = pl.DataFrame({"pop": values}).with_row_index(ROW)
        try:
            with warnings.catch_warnings(action="ignore"):
                counts = parse_counts(
                    rows, ReadOptions(count="pop", real=real), FOR_FILE, semicolons
                )["pop"]
        except InputError:
            continue
        accepted += 1
        for value, count in zip(values, counts, strict=True):
            readings[value].add(count)
    assert accepted >= 10
    assert {value: found for value, found in readings.items() if len(found) > 1} == {}


def test_neighbours_are_not_told_apart_by_their_marks(read):
    one, other = (column([*a, "1.500"]) for a in (["1.000.000", "2.000"], ["999.999", "2.001"]))
    with pytest.raises(InputError, match=r"'2\.000' the mark may.*--decimal"):
        read(one, ["state"], real=True)
    with pytest.warns(UserWarning, match=r"'999\.999' is read as 999\.999.*--decimal"):
        assert read(other, ["state"], real=True)[2] == ("2", 1.5)
    for table in (one, other):
        assert read(table, ["state"], real=True, decimal=",")[2] == ("2", 1500)


def test_no_count_has_a_say_in_the_encoding(read):
    for counts in (["1", "2"], ["1\xa0000", "–"], ["5†", "1\xa0000\xa0000"]):
        text = f"state,pop\nŁódź,{counts[0]}\nBiałystok,{counts[1]}\n".encode("cp1250")
        with pytest.warns(UserWarning, match="read as cp1250, which gives 'Białystok'"):
            rows = read(text, ["state"], zero=["–"], strip_flags=True)
        assert [key for key, _ in rows] == ["Białystok", "Łódź"]
    for count in (b"999", b"1\xa0000"):  # keys in UTF-8 stay so beside a stray byte
        assert read("state,pop\nRhône,".encode() + count, ["state"])[0][0] == "Rhône"


def test_a_zero_does_not_turn_a_row_into_a_note(read):
    table = "state,pop\na,1\n\nall other places,{}\n"
    assert len(read(table.format(1), ["state"], zero=[""])) == 2
    with pytest.raises(InputError, match=r"may be a note or a cell.*--last-row"):
        read(table.format(""), ["state"], zero=[""])
    assert read(table.format(""), ["state"], zero=[""], last_row=4)[1] == ("all other places", 0)


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_stored_numbers_are_never_parsed(read, book, kind):
    grid = [["state", "pop"], *zip("abcd", [2.125, 1.375, "0,5", 1e-10], strict=True)]
    counts = [count for _, count in read(book(grid, kind), ["state"], real=True)]
    assert counts == [2.125, 1.375, 0.5, Decimal("1e-10")]


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("dtype", [pl.Float32, pl.Float64, pl.UInt64, pl.Decimal(20, 3)])
def test_stored_numbers_of_any_type_are_exact(read, dtype, real):
    frame = pl.DataFrame({"state": ["a", "b"], "pop": pl.Series([123456792, 8]).cast(dtype)})
    frame.write_parquet(file := io.BytesIO())
    assert read(file.getvalue(), ["state"], real=real) == [("a", 123456792), ("b", 8)]
    assert cells_from_frame(frame, ["state"], "pop", real=real).tally.total == 123456800


@pytest.mark.parametrize("dtype", [pl.Duration, pl.Date, pl.Boolean])
def test_other_types_are_no_counts(read, dtype):
    pl.DataFrame({"state": ["a"], "pop": pl.Series([1]).cast(dtype)}).write_parquet(
        file := io.BytesIO()
    )
    with pytest.raises(InputError, match="column 'pop' must hold numbers"):
        read(file.getvalue(), ["state"])


def test_flags_and_marks(read):
    flagged = ["80 e", "80bep", "80(1)", "80 [p]", "80**", "80²", "80 1)", "80† (r)", "8e1", " - "]
    counts = read(column(flagged), ["state"], zero=["-"], strip_flags=True)
    assert [count for _, count in counts] == [80] * 9 + [0]
    assert read(column(["-999", 5]), ["state"], zero=["-999"]) == [("0", 0), ("1", 5)]
    for value in ["5k", "1.2 Mio", "<5", "12%", "(5)", "5-9", "100+"]:
        with pytest.raises(InputError, match="is not a number") as refusal:
            read(column([value]), ["state"], strip_flags=True)
        assert "--zero" not in str(refusal.value)


def test_one_refusal_names_every_flag_that_the_counts_need(read):
    with pytest.raises(InputError, match=r"--strip-flags.*--zero=- --zero=x.*withheld.*--decimal"):
        read(column(["-", "548.952(1)", "x"]), ["state"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", ["−1.234", "-1.234", "-12.25", "-3", "−1 234,5"])
def test_a_negative_value_is_refused_in_one_message(read, value):
    with pytest.raises(InputError, match=r"row 2.*is negative.*give --signed"):
        read(f'state,pop\na,"{value}"\nb,5\n', ["state"], real=True)
