"""Merged cells, dates, formulas and stray cells."""

import io
import zipfile
from datetime import date, datetime, time, timedelta

import pytest

from aidp import InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ROWS = [("A", "a", 120), ("A", "b", 45)]
HEADER = ["state", "town", "pop"]


def styled(value, number_format):
    return lambda book, sheet, *place: sheet.write(
        *place, value, book.add_format({"num_format": number_format})
    )


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_a_merged_key_covers_its_rows_and_a_merged_count_stands_once(read, book, kind):
    grid = [HEADER, ["A", "a", 120, "revised"], [], ["", "b", 45]]
    assert read(book(grid, kind, [(1, 0, 3, 0)])) == ROWS
    with pytest.raises(InputError, match="row 3, column 'pop': the count is missing"):
        read(book([HEADER, ["A", "a", 120], ["A", "b"]], kind, [(1, 2, 2, 2)]))


def test_dates_and_times_are_keys_as_they_show(read, book):
    keys = {
        "2024-03-01": styled(date(2024, 3, 1), "dd/mm/yyyy"),
        "2024-03-01 06:15:00": styled(datetime(2024, 3, 1, 6, 15), "dd/mm/yyyy hh:mm"),
        "00:30": styled(time(0, 30), "hh:mm"),
        "00:30:05": styled(time(0, 30, 5), "hh:mm:ss"),
        "25:00": styled(timedelta(hours=25), "[h]:mm"),
        "1.5": 1.5,
    }
    levels = list("abcdef")
    assert read(book([[*levels, "pop"], [*keys.values(), 1]]), levels) == [(*keys, 1)]


@pytest.mark.parametrize(
    ("kind", "cell", "message"),
    [
        ("xlsx", lambda _, s, *at: s.write_formula(*at, "=1/0", None, "#DIV/0!"), "'#DIV/0!'"),
        ("xlsx", lambda _, s, *at: s.write_formula(*at, "=1+2", None, ""), "never calculated"),
        ("xlsx", "=1+2", "never calculated"),
        ("xls", lambda _, s, row, column: s.row(row).set_cell_error(column, "#REF!"), "'#REF!'"),
    ],
)
def test_a_failed_formula_is_no_zero(read, book, kind, cell, message):
    with pytest.raises(InputError, match=f"row 3, column 'pop': .*{message}"):
        read(book([HEADER, ["A", "a", 1], ["A", "b", cell]], kind), zero=[""])


def formula(value):
    return lambda _, sheet, *place: sheet.write_formula(*place, "=X1", None, value)


def recalculated(data):
    """As a spreadsheet program saves it: with no request to calculate it on loading."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b' fullCalcOnLoad="1"', b""))
    return result.getvalue()


def test_a_formula_of_zero_counts_only_once_it_is_calculated(read, book):
    data = book([HEADER, [formula("A"), "a", formula(120)], ["A", "b", "=20+5"]])
    with pytest.raises(InputError, match=r"row 3, column 'pop': .*never calculated"):
        read(data)
    assert read(recalculated(data)) == [("A", "a", 120), ("A", "b", 0)]


def test_a_formula_that_was_never_calculated_selects_no_rows(read, book):
    grid = [[*HEADER, "year"], ["A", "a", 120, 2020], ["A", "b", 45, "=D2"]]
    with pytest.raises(InputError, match=r"row 3, column 'year': .*never calculated"):
        read(book(grid), where=["year=2020"])


def test_a_carriage_return_in_a_key_is_kept(read, book):
    assert read(book([HEADER, ["A", "a\r\nb", 1]])) == [("A", "a\r\nb", 1)]


def test_a_code_too_long_for_a_number_is_refused(read, book):
    assert read(book([HEADER, ["A", 440010301001000, 1]])) == [("A", "440010301001000", 1)]
    with pytest.raises(InputError, match=r"'town' is stored as float64.*may have become one"):
        read(book([HEADER, ["A", 44001030100100001, 1]]))


def test_a_stray_far_cell_is_refused(read, book):
    with pytest.raises(InputError, match=r"sheet 'A' is too large.*stray cell"):
        read(book([HEADER, *ROWS, [lambda _, sheet, *at: sheet.write("XFD1048576", "x")]]))
