"""`aidp.load` opens what any version wrote, and refuses a table that is not its certificate's.

The files in `earlier` were written by two earlier releases of aidp, from made-up counts.
"""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import aidp
from aidp import InputError
from tests.tables.releases import columns_of, released

EARLIER = Path(__file__).with_name("earlier")
RELEASES = sorted(p for p in EARLIER.glob("*/*") if p.suffix != ".json" and "totals" not in p.name)


@pytest.mark.filterwarnings("ignore:these sums have no interval")
@pytest.mark.parametrize("path", RELEASES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_earlier_release_gives_its_own_totals(path):
    release = aidp.load(path)
    facts = release.certificate
    written = path / "totals.parquet" if path.is_dir() else path.with_stem(f"{path.stem}_totals")
    totals = pl.read_csv(written) if written.suffix == ".csv" else pl.read_parquet(written)
    assert {"=A1", "'=A1", "'tis", "@b", "Z"} <= set(release.table["county"])
    assert {"010", "10", "-5", "'-5", "-x", "NA", 'a,"b"\nc', "é "} <= set(release.table["block"])
    assert release.table.columns[0] == "=state" and release.table.columns[-2] == "+pop"
    assert release.totals["+pop"].to_list() == pytest.approx(totals[:, -2].to_list())
    for name in release.totals["summary_level"].unique():
        rows = totals.filter(release.totals["summary_level"] == name)
        sums = release.sum(columns_of(name, facts))
        assert sums["+pop"].to_list() == pytest.approx(rows[:, -2].to_list())
        # The rounding of a total with attributes has been priced anew since.
        slack = 0.02 if "by" in facts and not facts["real"] else 1e-9
        if not facts["nonnegative"]:
            assert sums["std_error"].to_list() == pytest.approx(
                rows["std_error"].to_list(), abs=slack
            )


def test_a_join_may_have_its_keys_guarded_or_not(tmp_path):
    path = EARLIER / "first/plain.csv"
    release = aidp.load(path)
    keys = release.certificate["levels"]
    release.table.write_csv(tmp_path / "unguarded.csv")
    for join in path, tmp_path / "unguarded.csv":
        assert release.sum(keys, join=join).equals(release.sum(keys))


@pytest.fixture
def saved(tmp_path):
    def save(table=lambda rows: rows, **changes):
        release = released("attributes")
        table(release.table).write_csv(tmp_path / "table.csv")
        facts = {k: v for k, v in (release.certificate | changes).items() if v is not None}
        (tmp_path / "table.json").write_text(json.dumps(facts))
        return tmp_path / "table.csv"

    return save


def test_rows_and_columns_may_come_in_any_order(saved):
    loaded = aidp.load(saved(lambda rows: rows[::-1, ::-1]))
    release = released("attributes")
    assert loaded.table.equals(release.table) and loaded.measurements is None
    assert_frame_equal(loaded.totals, release.totals)
    assert (loaded.sample_errors(2, rng=0) == release.sample_errors(2, rng=0)).all()


@pytest.mark.parametrize("name", ["table.csv", "measured.csv"])
@pytest.mark.parametrize(
    "save",
    [
        lambda rows: rows.write_csv() + "\n",
        lambda rows: rows.write_csv(line_terminator="\r\n", include_bom=True) + ",,,\r\n\r\n",
        lambda rows: rows.write_csv(separator=";").replace(".", ","),
        lambda rows: rows.write_csv(separator="\t"),
        lambda rows: rows.write_csv(quote_style="always").replace(".", ","),
    ],
)
def test_a_csv_file_may_have_been_saved_again(save, name, tmp_path):
    release = released("attributes", real=True, measurements=True)
    release.save(tmp_path / "table.csv", measurements=tmp_path / "measured.csv")
    expected = aidp.load(tmp_path / name).table
    rows = release.table if name == "table.csv" else release.measurements
    (tmp_path / name).write_bytes(save(rows).encode())
    assert aidp.load(tmp_path / name).table.equals(expected)
    assert aidp.load(tmp_path / name).measurements["pop"].equals(release.measurements["pop"])


@pytest.mark.parametrize("title", ["x^2", "xڀ"])
def test_a_title_may_start_like_compressed_data(title, tmp_path):
    counts = pl.DataFrame({title: ["a", "b", "c"], "n": [50, 70, 90]})
    release = aidp.release(counts, count="n", levels=[title], invariant="total", rho=1)
    release.save(tmp_path / "table.csv")
    assert aidp.load(tmp_path / "table.csv").table.equals(release.table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop("std_error"), "its columns are"),
        (lambda rows: rows.rename({"sex": "Sex"}), "its columns are .*'Sex'"),
        (lambda rows: rows.clear(), "no rows"),
        (lambda rows: rows[1:], "59 rows where its keys make 60"),
        (lambda rows: rows.filter(state="01"), "30 counts of 'block:sex:age'.* 60"),
        (lambda rows: pl.concat([rows, rows[:1]]), "two rows for state='01', county='Ada'"),
        (lambda rows: rows.with_columns(pl.col("pop") + 0.5), "where a whole number should be"),
        (lambda rows: rows.with_columns(pop=pl.lit("1,000")), "where a whole number should be"),
        (lambda rows: rows.with_columns(pop=None), "'pop' has a blank"),
        (lambda rows: rows.with_columns(pl.col("county").replace("Port", "Bay")), "of 'county"),
        (lambda rows: released("attributes", epsilon=1.02).table, "may be of two releases"),
        (lambda rows: released("attributes", invariant="county").table, "of two releases"),
    ],
)
def test_a_table_that_does_not_match_is_refused(saved, change, message):
    with pytest.raises(InputError, match=f"does not match its certificate: .*{message}"):
        aidp.load(saved(change))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "has format 2"),
        ({"format_version": None}, "not one of aidp's"),
        ({"sigma": None}, "damaged: it has no 'sigma'"),
        ({"sigma": {"block:sex:age": -1}}, "damaged: sigma must be"),
        ({"sigma": {"county": 1}}, "damaged: 'sigma' is for"),
        ({"error": {"county": 1}}, "damaged: nodes must be"),
        ({"checksum": {"table": "1"}}, "damaged: 'checksum' is"),
        ({"invariant": []}, "damaged: 'invariant' is"),
        ({"by": "sex"}, "damaged: 'by' is"),
        ({"invariant": "nation"}, "damaged: invariant must be"),
        ({"noise": "cauchy"}, "damaged: noise must be"),
        ({"invariant": "county"}, "its marginals with noise are"),
        ({"nonnegative": True}, "it has negative counts"),
    ],
)
def test_a_certificate_that_does_not_fit_is_refused(saved, changes, message):
    with pytest.raises(InputError, match=message):
        aidp.load(saved(**changes))


