"""`aidp.release` on nested tables: its frames, its certificate and its refusals."""

import json
import pickle
import subprocess
import sys
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import aidp

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

KEYS = {"state": list("AAAAABBBC"), "county": list("ppqqqrrst"), "block": list("121231211")}
COUNTS = [861, 0, 107, 3, 21, 615, 215, 1, 88]


def apart_from_checksum(result):
    return result.certificate | {"checksum": None}


def release(pop=COUNTS, frame=None, **changes):
    frame = pl.DataFrame(KEYS | {"pop": pop}) if frame is None else frame
    usual = {"count": "pop", "levels": list(KEYS), "invariant": "state", "seed": 1}
    return aidp.release(frame, **usual | {"epsilon": 1, "delta": 1e-6} | changes)


@pytest.mark.parametrize("mechanism", ["levels", "paper"])
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("depth", [0, 1, 2])
def test_every_level_adds_up(depth, nonnegative, mechanism):
    names = ["total", *KEYS]
    result = release(invariant=names[depth], nonnegative=nonnegative, mechanism=mechanism)
    assert result.table.schema == dict.fromkeys(KEYS, pl.String) | {
        "pop": pl.Int64,
        "std_error": pl.Float64,
    }
    assert result.table["pop"].to_list() != COUNTS
    assert result.certificate["biased"] is nonnegative
    assert not nonnegative or result.table["pop"].min() >= 0
    for level, starts in enumerate([[0], [0, 5, 8], [0, 2, 5, 7, 8]]):
        rows = result.totals.filter(summary_level=names[level])
        assert (
            rows["pop"].to_list()
            == np.add.reduceat(result.table["pop"].to_numpy(), starts).tolist()
        )
        assert (rows["std_error"].max() == 0) == (level <= depth)
        if level <= depth:
            assert rows["pop"].to_list() == np.add.reduceat(COUNTS, starts).tolist()


def test_the_largest_counts_stay_exact():
    counts = [10**12 + n for n in COUNTS]
    large, small = release(counts), release()
    assert large.totals["pop"].head(4).to_list() == [
        sum(counts),
        sum(counts[:5]),
        sum(counts[5:8]),
        counts[8],
    ]
    assert (large.table["pop"] - 10**12 - small.table["pop"]).abs().max() <= 1


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("sampler", ["exact", "fast"])
def test_only_the_noisy_counts_depend_on_protected_values(real, sampler):
    options = {"real": real, "sampler": sampler, "seed": None, "epsilon": 0.01}
    first, again = release(**options), release(**options)
    other = release([0, 0, 0, 0, 992, 831, 0, 0, 88], **options)
    first.sum()  # which finds the checksum again from the noisy counts
    assert json.dumps(apart_from_checksum(first)) == json.dumps(apart_from_checksum(other))
    assert_frame_equal(first.table.drop("pop"), other.table.drop("pop"), check_exact=True)
    assert not first.table.equals(again.table)
    assert first.certificate["private"] is True
    assert first.certificate["arithmetic"] == {"exact": "exact", "fast": "idealised"}[sampler]


def test_the_output_is_a_function_of_the_measurements(monkeypatch):
    """With the measurements held fixed, tables that share their totals give the same bits."""
    monkeypatch.setattr(
        "aidp.privacy.samplers._sampler.Sampler.measure",
        lambda _, values, *rest, **options: np.arange(values.size) / 7,
    )
    tenths = [0.1, 0.2, 0, 0, 0, 0.7, 0.1, 0.2, 5.5], [0.3, 0, 0, 0, 0, 0, 1, 0, 5.5]
    assert sum(tenths[0][:5]) != sum(tenths[1][:5])
    whole = COUNTS, [0, 0, 0, 0, 992, 831, 0, 0, 88]
    for tables, real in [(tenths, True), (whole, False)]:
        for nonnegative in (False, True):
            one, other = (release(t, real=real, nonnegative=nonnegative) for t in tables)
            assert one.table.equals(other.table)
            assert one.totals.equals(other.totals)


@pytest.mark.parametrize("save", [pickle.dumps, lambda table: table.write_ipc(None).getvalue()])
def test_saved_frames_hold_nothing_of_the_input(save):
    """Polars keeps text of over 12 bytes in buffers that slicing and sorting leave in place."""
    lines = pl.DataFrame(KEYS | {"pop": COUNTS}).with_columns(
        pl.format("the place called {} has {} people", level, "pop").alias(level) for level in KEYS
    )
    saved = set()
    for rows in (lines, lines.sort("pop"), pl.concat([lines[4:], lines[:4]], rechunk=False)):
        result = release(frame=rows.with_columns(pl.col(list(KEYS)).str.slice(0, 18)))
        saved.add(save(result.table) + save(result.totals))
    assert not any(b"people" in content for content in saved)
    assert len(saved) == 1


def test_real_totals_are_the_decimal_sums():
    values = np.random.default_rng(0).gamma(2, 50, 9).round(7)
    result = release(values, real=True, contribution=0.5)
    exact = [float(sum(Decimal(str(v)) for v in part)) for part in np.split(values, [5, 8])]
    assert result.totals.filter(summary_level="state")["pop"].to_list() == exact
    assert np.add.reduceat(result.table["pop"].to_numpy(), [0, 5, 8]) == pytest.approx(
        exact, rel=1e-14
    )


