"""Folders as Polars, pyarrow, DuckDB and Dask lay them out, rebuilt here with Polars alone."""

import json
import shutil
from pathlib import Path
from urllib.parse import quote

import polars as pl
import pytest

TABLE = "--count pop --levels region,state,town --by sex --invariant state --rho 1"
NULL = "__HIVE_DEFAULT_PARTITION__"


def lay_out(rows, keys, name="part-{}.parquet", size=3, keep=False, spell=quote):
    shutil.rmtree("in")
    for values, group in rows.group_by(keys) if keys else [((), rows)]:
        texts = (NULL if value is None else spell(value, "") for value in values)
        folder = Path("in", *map("{}={}".format, keys, texts))
        folder.mkdir(parents=True)
        group = group if keep else group.drop(keys)
        for number, piece in enumerate([*group.iter_slices(size), group.clear()]):
            file = folder / name.format(number)
            piece.write_parquet(file) if file.suffix == ".parquet" else piece.write_csv(file)


def released(nation, table=TABLE):
    result = nation.release("-o out --seed 1 --force", table=table)
    assert "TOTAL" not in result.stderr
    return pl.read_parquet("out/part-*.parquet"), pl.read_parquet("out/totals.parquet")


@pytest.mark.parametrize(
    ("keys", "name", "keep"),
    [
        (["state"], "{:08x}.parquet", True),  # Polars repeats the keys in the files
        (["region", "state"], "part.{}.parquet", False),
        (["sex", "state"], "data_{}.csv", False),
        (["region", "state", "town", "sex"], "data_{}.csv", False),
        (["state", "region", "town", "sex"], "part-{}.parquet", False),
    ],
)
def test_partitions_give_the_release_of_a_file_for_each_root(nation, keys, name, keep):
    nation.release("-o flat --seed 1", table=TABLE)
    lay_out(nation.rows, keys, name, keep=keep)
    for clutter in ("_common_metadata", "_metadata", "_SUCCESS", "._SUCCESS.crc"):
        Path("in", clutter).write_bytes(b"PAR1")
    released(nation)
    assert nation.contents("out") == nation.contents("flat")


@pytest.mark.parametrize(
    ("keys", "name", "invariant"),
    [
        (["sex"], "part-{}.parquet", "state"),
        (["state"], "part-{}.parquet", "total"),
        ([], "part.{}.parquet", "state"),
        ([], "{}.part", "total"),
        ([], "part-{:05}-5e1f0a3c-7b2d-4c8e-a1f4-09d3b6c7e852-c000.snappy.parquet", "state"),
    ],
)
def test_files_that_cut_across_the_roots_make_one_part(nation, keys, name, invariant):
    lay_out(nation.rows, keys, name)
    table = TABLE.replace("invariant state", f"invariant {invariant}")
    cells, totals = released(nation, table)
    assert cells.drop("pop", "std_error").equals(nation.rows.drop("pop"))
    assert totals["pop"][0] == nation.rows["pop"].sum()
    assert len(list(Path("out").glob("part-*"))) == 1
    assert f"{nation.rows.height} read" in nation.run(f"plan in {table}").stdout


@pytest.mark.parametrize(
    ("names", "spell"),
    [
        (["1.0", "1.10", "1.2"], quote),
        (["01", "1.50", "a/b=c %20+é"], quote),
        (["007", "5% + é", "NULL"], lambda key, _: key),
    ],
)
def test_keys_in_folder_names_stay_text(nation, names, spell):
    rows = nation.rows.with_columns(pl.col("state").replace(["s0", "s1", "s2"], names))
    lay_out(rows, ["state"], spell=spell)
    totals = released(nation)[1].filter(summary_level="state")
    assert dict(totals["state", "pop"].rows()) == dict(
        rows.group_by("state").agg(pl.sum("pop")).rows()
    )


def test_numbered_files_are_parts_only_in_a_table_too_large_for_one(nation, monkeypatch):
    for path in list(Path("in").iterdir()):
        path.rename(path.with_name(f"part.{path.name}"))
    assert "Wrote 1 part" in nation.release("-o small").stdout
    assert json.loads(Path("small/certificate.json").read_bytes())["caveats"] == []
    monkeypatch.setattr("aidp.tables.model.limits.MAX_ROWS", nation.rows.height)
    assert "Wrote 1 part" in nation.release("-o full").stdout
    monkeypatch.setattr("aidp.tables.model.limits.MAX_ROWS", nation.rows.height - 1)
    result = nation.release()
    assert "Wrote 3 parts" in result.stdout and "PRIVACY: the parts follow" in result.stderr
    (caveat,) = json.loads(Path("out/certificate.json").read_bytes())["caveats"]
    assert "which areas share a part is not protected" in caveat