def test_files_that_are_missing_or_unreadable_are_named(saved, tmp_path):
    table = saved()
    other = table.with_suffix(".json").rename(tmp_path / "other.json")
    assert aidp.load(table, other).table.height == 60
    (tmp_path / "bad.parquet").write_text("state\n01\n")
    (tmp_path / "empty.csv").touch()
    released("attributes").totals.write_csv(tmp_path / "totals.csv")
    for arguments, message in [
        ((table,), r"no certificate at .*table\.json"),
        ((table, table), "is not JSON"),
        ((tmp_path / "absent.csv",), "cannot read .*absent.csv"),
        ((tmp_path / "bad.parquet", other), "cannot read .*bad.parquet"),
        ((tmp_path / "empty.csv", other), "cannot read .*empty.csv"),
        ((other,), "must end in .csv or .parquet"),
        ((tmp_path / "totals.csv", other), "has totals or measurements"),
        ((tmp_path, other), "is a folder, and the certificate is for a single file"),
        ((pl.DataFrame(),), "path must name a file"),
    ]:
        with pytest.raises(InputError, match=message):
            aidp.load(*arguments)


def test_a_folder_needs_each_of_its_parts_once(tmp_path):
    folder = shutil.copytree(EARLIER / "second/parts", tmp_path / "parts")
    first, second = sorted(folder.glob("part-*"))
    with pytest.raises(InputError, match="give the folder of all its parts"):
        aidp.load(first)
    pl.read_parquet(second).with_columns(pl.lit("01").alias("=state")).write_parquet(second)
    with pytest.raises(InputError, match="two of its parts have =state='01'"):
        aidp.load(folder).sum()
    pl.read_parquet(second)[1:].write_parquet(second)
    with pytest.raises(InputError, match="its parts have 71 rows, where the certificate has 72"):
        aidp.load(folder)
    second.unlink()
    with pytest.raises(InputError, match=r"part-00002\.parquet is missing"):
        aidp.load(folder)