def test_disclosed_cells_are_counted_and_warned_of():
    with pytest.warns(UserWarning, match=r"4 cells exactly \(1 alone.*, 3 under a total of zero"):
        result = release([5, 4, 3, 9, 1, 0, 0, 0, 7], seed=None)
    assert result.certificate["disclosed_cells"] == 4
    assert result.table.row(-1) == ("C", "t", "1", 7, 0)
    assert release(invariant="total").certificate["disclosed_cells"] == 0


def test_a_seed_repeats_warns_and_is_not_recorded():
    with pytest.warns(UserWarning, match="NOT PRIVATE"):
        result = release(seed=987654321)
    assert result.table.equals(release(seed=987654321).table)
    assert not result.table.equals(release(seed=0).table)
    assert apart_from_checksum(result) == apart_from_checksum(release(seed=0))
    assert result.certificate["private"] is False


def test_real_values_without_a_contribution_warn():
    with pytest.warns(UserWarning, match="no contribution was given"):
        release(real=True)


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        lambda data: pd.DataFrame(data).convert_dtypes().iloc[::-1],
        lambda data: pd.DataFrame(data, dtype=object).astype({"state": "category", "pop": float}),
        lambda data: pl.DataFrame(data).cast({"block": pl.Int8, "pop": pl.UInt16}).lazy(),
        lambda data: pl.DataFrame(data).cast({"state": pl.Enum(list("CBA")), "block": pl.Float64}),
        lambda data: pl.DataFrame(data).cast({"pop": pl.Decimal(9, 2)}).rename({"pop": " POP"}),
    ],
)
def test_kinds_of_frame_give_one_result(convert):
    frame = convert(KEYS | {"pop": COUNTS, "name": list("secretxyz")})
    assert_frame_equal(release(frame=frame).table, release().table)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"frame": KEYS}, "Polars or pandas DataFrame, got dict"),
        ({"frame": pl.DataFrame()}, "no rows"),
        ({"frame": pd.DataFrame(KEYS | {"pop": [None, *COUNTS[1:]]})}, "row 0, .*missing"),
        ({"frame": pd.DataFrame(KEYS | {"pop": 1, "state": [*"AAAAABBB", None]})}, "row 8.*blank"),
        ({"pop": [1.0, np.inf] * 4 + [1.0]}, "row 1, column 'pop': the count 'inf' is too large"),
        ({"pop": [True] * 9}, "must hold numbers, not Boolean"),
        ({"pop": [[1]] * 9}, "must hold numbers"),
        ({"pop": [2**63] * 9}, "too large"),
        ({"pop": [9 * 10**12] * 9}, "sum of the counts is too large"),
        ({"pop": [0.125] * 9}, "not a whole number.*real=True"),
        ({"count": None}, "count must be a column name"),
        ({"count": "block"}, "named twice"),
        ({"levels": []}, "levels must list"),
        ({"levels": ["state", "std_error"]}, "reserved"),
        ({"levels": ["state", "*"]}, "reserved"),
        ({"levels": ["state", "STATE"]}, "name the same column"),
        ({"invariant": "town"}, "invariant must be one of 'total', 'state'"),
        ({"invariant": "block"}, "every cell would be published exactly"),
        ({"levels": ["total", "block"], "invariant": "total"}, "names two levels"),
        ({"frame": pl.DataFrame(KEYS | {"pop": COUNTS})[[0, 5]]}, "every invariant total has one"),
        ({"delta": 1}, "delta must be"),
        ({"epsilon": 1e-14, "delta": 1e-30}, "beyond the limit"),
        ({"mechanism": "laplace"}, "mechanism must be"),
        ({"neighbours": "add"}, "neighbours must be"),
        ({"contribution": 0}, "contribution must be a number"),
        ({"contribution": 0.5}, "contribution must be whole"),
        ({"shares": [1]}, "one number for each level"),
        ({"shares": [1, 0]}, "shares must be positive"),
        ({"shares": [-1, 2]}, "shares must be positive"),
        ({"shares": [1, 1], "mechanism": "paper"}, "do not apply"),
        ({"sampler": "slow"}, "sampler must be"),
        ({"seed": -1}, "seed must be"),
        ({"real": "no"}, "real must be True or False"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(aidp.InputError, match=message):
        release(**changes)


def test_polars_and_opendp_load_only_on_demand():
    code = "import sys, aidp; assert not {'polars', 'opendp'} & set(sys.modules); aidp.release"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "columns",
    [
        {"block": [*"12123121", ""]},
        {"block": list("111231211")},
        {"pop": [None, *COUNTS[1:]]},
        {"pop": [0.5] * 9},
        {"pop": ["1.234"] * 9},
        {"pop": ["1,5", "2,5", "0.5"] * 3},
        {"block": ["1", "Total", *"1231211"], "pop": [4, 4, *COUNTS[2:]]},
        {"block": ["1", "Total", *"1231211"]},
    ],
)
def test_messages_name_no_flag_of_the_command(columns):
    warnings.filterwarnings("error", "row")
    with pytest.raises((aidp.InputError, UserWarning), match=r"^row \d") as caught:
        release(frame=pl.DataFrame(KEYS | {"pop": COUNTS} | columns))
    assert "--" not in str(caught.value)