@pytest.mark.parametrize("codes", [[1.0, 2.5, 30.0], [-4.0, 1e-7, 1e15]])
def test_a_float_key_is_the_same_in_a_folders_name_as_in_a_file(nation, codes):
    rows = nation.rows.with_columns(pl.col("state").replace_strict(["s0", "s1", "s2"], codes))
    rows.write_parquet("one.parquet")
    nation.run(f"release one.parquet {TABLE} -o one_out.parquet")
    lay_out(rows, ["state"], spell=lambda code, _: repr(code))
    keys = ["region", "state", "town", "sex"]
    assert released(nation)[0][keys].equals(pl.read_parquet("one_out.parquet")[keys])


@pytest.mark.parametrize("blank", [None, ""])
def test_a_null_marker_is_a_blank_key(nation, blank):
    nation.save(
        rows := nation.rows.with_columns(town=pl.when(pl.col("state") != "s0").then("town")).unique(
            ["state", "town", "sex"], maintain_order=True
        )
    )
    nation.release("-o flat --seed 1", table=TABLE)
    lay_out(rows.with_columns(pl.col("town").fill_null(pl.lit(blank))), ["state", "town"])
    nation.release("-o out --seed 1", table=TABLE)
    assert nation.contents("out") == nation.contents("flat")


@pytest.mark.parametrize("name", ["part-{}.parquet", "part-{}.csv"])
@pytest.mark.parametrize("keys", [["state"], ["state", "job"], ["note", "state"]])
def test_every_record_counts_whatever_its_file_holds(nation, name, keys):
    people = pl.DataFrame({"state": [*"aaaabbb"], "job": ["job", None, None, "x", None, "x", "x"]})
    if keys != ["state"]:
        people = people.with_columns(note=pl.Series([None, "note", None, None, None, "n", None]))
    lay_out(people, keys, name)
    Path("states.csv").write_text("state\na\nb\n")
    pl.DataFrame({"job": ["job", "x", None]}).write_parquet("jobs.parquet")
    table = "--count n --records --levels state --by job --invariant state --rho 1"
    totals = released(nation, f"{table} --domain states.csv --domain jobs.parquet")[1]
    assert totals.filter(summary_level="state")["n"].to_list() == [4, 3]
    assert len(list(Path("out").glob("part-*"))) == 2


def test_a_key_in_folder_names_selects_rows(nation):
    years = pl.concat(nation.rows.with_columns(year=pl.lit(year)) for year in ("2020", "2021"))
    lay_out(years, ["year", "state"])
    assert "of year=2021/state=s0/part-0.parquet" in nation.release(status=1, table=TABLE).stderr
    assert released(nation, f"{TABLE} --where year=2021")[1]["pop"][0] == nation.rows["pop"].sum()


def test_files_may_differ_in_their_columns(nation):
    lay_out(nation.rows, ["state"])
    file = Path("in/state=s1/part-1.parquet")
    other = pl.read_parquet(file).select("pop", "sex", "town", "region")
    other.cast({"pop": pl.Float64}).write_parquet(file)
    assert released(nation)[1]["pop"][0] == nation.rows["pop"].sum()
    nation.rows.clear().write_csv("in/none.csv")
    other.with_columns(pop=-pl.int_range(3)).write_parquet(file)
    assert "row 2 of state=s1/part-1.parquet" in nation.release("-o bad", 1).stderr


def test_a_file_that_contradicts_its_folder_is_pointed_out(nation):
    lay_out(nation.rows, ["state"], keep=True)
    Path("in/state=s1").rename("in/state=s7")
    line = next(line for line in nation.release().stderr.splitlines() if "folder's name" in line)
    assert "CHECK THE TOTAL" in line and "'s1' where" in line


@pytest.mark.parametrize(
    ("folder", "flags", "message"),
    [
        ("state=s0/backup", "-o out", "whose rows would be left out"),
        ("_delta_log", "-o out", "whose rows would be left out"),
        ("state=s0/state=s1", "-o out", "name 'state' twice"),
        ("state=s9", "-o in/state=s0", "would be read as a part"),
        ("state=s9", "-o out --totals in/state=s9/t.csv", "would be read as a part"),
    ],
)
def test_a_layout_in_doubt_is_refused(nation, folder, flags, message):
    lay_out(nation.rows, ["state"])
    Path("in", folder).mkdir()
    assert message in nation.release(flags, 1).stderr


def test_a_folder_without_rows_is_refused(nation):
    lay_out(nation.rows.clear(), [])
    assert "the table has no rows" in nation.release(status=1).stderr
