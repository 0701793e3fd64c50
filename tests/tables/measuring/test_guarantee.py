"""The warnings, the certificate's caveats and the summary tell one story."""

import json
import random
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from typer.testing import CliRunner

import aidp
from aidp.cli import app
from tests.effort import examples
from tests.tables.crossed import Table, schemas, tables
from tests.tables.measuring.test_neighbour_costs import neighbours

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def check_unchanged(table):
    """Against a list of every neighbour. Returns whether the table has none."""
    options = table.options | {"rho": 1, "real": True, "contribution": 1}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        facts = aidp.plan(table.frame(), **options).laws["gaussian"]
    differences, stated = (
        neighbours(table, facts["neighbours"]),
        facts.get("unchanged_by_swaps", []),
    )
    for name, error in facts["error"].items():
        if name.split(":")[0] not in table.overlays:
            is_changed = (differences @ table.matrix(name).T).any()
            assert not (is_changed and name in stated), name
            assert is_changed or name in stated or error["max"] == 0, name
    has_none = not differences.any()
    assert has_none == (list(facts["error"])[-1] in stated)
    said = [str(each.message) for each in caught], facts["caveats"]
    assert all(bool(stated) == any("no swap changes" in text for text in own) for own in said)
    return has_none


@examples(40)
@given(tables(most_cells=18) | schemas(most_cells=18, invariants=(2, 3)))
def test_a_marginal_is_said_to_be_unchanged_just_when_no_neighbour_changes_it(table):
    check_unchanged(table)


def test_so_it_is_in_sparse_lists_many_of_which_allow_no_swap():
    rng, outcomes = random.Random(0), []
    names = [f"{level}:{own}" for level in ("total", "A") for own in ("p", "q", "r")]
    names += ["total:p:q", "A:p", "A:q", "A:q:r"]
    ring = ["xx", "xy", "yy", "yz", "zz", "zx"]  # it has no rectangle
    while len(outcomes) < 60:
        pairs = [*ring, *rng.choices(list(product("xyz", "xyz")), k=rng.randint(0, 2))]
        kept = sorted({(*pair, rng.choice("xy")) for pair in pairs})
        cells = [(area, *own) for area in "01"[: rng.randint(1, 2)] for own in kept]
        invariants = rng.choice([["A:p", "A:q"], rng.sample(names, 2)]) + rng.sample(names, 1)
        table = Table(["A"], list("pqr"), cells, invariants, listed=True)
        if np.linalg.matrix_rank(table.constraints) < len(cells):
            outcomes.append(check_unchanged(table))
    assert 5 <= sum(outcomes) <= 55


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def release(rows, flags, *lists, status=0):
        rows.write_csv("in.csv")
        line = f"release in.csv --count n --epsilon 1 --delta 1e-6 -o out.csv --force {flags}"
        for number, listed in enumerate(lists):
            pl.DataFrame(listed).write_csv(f"list{number}.csv")
            line += f" --domain list{number}.csv"
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result, None if status else json.loads(Path("out.json").read_bytes())["caveats"]

    return release


TOWNS = {"town": ["Ash", "Elm"]}


def crossed(combinations):
    rows = pl.DataFrame(TOWNS).join(pl.DataFrame(combinations), how="cross")
    return rows.with_columns(n=pl.int_range(pl.len()) ** 2 + 11)


def test_a_plain_release_has_no_caveat(run):
    result, caveats = run(crossed({"sex": ["f", "m"]}), "--levels town --by sex --invariant town")
    assert caveats == [] and "55%" in result.stdout and "PRIVACY" not in result.stderr


@pytest.mark.parametrize(
    ("combinations", "invariants"),
    [
        ({"p": [*"aabb"], "q": [*"fmfm"], "r": [*"ynyy"]}, "total:p:q town:p town:q"),
        ({"p": [*"aabbcc"], "q": [*"xyyzzx"]}, "town:p town:q"),
    ],
)
def test_a_table_without_neighbours_is_promised_nothing(run, combinations, invariants):
    flags = f"--levels town --by {','.join(combinations)} --real --contribution 1"
    flags += "".join(f" --invariant {name}" for name in invariants.split())
    result, caveats = run(crossed(combinations), flags, TOWNS, combinations)
    assert "no swap changes" in caveats[0] and "no swap changes" in result.stderr
    assert "55%" not in result.stdout and "weaker than the budget says" in result.stdout


@pytest.mark.parametrize("people", ["abcd", "aacd"])
def test_a_cap_qualifies_swaps_whether_or_not_it_drops_a_row(run, people):
    rows = pl.DataFrame({"who": [*people], "town": ["Ash", "Elm"] * 2})
    flags = "--records --id who --levels town --invariant total"
    result, (caveat,) = run(rows, f"{flags} --neighbours swap", TOWNS)
    assert "only if --id keeps both" in caveat and "55%" not in result.stdout
    assert run(rows, flags, TOWNS)[1] == []


def test_a_record_cannot_be_given_less_than_it_adds(run):
    flags = "--records --levels town --invariant total --real --contribution"
    result, _ = run(pl.DataFrame(TOWNS), f"{flags} 0.01", TOWNS, status=1)
    assert "each row adds 1" in result.stderr and not Path("out.csv").exists()
    assert run(pl.DataFrame(TOWNS), f"{flags} 1", TOWNS)[1] == []


def test_an_overlay_that_no_list_has_shows_which_areas_have_rows(run):
    rows = pl.DataFrame(TOWNS | {"district": ["X", "Y"], "n": [40, 1]})
    flags = "--levels town --overlay district --invariant total"
    result, (caveat,) = run(rows, flags, TOWNS)
    assert "PRIVACY: no list of the domain has 'district'" in result.stderr
    assert caveat.startswith("No list of the domain has 'district'")
    assert run(rows, flags, rows.drop("n"))[1] == []


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--seed 1", "NOT PRIVATE"),
        ("--real", "No contribution was given"),
        ("--sampler fast", "ideal arithmetic"),
        ("--sampler fast --real --contribution 1", "can leak real values"),
        ("--sampler fast --measurements m.csv", "can leak the counts"),
        ("--where sex=f", "disclose 2 cells"),
    ],
)
def test_the_reader_of_a_release_learns_what_weakens_it(run, flags, words):
    rows = crossed({"sex": ["f", "m"]}).with_columns(region=pl.col("town"))
    if "where" in flags:
        rows = pl.concat([rows, rows.with_columns(region=pl.lit("Z"))])
    _, caveats = run(rows, f"--levels region,town --by sex --invariant region {flags}")
    assert words in caveats[-1]
