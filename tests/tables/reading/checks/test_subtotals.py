import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest

from aidp import InputError
from aidp.tables.reading._refusals import FOR_FILE
from aidp.tables.reading.checks import check_subtotals
from tests.tables.reading.sources import cells_from_frame

pytestmark = pytest.mark.filterwarnings("error")

CELLS = [
    ("Ohio", "01", "a", 5),
    ("Ohio", "01", "b", 8),
    ("Ohio", "02", "a", 2),
    ("Ohio", "03", "a", 4),
]


def check(rows, real=False):
    frame = pl.DataFrame(rows, schema=["state", "county", "block", "n"], orient="row")
    check_subtotals(cells_from_frame(frame, frame.columns[:3], "n", real=real))


@pytest.mark.parametrize(
    ("row", "column"),
    [
        (("Ohio", "01", "Sub-total", 13), "block"),
        (("Ohio", "02", "All blocks", 2), "block"),
        (("Ohio", "000", "000", 19), "county"),
        (("Ohio", "Ohio", "-", 19), "county"),
        (("TOTAL", "-", "-", 19), "state"),
    ],
)
def test_key_and_count_together_are_refused(row, column):
    with pytest.raises(InputError, match=f"row 4, column '{column}': .* is a subtotal"):
        check([*CELLS, row])


def test_real_subtotals_are_found():
    rows = [("A", "x", block, n) for block, n in [("a", 0.1), ("b", 0.2), ("Total", 0.1 + 0.2)]]
    with pytest.raises(InputError, match="is a subtotal"):
        check(rows, real=True)


@pytest.mark.parametrize(
    ("row", "reason"),
    [(("Ohio", "99", "9", 19), "has the sum"), (("Ohio", "01", "Total", 14), "is named like")],
)
def test_either_sign_alone_is_a_warning(row, reason):
    with pytest.warns(UserWarning, match=f"row 4, .*{reason}"):
        check([*CELLS, row])


def test_ordinary_coincidences_pass_in_silence():
    """Two equal cells, and one group in three where a cell is the sum of the others."""
    rows = [("A", "w", "00", 4), ("A", "w", "Totalán", 4)]
    for county, counts in zip("xyz", [(3, 1, 2), (4, 1, 2), (0, 7, 5, 1)], strict=True):
        rows += [("A", county, f"{block:02}", n) for block, n in enumerate(counts)]
    assert check(rows) is None


def verdict(rows, levels, by="", real=False, remedies=FOR_FILE):
    """Each letter of `levels` and `by` names a column."""
    frame = pl.DataFrame(rows, schema=[*levels, *by, "n"], orient="row")
    cells = cells_from_frame(frame, [*levels], "n", by=[*by], real=real)
    try:
        check_subtotals(replace(cells, remedies=remedies))
    except InputError as error:
        return f"refused: {error}"
    except UserWarning as warning:
        return f"warned: {warning}"
    return "passed"


def outline(rng, depth, scale, above):
    """A total with its nested parts, some of which end early or are their parent's only one."""
    if depth == 0:
        return [1 + int(scale * rng.lognormal())]
    parts = [outline(rng, depth - 1, scale, above) for _ in range(rng.integers(2, 7))]
    parts += [outline(rng, 0, scale, above)] * (rng.random() < 0.3)
    total = [sum(part[0 if above else -1] for part in parts)]
    rows = [count for part in parts for count in part]
    return total + rows if above else rows + total


def listed(counts, rng):
    return [
        (f"area {name}", n) for name, n in zip(rng.permutation(len(counts)), counts, strict=True)
    ]


@pytest.mark.parametrize(("above", "real"), list(product([True, False], repeat=2)))
def test_nested_subtotals_in_a_flat_list_of_names(above, real):
    rng = np.random.default_rng(0)
    counts = [n / 100 if real else n for n in outline(rng, 4, 50_000, above)]
    message = verdict(listed(counts, rng), "a", real=real)
    assert message.startswith("refused")
    assert f"without them it is {max(counts):,.15g}." in message


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("counts", "total"),
    [
        ([100, 30, 10, 20, 70, 25, 45], 100),
        ([30, 10, 20, 70, 25, 45], 100),
        ([90, 20, 10, 10, 70, 25, 45], 90),
        ([135, 30, 10, 20, 70, 25, 45, 35, 35], 135),
    ],
)
def test_a_short_outline_is_pointed_out(counts, total, step):
    message = verdict(listed(counts[::step], np.random.default_rng(0)), "a")
    assert message.startswith("warned") and f"without them it is {total}." in message


