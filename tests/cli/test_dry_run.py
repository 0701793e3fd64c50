"""A dry run says what the release would, and neither draws nor writes."""

from pathlib import Path

import polars as pl
import pytest

TOWNS = pl.read_csv(Path(__file__).parents[2] / "examples" / "towns.csv")
TABLE = "--count pop --levels region,town --by sex,age --invariant region --epsilon 1 --delta 1e-6"


@pytest.fixture(autouse=True)
def inputs(tmp_path):
    towns = TOWNS.with_columns(pl.col("town").replace(TOWNS["town"][0], "Total"))
    towns.write_csv(tmp_path / "towns.csv")
    (tmp_path / "in").mkdir()
    for (region,), part in towns.group_by("region"):
        part.write_csv(tmp_path / "in" / f"{region}.csv")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(("source", "output"), [("towns.csv", "out.csv"), ("in", "out")])
def test_it_foretells_the_summary_and_the_warnings(aidp, monkeypatch, source, output):
    line, before = f"release {source} {TABLE} --expect-total {TOWNS['pop'].sum()}", contents()
    with monkeypatch.context() as patch:
        patch.delattr("aidp.tables._pipeline.measure")
        tried, bare = aidp(f"{line} -o {output} --dry-run"), aidp(f"{line} --dry-run")
    assert contents() == before
    done = aidp(f"{line} -o {output}")
    assert (tried.exit_code, done.exit_code, bare.output) == (0, 0, tried.output)
    assert tried.stdout.splitlines()[:-1] == done.stdout.splitlines()[:-1]
    assert "dry run" in tried.stdout.splitlines()[-1]
    assert "CHECK THE TOTAL" in tried.stderr and done.stderr.endswith(tried.stderr)

    before = contents()
    assert "already exists" in aidp(f"{line} -o {output} --dry-run").stderr
    assert aidp(f"{line} -o {output} --dry-run --force").exit_code == 0
    assert contents() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("towns.csv -o out.csv --expect-total 5", "not the expected 5"),
        ("towns.csv -o out.xlsx", "must end in"),
        ("towns.csv -o .", "must end in"),
        ("towns.csv -o missing/out.csv", "cannot write missing/out"),
        ("towns.csv -o towns.csv --force", "is the input"),
        ("in -o out --expect-total 5", "not the expected 5"),
        ("in -o out.csv", "the output must be one"),
        ("in -o missing/out", "cannot write missing/out"),
    ],
)
def test_it_refuses_what_the_release_would(aidp, flags, message):
    for more in ("--dry-run", ""):
        result = aidp(f"release {flags} {TABLE} {more}")
        assert (result.exit_code, message in result.stderr) == (1, True)


@pytest.mark.parametrize("source", ["towns.csv", "in"])
def test_a_real_run_needs_an_output(aidp, source):
    result = aidp(f"release {source} {TABLE}")
    assert (result.exit_code, "there is no output" in result.stderr) == (2, True)
