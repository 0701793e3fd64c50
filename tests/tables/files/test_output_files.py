"""`Release.save` writes what the command writes, and both name what a replaced release leaves."""

import shlex
import warnings
from pathlib import Path

import pytest
from polars.testing import assert_frame_equal
from typer.testing import CliRunner

import aidp
from aidp import InputError, PrivacyWarning
from aidp.cli import app
from tests.tables.releases import released, true_counts

EARLIER = Path(__file__).with_name("earlier")
TABLE = "--count pop --levels state,county,block --by sex,age --invariant state --epsilon 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    true_counts(["sex", "age"]).write_csv("counts.csv")


def command(flags, source="counts.csv"):
    line = f"release {source} {TABLE} --delta 1e-6 --no-subtotal-check {flags}"
    result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return " ".join(result.stderr.split())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("names", [{}, {"totals": "t.parquet", "measurements": "m.csv"}])
def test_save_writes_the_bytes_of_the_command(names):
    for name in "command", "python":
        Path(name).mkdir()
    command("--seed 0 -o command/a.csv " + " ".join(f"--{k} command/{v}" for k, v in names.items()))
    release = released("attributes", measurements=True)
    release.save("python/a.csv", **{k: Path("python", v) for k, v in names.items()})
    assert contents("python") == contents("command")
    assert "measurements" not in release.certificate


def test_a_loaded_folder_is_saved_as_one_file():
    folder = aidp.load(EARLIER / "second/parts")
    folder.save("one.csv", certificate="facts.json")
    assert aidp.load("one.csv", "facts.json").table.equals(folder.table)


def test_loaded_measurements_are_saved_as_the_unbiased_table():
    released("attributes", nonnegative=True, measurements=True).save("a.csv", measurements="m.csv")
    aidp.load("m.csv").save("unbiased.parquet")
    assert_frame_equal(aidp.load("unbiased.parquet").sum("sex"), aidp.load("m.csv").sum("sex"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"measurements": "m.csv"}, "no measurements to save.*measurements=True"),
        ({"totals": "counts.csv"}, "already exists.*force=True"),
        ({"totals": "t.txt"}, "must end in"),
        ({"totals": "a.csv"}, "named for two outputs"),
        ({"totals": "absent/t.csv"}, "cannot write"),
        ({"totals": True}, "totals must name a file"),
        ({"force": "no"}, "force must be True or False"),
    ],
)
def test_a_refused_save_writes_nothing(arguments, message):
    before = contents(".")
    with pytest.raises(InputError, match=message):
        released("nested").save("a.csv", **arguments)
    assert contents(".") == before


def test_force_names_the_files_of_the_replaced_draw_and_no_others():
    command("-o other.csv --totals other_totals.csv --measurements other_measured.csv")
    everything = "-o a.csv --totals t.csv --measurements m.parquet --force"
    assert "leaves behind" not in command(everything) + command(everything)
    for flags in "-o a.csv --force --dry-run", "-o a.csv --force":
        assert "leaves behind m.parquet, t.csv. " in command(flags)
    assert Path("t.csv").exists() and Path("m.parquet").exists()


def test_so_does_save_and_a_table_in_the_other_format_is_one():
    released("nested").save("a.parquet", totals="t.csv")
    with pytest.warns(PrivacyWarning, match=r"leaves behind a\.parquet, t\.csv\. "):
        released("nested", seed=1).save("a.csv", totals="u.csv", force=True)
    with warnings.catch_warnings(action="error"):
        released("nested", seed=2).save("a.csv", totals="u.csv", force=True)


def test_so_does_a_folder_for_the_files_beside_it():
    Path("states").mkdir()
    for (state,), rows in true_counts(["sex", "age"]).group_by("state"):
        rows.write_csv(f"states/{state}.csv")
    command("-o parts --totals t.csv --measurements m.csv", "states")
    assert "leaves behind m.csv, t.csv. " in command("-o parts --force", "states")