def test_subtotals_are_found_by_their_codes_or_their_size_in_any_order():
    rng = np.random.default_rng(0)
    towns = {f"{i:03}": int(n) for i, n in enumerate(rng.integers(1, 10**5, 200))}
    sums = {code[:2]: sum(n for c, n in towns.items() if c[:2] == code[:2]) for code in towns}
    rows = sorted((towns | sums).items(), key=lambda row: row[1])
    assert verdict(rows, "a").startswith("refused")
    ranked = [sum(towns.values()), *(n for _, n in rows[::-1])]
    assert verdict(listed(ranked, rng), "a").startswith("warned: row 0, ")


def test_one_remedy_covers_the_totals_of_every_level():
    rows = [("N", "a", 10), ("N", "b", 25), ("S", "c", 30), ("S", "d", 45)]
    rows += [("N", "Total", 35), ("S", "Total", 75), ("Total", "Total", 110)]
    assert "--where 'b!=Total' --where 'a!=Total'; that leaves 110. If" in verdict(rows, "ab")
    assert "that leaves 110, but it loses people" in verdict([*rows[:6], ("W", "Total", 9)], "ab")


def test_a_total_named_after_its_group_is_found_beside_it():
    counts = {"a": 11, "b": 25, "Total of a and b": 36, "c": 30, "d": 47, "e": 5}
    assert "that leaves 118. If" in verdict(list(counts.items()), "a")


def crossed(columns):
    counts = np.random.default_rng(0).integers(50, 900, (12, 3)).tolist()
    return [(f"{i}", name, n) for i, row in enumerate(counts) for name, n in columns(*row).items()]


@pytest.mark.parametrize(("levels", "by"), [("a", "s"), ("as", "")])
@pytest.mark.parametrize("name", ["Total", "pop_total", "All ages", "Persons", "合計", "P001"])
def test_a_total_among_the_categories(name, levels, by):
    rows = crossed(lambda x, y, z: {name: x + y + z, "x": x, "y": y, "z": z})
    message = verdict(rows, levels, by)
    assert message.startswith(f"refused: row 0, column 's': {name!r}")
    assert f"that leaves {sum(row[2] for row in rows) // 2:,}. If" in message


def test_a_total_with_a_level_below_it():
    rows = crossed(lambda x, y, z: {"T": x + y, "F": x, "M": y})
    assert "--where 's!=T'" in verdict([(sex, area, n) for area, sex, n in rows], "sa")


def test_a_band_among_wide_columns():
    rows = crossed(lambda x, y, z: {"x": x, "y": y, "x or y": x + y, "z": z})
    message = verdict(rows, "a", "s", remedies=replace(FOR_FILE, wide=("s",)))
    assert "leave 'x or y' out of --wide" in message and "--where" not in message


def test_a_total_that_exceeds_its_categories_is_not_dropped_unseen():
    rows = crossed(lambda x, y, z: {"Total": x + y, "F": x, "M": y})
    assert "but it loses people" in verdict(rows[:-1], "a", "s")


def test_a_remainder_is_no_total():
    rows = crossed(lambda x, y, z: {"All other": x, "y": y, "z": z})
    assert verdict([*rows, ("w", "All other", 5), ("w", "y", 5)], "a", "s") == "passed"


LAWS = {
    "sparse": lambda rng, n: rng.poisson(0.7, n),
    "small": lambda rng, n: rng.geometric(0.2, n),
    "skewed": lambda rng, n: rng.lognormal(4, 2, n).astype(int),
    "rounded": lambda rng, n: 100 * rng.geometric(0.3, n) + (np.arange(n) == 7),
    "periodic": lambda rng, n: np.resize([1003, 2004, 3007, 5011], n),
    "constant": lambda rng, n: np.full(n, 5000),
}


@pytest.mark.parametrize("law", LAWS)
def test_tables_without_subtotals_pass(law):
    """A table of this size gets a false warning less than once in 50 draws."""
    rng = np.random.default_rng(0)
    for towns, by in [(20, ""), (400, ""), (20, "s"), (400, "s")]:
        keys = product("NSEW", map(str, range(towns)), "xyz")
        rows = [(*key, int(n)) for key, n in zip(keys, LAWS[law](rng, 12 * towns), strict=True)]
        assert verdict(rows, "ab" if by else "abs", by) == "passed"


def test_a_branch_that_ends_early_may_be_a_total_by_another_name():
    warnings.filterwarnings("ignore", ".*taken to end there")
    rows = [("N", "a", 10), ("N", "b", 25), ("S", "c", 30), ("S", "d", 45)]
    assert verdict([*rows, ("World", None, 110)], "ab").startswith("refused: row 4, column 'a'")
    assert verdict([*rows, ("Isle", None, 75)], "ab") == "passed"
