"""`aidp sum`, and `aidp release --measurements`, on files and on folders of parts."""

import json
import re
import weakref
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from aidp import InputError, load
from aidp.tables.files import PublishedFiles, _loading, write_json
from aidp.tables.parts import _draw
from tests.tables.releases import BANDS, true_counts

OPTIONS = "--count pop --levels state,county,block --invariant state --epsilon 1 --delta 1e-6"
SCHEMAS = ["--by sex,age", "--by sex,age,band --domain bands.csv --overlay district"]


@pytest.fixture
def release(aidp):
    """The second state has no districts."""
    counts = true_counts(["sex", "age"]).with_columns(
        pl.when(state="01").then("district").alias("district")
    )
    counts.write_csv("counts.csv")
    BANDS.write_csv("bands.csv")
    Path("states").mkdir()
    for (state,), rows in counts.group_by("state"):
        rows.write_csv(f"states/{state}.csv")

    def run(flags):
        result = aidp(f"release {flags} {OPTIONS} --no-subtotal-check")
        assert result.exit_code == 0, result.output

    return run


def sums(aidp, flags):
    result = aidp(f"sum {flags} -o sums.parquet --force")
    assert result.exit_code == 0, result.output
    return pl.read_parquet("sums.parquet")


@pytest.mark.parametrize(("schema", "law"), [(SCHEMAS[0], "laplace"), (SCHEMAS[1], "gaussian")])
def test_a_folder_has_the_errors_of_one_file(aidp, release, schema, law):
    release(f"counts.csv {schema} --noise {law} -o one.csv")
    release(f"states {schema} --noise {law} -o parts")
    Path("zones.csv").write_text("state,county,zone,w\n01,Ada,x,1\n02,Bay,x,-1\n02,Bay,y,2\n")
    questions = ["", "--by age --by sex", "--by sex --where state=02"]
    questions += ["--join zones.csv --by zone,sex --weight w", "--join zones.csv --where zone=y"]
    for flags in questions + ["--by district,band --where district!="] * ("band" in schema):
        one, parts = sums(aidp, f"one.csv {flags}"), sums(aidp, f"parts {flags}")
        widths = [
            s.with_columns(pl.col("high") - pl.col("low")).drop("pop", "low") for s in (one, parts)
        ]
        assert_frame_equal(*widths)
    assert_frame_equal(load("parts").totals, pl.read_parquet("parts/totals.parquet"))
    assert load("parts").table.equals(pl.read_parquet("parts/part-*.parquet"))
    assert load("parts").sample_errors(2).shape == (2, 60)


def test_a_folder_is_read_one_part_at_a_time(aidp, release, monkeypatch):
    release("states --by sex,age -o parts")
    held, read = [], _loading.part_of_cells

    def watched(*arguments):
        assert all(earlier() is None for earlier in held)
        held.append(weakref.ref(part := read(*arguments)))
        return part

    monkeypatch.setattr(_loading, "part_of_cells", watched)
    load("parts").sum("sex")
    assert len(held) == 2


@pytest.mark.parametrize("schema", SCHEMAS)
@pytest.mark.parametrize(
    ("source", "output", "measured", "parts"),
    [
        ("counts.csv", "one.parquet", "measured.csv", 1),
        ("states", "parts", "parts/measured.csv", 2),
        ("states", "parts", "parts/measured.parquet", 2),
    ],
)
def test_the_measurements_rebuild_the_release(release, schema, source, output, measured, parts):
    release(f"{source} {schema} --real -o {output} --measurements {measured}")
    assert_frame_equal(load(measured).table, load(output).table, rel_tol=0, abs_tol=1e-9)
    assert len(list(PublishedFiles(Path(measured), None).parts())) == parts
    total = load(measured).measurements.filter(summary_level="total")
    assert total.select("pop", "std_error").rows() == [(pl.read_csv("counts.csv")["pop"].sum(), 0)]


@pytest.mark.parametrize(("source", "output"), [("counts.csv", "one.csv"), ("states", "parts")])
def test_a_nonnegative_release_uses_the_measurements_beside_it(aidp, release, source, output):
    release(f"{source} --by sex,age --nonnegative -o {output} --measurements measured.csv")
    certificate = "parts/certificate.json" if output == "parts" else "one.json"
    assert json.loads(Path(certificate).read_text())["measurements"] == "measured.csv"
    assert "unbiased sums from measured.csv" in aidp(f"sum {output} --by sex").stdout
    both = sums(aidp, f"{output} --by county,state")
    unbiased = sums(aidp, f"measured.csv --by county,state --certificate {certificate}")
    assert both.drop("pop").equals(unbiased.drop("pop"))
    assert "is the input" in aidp(f"sum {output} -o measured.csv --force").stderr

    edited = pl.read_csv("measured.csv", infer_schema=False)
    edited[-1, "pop"] = "1000"
    edited.write_csv("measured.csv")
    assert "measurements cannot be used: " in aidp(f"sum {output} --by sex").stderr
    Path("measured.csv").unlink()
    biased = aidp(f"sum {output} --by sex")
    assert biased.exit_code == 0 and "use its measurements, measured.csv" in biased.stderr
    assert "interval" not in biased.stdout
    assert sums(aidp, f"{output} --by county,state")["pop"].equals(both["pop"])


