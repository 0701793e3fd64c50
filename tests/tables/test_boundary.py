"""The boundary: few modules can name a protected count, and it leaves by the sampler alone."""

import ast
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from typer.testing import CliRunner

import aidp
from aidp.cli import app
from aidp.privacy.samplers import Sampler
from tests.effort import examples
from tests.tables.crossed import schemas, tables

HOME = Path(aidp.__file__).parent
MAY_REACH_COUNTS = ["tables/reading/", "tables/_counts.py", "tables/_pipeline.py"]
MAY_REACH_COUNTS += ["tables/measuring/_measure.py", "tables/__init__.py"]
# The types that hold or read counts, and the fields that lead to them from a public object.
WAYS_IN = {"Counts", "Reader", "PartOpener", "confidential", "tabulate"}
WAYS_IN |= {"_source", "_reader", "_opener"}


def ways_in(source):
    nodes = list(ast.walk(ast.parse(source)))
    names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    names |= {node.name.rpartition(".")[2] for node in nodes if isinstance(node, ast.alias)}
    return names & WAYS_IN


def test_only_the_listed_modules_name_a_way_to_the_counts():
    paths = {path.relative_to(HOME).as_posix(): path for path in HOME.rglob("*.py")}
    others = [n for n in paths if not n.startswith((*MAY_REACH_COUNTS, "_workflow/", "__init__"))]
    assert {"cli/_release.py", "tables/parts/_destination.py"} <= set(others)
    assert {n: found for n in others if (found := ways_in(paths[n].read_text("utf-8")))} == {}


@pytest.mark.parametrize(
    "line",
    [
        "print(part._source.counts)",
        "print(publisher._opener.open(part).counts)",
        "print(table._reader.file(path).counts)",
        "from aidp.tables._pipeline import PartOpener as Opener",
        "aidp.tabulate(frame, domain=lists).write_csv(path)",
    ],
)
def test_a_line_that_would_publish_a_count_is_seen(line):
    assert ways_in(line)


def blind(self, values, variances, *_, **__):
    """A sampler whose result does not depend on the values."""
    return np.random.default_rng(1).normal(5, np.sqrt(variances), values.size)


@pytest.mark.filterwarnings("ignore::UserWarning")
@examples(12)
@given(tables(invariants=(1, 1)) | schemas(invariants=(1, 1)), st.booleans(), st.booleans())
def test_the_counts_reach_the_frames_through_the_sampler_alone(table, real, nonnegative):
    rng = np.random.default_rng(0)
    counts, cells = rng.poisson(5, len(table.cells)), np.flatnonzero(table.constraints[0])
    other = counts.copy()
    other[cells] = np.roll(counts[cells], 1)
    assume((other != counts).any())
    options = table.options | {"count": "n", "epsilon": 1, "delta": 1e-6, "seed": 0}
    options |= {"real": real, "nonnegative": nonnegative, "subtotal_check": False}

    def both():
        return (aidp.release(table.frame(n), **options, measurements=True) for n in (counts, other))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "measure", blind)
        one, two = both()
    assert one.table.equals(two.table) and one.totals.equals(two.totals)
    assert one.measurements.equals(two.measurements) and one.certificate == two.certificate
    one, two = both()
    assert not one.measurements.equals(two.measurements)


def save_file(rows):
    rows.write_csv("in")


def save_by_region(rows, name="{}.csv"):
    for (region,), own in rows.group_by("region"):
        path = Path("in", name.format(region))
        path.parent.mkdir(parents=True, exist_ok=True)
        own.write_csv(path)


def save_hive(rows):
    for (region, town), own in rows.group_by("region", "town"):
        folder = Path("in", f"region={region}", f"town={town}")
        folder.mkdir(parents=True)
        # Older versions of Polars write no rows of a frame without columns.
        own.with_columns(note=0).drop("region", "town").write_parquet(folder / "part-0.parquet")


def save_numbered(rows, name="part.{}.csv"):
    """As Dask cuts a table: at any row."""
    Path("in").mkdir()
    for number, own in enumerate(rows.iter_slices(3)):
        own.write_csv(Path("in", name.format(number)))


def save_as_spark(rows):
    save_numbered(rows, "part-{:05}-0c6f1c0e-58f4-4f8e-9d5a-3b1a7e2f4d6c-c000.csv")


@pytest.mark.parametrize("flags", ["", "--nonnegative", "--real --contribution 1", "--records"])
@pytest.mark.parametrize(
    "save", [save_file, save_by_region, save_hive, save_numbered, save_as_spark]
)
def test_neighbours_write_the_same_names_and_bytes_but_for_the_sampler(
    tmp_path, monkeypatch, save, flags
):
    """The tables leave out their empty cells, so a move changes which rows and files there are."""
    monkeypatch.chdir(tmp_path)
    cells = pl.DataFrame({"region": list("NNNSSSW"), "town": list("abcdefg")})
    cells.write_csv("towns.csv")
    line = "release in --count n --levels region,town --domain towns.csv --invariant region --rho 1"
    line += " --seed 1 --no-subtotal-check --totals out/t.csv --measurements out/m.parquet"
    line += f" {flags} -o out/{'table.csv' if save is save_file else 'parts'}"

    def written(counts):
        for folder in map(Path, ["in", "out"]):
            shutil.rmtree(folder) if folder.is_dir() else folder.unlink(missing_ok=True)
        Path("out").mkdir()
        rows = cells.with_columns(n=pl.Series(counts)).filter(pl.col("n") > 0)
        save(cells[np.repeat(range(7), counts)] if "records" in flags else rows)
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}

    first, *moved = [1, 1, 1, 2, 0, 1, 0], [2, 0, 1, 2, 0, 1, 0], [1, 1, 1, 1, 1, 1, 0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Sampler, "measure", blind)
        expected = written(first)
        assert [written(counts) for counts in moved] == [expected] * len(moved)
        rng = np.random.default_rng(list(f"{save.__name__}{flags}".encode()))
        for _ in range(2):
            source, target = rng.permutation(3)[:2] + rng.choice([0, 3])  # within one region
            others, unit = rng.integers(0, 2, 7), np.eye(7, dtype=int)
            assert written(others + unit[source]) == written(others + unit[target])
    assert written(first) != written(moved[0])
