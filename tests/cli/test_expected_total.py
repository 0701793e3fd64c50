"""--expect-total refuses any other total, and says where the difference may be."""

import json
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import aidp as library
from aidp import InputError

RELEASE = "--count pop --levels area --invariant total --rho 1 -o out.csv"
TOWNS = {"Ash": 9120, "Birch": 4977, "Cole": 12310, "Dun": 6605, "Elm": 3254, "Fir": 5607}
TOTAL = 41873


def save(counts, name="t.csv"):
    Path(name).write_text("area,pop\n" + "".join(f"{k},{n}\n" for k, n in counts.items()))


def refusal(aidp, flags):
    before = sorted(Path().iterdir())
    result = aidp(f"release {flags}")
    assert (result.exit_code, result.stdout, sorted(Path().iterdir())) == (1, "", before)
    return result.stderr


def release(counts, expected, **options):
    frame = pl.DataFrame({"area": list("abcdef"[: len(counts)]), "pop": counts})
    table = {"count": "pop", "levels": ["area"], "invariant": "total", "rho": 1}
    return library.release(frame, **table, expect_total=expected, **options)


@pytest.mark.parametrize("typed", ["41873", "41,873", "'41 873'", "41873.0"])
def test_the_summary_says_whether_the_total_is_confirmed(aidp, typed):
    save(TOWNS)
    plain = aidp(f"release t.csv {RELEASE}")
    certificate = json.loads(Path("out.json").read_text()) | {"checksum": None}
    confirmed = aidp(f"release t.csv {RELEASE} --force --expect-total {typed}")
    assert "The total is unconfirmed" in plain.stdout
    assert "The total is confirmed" in confirmed.stdout
    assert plain.stderr == confirmed.stderr == ""
    assert json.loads(Path("out.json").read_text()) | {"checksum": None} == certificate


def test_a_second_breakdown_of_the_same_people(aidp):
    save({"Realm": TOTAL, "Built-up": 28514, "Country": 13359} | TOWNS)
    told = refusal(aidp, f"t.csv {RELEASE} --where area!=Realm --expect-total {TOTAL}")
    assert "total is 83,746, not the expected 41,873: it is twice that exactly" in told
    assert "Rows 3 to 4 hold the difference" in told


def test_a_row_of_column_numbers_that_hides_the_subtotals(aidp):
    regions = {"North": 26407, "South": 15466}
    save({"1": 2, "Realm": TOTAL} | regions | TOWNS)
    told = refusal(aidp, f"t.csv {RELEASE} --expect-total {TOTAL}")
    assert "3 times that, plus 2" in told


@pytest.mark.parametrize(
    ("extra", "clue"),
    [
        ({3: ("Ward", 811)}, "'Ward' hold the difference; to leave them out, give --where"),
        ({2: ("X", 811), 3: ("Y", 70), 4: ("Z", 5)}, "Rows 4 to 6 hold the difference"),
        ({0: ("X", 811), 5: ("Y", 70)}, "Rows 2 and 7 hold the difference"),
    ],
)
def test_the_rows_that_account_for_it(aidp, extra, clue):
    rows = list(TOWNS.items())
    for place, row in extra.items():
        rows.insert(place, row)
    save(dict(rows))
    assert clue in refusal(aidp, f"t.csv {RELEASE} --expect-total {TOTAL}")


def test_the_category_that_accounts_for_it(aidp):
    Path("t.csv").write_text("area,y1,y2,y3\na,10,13,17\nb,200,190,210\n")
    flags = f"t.csv {RELEASE} --by year --wide year=y1..y3 --expect-total"
    assert "leave 'y3' out of --wide" in refusal(aidp, f"{flags} 413")
    assert "'y2' hold the expected total by themselves" in refusal(aidp, f"{flags} 203")


def test_a_total_that_is_too_small(aidp):
    save(TOWNS)
    told = refusal(aidp, f"t.csv {RELEASE} --where area!=Elm --expect-total {TOTAL}")
    assert "3,254 less. The difference may be in the 1 row left out" in told
    told = refusal(aidp, f"t.csv {RELEASE} --expect-total {TOTAL}000")
    assert "exactly 1/1000 of that, as if in another unit" in told


def test_it_holds_without_the_subtotal_check_and_does_not_replace_it(aidp):
    save(TOWNS | {"Total": TOTAL})
    flags = f"t.csv {RELEASE} --expect-total"
    assert "twice that" in refusal(aidp, f"{flags} {TOTAL} --no-subtotal-check")
    assert "more than once. In row 8" in refusal(aidp, f"{flags} {TOTAL}")
    assert "is a subtotal" in refusal(aidp, f"{flags} {2 * TOTAL}")


def test_a_folder_is_confirmed_as_a_whole(aidp):
    Path("in").mkdir()
    for name, rows in {"n": "N,a,10\nN,b,25\nM,a,3\nM,b,4", "s": "S,c,31\nS,d,47"}.items():
        Path(f"in/{name}.csv").write_text(f"region,area,pop\n{rows}\n")
    flags = "in --count pop --levels region,area --invariant region --rho 1 -o out --expect-total"
    assert "78 more. The file s.csv holds the difference" in refusal(aidp, f"{flags} 42")
    assert "The area 'M' in n.csv holds the difference" in refusal(aidp, f"{flags} 113")
    assert "is confirmed" in aidp(f"release {flags} 120").stdout


@pytest.mark.parametrize("expected", [0.6, "0.6", Decimal("0.60"), np.float64(0.6), "6e-1"])
def test_real_values_are_added_as_written(expected):
    result = release([0.1, 0.2, 0.3], expected, real=True, contribution=1)
    assert result.totals["pop"][0] == 0.6


def test_real_totals_are_compared_to_the_last_digit():
    counts, real = ["1000000000000", "0.000000000000000001"], {"real": True, "contribution": 1}
    with pytest.raises(InputError, match=r"0\.000000000000000001 more\. They differ in the last"):
        release(counts, 10**12, **real)
    assert release(counts, "1000000000000.000000000000000001", **real).table.height == 2


@pytest.mark.parametrize(("counts", "expected"), [([0, 0], 5), ([2, 3], 0), ([2, 3], np.int8(6))])
def test_zero_is_a_total_like_any_other(counts, expected):
    with warnings.catch_warnings(action="error"), pytest.raises(InputError, match="not the expec"):
        release(counts, expected)


@pytest.mark.parametrize("expected", [-5, 5.5, True, np.nan, np.inf, "5,0", "", [5], 1e14])
def test_what_is_no_total_is_refused(expected):
    with pytest.raises(InputError, match="the expected total must be a whole number"):
        release([2, 3], expected)