@pytest.mark.parametrize("schema", SCHEMAS)
def test_a_folders_measurements_may_come_in_any_order(release, schema):
    release(f"states {schema} -o parts --measurements parts/measured.parquet")
    path = Path("parts/measured.parquet")
    rows, expected = pl.read_parquet(path), load(path).sum(["state", "age"])
    shuffled = rows.sample(fraction=1, shuffle=True, seed=0)
    for other, parts in (rows.reverse(), 2), (rows.sort("summary_level"), 1), (shuffled, 1):
        other.write_parquet(path)
        assert_frame_equal(load(path).sum(["state", "age"]), expected)
        assert len(list(PublishedFiles(path, None).parts())) == parts


def test_the_checksum_covers_a_folder(aidp, release):
    release("states --by sex,age -o parts")
    load("parts").save("one.csv")
    assert sums(aidp, "one.csv --by sex").equals(sums(aidp, "parts --by sex"))
    part = pl.read_parquet("parts/part-00002.parquet")
    part[5, "pop"] += 1
    part.write_parquet("parts/part-00002.parquet")
    assert "checksum of the table differs" in aidp("sum parts --where state=01").stderr


def test_skip_unmatched_counts_what_no_part_has(aidp, release):
    release("states --by sex,age -o parts")
    Path("zones.csv").write_text("state,county,zone\n01,Ada,x\n01,Bay,x\n02,Bay,x\n")
    assert "--skip-unmatched" in aidp("sum parts --join zones.csv").stderr
    result = aidp("sum parts --join zones.csv --skip-unmatched -o sums.csv")
    assert "left out 1 of the join table's 3 rows" in result.stderr
    cells = load("parts").table.filter(pl.col("county").is_in(["Ada", "Bay"]))
    assert pl.read_csv("sums.csv")["pop"].item() == cells["pop"].sum()


def test_dropping_areas_of_one_name_is_pointed_out(aidp, release):
    release("states --by sex,age -o parts")
    assert "several areas have county='Kent'" in aidp("sum parts --where county!=Kent").stderr
    assert not aidp("sum parts --where county!=Kent --where state=01").stderr


def test_where_keeps_any_wanted_value_and_no_unwanted_one(aidp, release):
    release("counts.csv --by sex,age -o one.csv")
    join = pl.DataFrame({"age": ["05", "15"], "sex": "F"})
    expected = load("one.csv").sum("state", join=join, confidence=0.5)
    flags = "--by state --where age=05 --where age=15 --where sex!=M --confidence 0.5"
    assert sums(aidp, f"one.csv {flags}").equals(expected)
    shown = aidp(f"sum one.csv {flags}").stdout.splitlines()
    state, count, error, low, high = expected.row(0)
    assert shown[2].split() == [state, str(count), f"{error:.2f}", str(low), str(high)]


@pytest.mark.parametrize("target", ["one.csv", "parts"])
def test_a_mistake_gets_one_message_and_writes_nothing(aidp, release, target):
    release(f"{'states' if target == 'parts' else 'counts.csv'} --by sex,age -o {target}")
    Path("zones.csv").write_text("state,zone\n01,x\n2,x\n")
    before = {path: path.read_bytes() for path in Path().glob("*.*")}
    for flags, message in [
        ("--join zones.csv --by zone -o new.csv", "no cell with state='2'"),
        ("--join absent.csv", "cannot read absent.csv"),
        ("--where age=5", "no 'age' is '5'"),
        ("--where age=05 --where age!=05 --by sex", "no cell meets all of"),
        ("--where age", "COLUMN=VALUE"),
        ("-o zones.csv", "already exists"),
        ("--join zones.csv -o zones.csv --force", "is the input"),
        ("-o new.txt", "must end in"),
    ]:
        result = aidp(f"sum {target} {flags}")
        assert result.exit_code == 1 and message in result.stderr, result.output
        assert result.stderr.count("\n") == 1
    assert before == {path: path.read_bytes() for path in Path().glob("*.*")}


def test_help_opens_with_an_example_that_runs(aidp):
    towns = Path(__file__).parents[2] / "examples" / "towns.csv"
    flags = "--count pop --levels region,town --by age,sex --invariant region --rho 0.1"
    assert aidp(f"release '{towns}' {flags} -o released.csv").exit_code == 0
    Path("districts.csv").write_bytes(towns.with_name("districts.csv").read_bytes())
    lines = re.findall(r"^ +aidp (sum .*)", aidp("sum --help").stdout, re.MULTILINE)
    assert len(lines) == 2
    for result in map(aidp, lines):
        assert (result.exit_code, result.stderr) == (0, "")


def test_a_folder_resumes_only_with_the_measurements_that_it_began_with(aidp, release, monkeypatch):
    command = f"release states --by sex,age --real -o parts {OPTIONS} --no-subtotal-check"
    write = _draw._write

    def without_checksum(record, file):
        del record["certificate"]["checksum"]
        write_json(record, file)

    def first_only(publisher, number, *arguments):
        if number:
            raise InputError("the disk is full")
        write(publisher, number, *arguments)

    with monkeypatch.context() as patch:
        patch.setattr(_draw, "_write", first_only)
        # aidp 0.2.0 kept no checksum with a part.
        patch.setattr(_draw, "write_json", without_checksum)
        assert aidp(f"{command} --measurements parts/measured.csv").exit_code == 1
    assert "differ in --measurements" in aidp(command).stderr
    assert "Resuming: 1 of 2" in aidp(f"{command} --measurements parts/measured.csv").stderr
    rebuilt = load("parts/measured.csv").table
    assert_frame_equal(rebuilt, load("parts").table, rel_tol=0, abs_tol=1e-9)
    assert load("parts").certificate["checksum"].keys() == {"table", "measurements"}
