"""The folders that earlier versions left when stopped in the last of the nation's three parts."""

import json
import os
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest

from aidp.tables.parts import _destination

FIRST = Path("out/part-00001.parquet")


def keep_times():
    """Git keeps no times, and a folder that has stayed in place has them."""
    for path in Path("out").rglob("*"):
        os.utime(path, (1e9, 1e9))


@pytest.fixture
def stored(nation, request):
    version = getattr(request, "param", "0_1_0")
    shutil.copytree(Path(__file__).with_name(f"unfinished_{version}"), "out")
    keep_times()
    return nation.contents("out")


def assert_kept(nation, before):
    now = nation.contents("out")
    assert all(now[name] == data for name, data in before.items() if "drafts-" not in name)


@pytest.mark.parametrize("stored", ["0_1_0", "0_2_0"], indirect=True)
@pytest.mark.parametrize("flags", ["-o out", "-o out --force"])
def test_it_resumes_and_keeps_its_parts(nation, stored, flags):
    assert "Resuming: 2 of 3" in nation.release(flags).stderr
    nation.release("-o fresh")
    done, fresh = nation.contents("out"), nation.contents("fresh")
    assert done.keys() == fresh.keys()
    assert all(done[name] == stored[name] for name in stored if name.startswith("part-"))
    one, other = (json.loads(each["certificate.json"]) for each in (done, fresh))
    assert one.pop("checksum") != other.pop("checksum") and one == other
    nation.run("sum out")  # which checks the checksum, of the old parts too
    totals = pl.read_parquet("out/totals.parquet").filter(summary_level="total:sex")
    cells = pl.read_parquet("out/part-*.parquet").group_by("sex").agg(pl.sum("pop"))
    assert totals["pop"].equals(cells.sort("sex")["pop"])


@pytest.mark.parametrize("stored", ["0_2_0"], indirect=True)
def test_numbered_files_stay_the_parts_that_it_began_with(nation, stored):
    for path in list(Path("in").iterdir()):
        path.rename(path.with_name(f"part.{path.name}"))
    assert "Resuming: 2 of 3" in nation.release().stderr
    assert "numbered files" in str(json.loads(Path("out/certificate.json").read_bytes())["caveats"])


def test_it_may_be_stopped_and_resumed_again(nation, stored, before):
    before(_destination, "write_json", 1, lambda: sys.exit(9))
    nation.release(status=9)
    assert "Resuming: 3 of 3" in nation.release().stderr


def test_parts_without_a_shift_leave_the_whole_without_one(nation, stored):
    """The model with which such a part is compared is drawn from a seed, so its shift is secret."""
    for path in Path("out/.unfinished").rglob("*.json"):
        path.write_text(path.read_text().replace('"nonnegative": false', '"nonnegative": true'))
    keep_times()
    told = nation.release("-o out --nonnegative").stderr
    assert "Resuming: 2 of 3" in told and "made non-negative by an earlier version" in told
    assert "shift" not in json.loads(Path("out/certificate.json").read_text())


def rewrite(column, change):
    pl.read_parquet(FIRST).with_columns(change(pl.col(column))).write_parquet(FIRST)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: FIRST.write_bytes(FIRST.read_bytes()[:-9]), "cannot be read"),
        (lambda: shutil.copy("out/part-00002.parquet", FIRST), "other keys"),
        (lambda: rewrite("pop", pl.Expr.reverse), "does not add up"),
        (lambda: rewrite("std_error", lambda error: error / 2), "other error bars"),
        (None, "at another time"),
    ],
)
def test_a_part_in_doubt_is_neither_certified_nor_discarded(nation, stored, damage, message):
    if damage:
        damage()
        keep_times()
    else:
        FIRST.touch()
    before = nation.contents("out")
    refusal = nation.release("-o out --force", 1).stderr
    assert message in refusal and "at no cost to the budget" in refusal
    assert_kept(nation, before)
    assert not Path("out/certificate.json").exists()


def test_force_discards_nothing_that_another_version_drew(nation, stored):
    assert "with aidp 0.1.0" in nation.release("-o out --force --nonnegative", 1).stderr
    assert_kept(nation, stored)


def test_nor_after_a_later_upgrade(nation, stop_after_two, monkeypatch):
    kept = stop_after_two()
    monkeypatch.setattr("aidp.tables.parts._resume.version", lambda name: "9.0")
    assert "this is aidp 9.0" in nation.release("-o out --force", 1).stderr
    assert nation.contents("out") == kept


@pytest.mark.parametrize(
    ("cuts", "stored"),
    [
        ("", None),
        ("--cut town=t:1,n:1", "town=t:1,n:1"),
        ("--cut town=t:1,n:1 --cut state=s:1,m:1", ["town=t:1,n:1", "state=s:1,m:1"]),
    ],
)
def test_one_cut_is_stored_as_earlier_versions_did(nation, stop_after_two, cuts, stored):
    stop_after_two(f"-o out {cuts}")
    (journal,) = (path for path in Path("out").rglob("*.json") if b'"cut"' in path.read_bytes())
    assert json.loads(journal.read_bytes())["options"]["cut"] == stored
    assert "differ in --cut" in nation.release(f"-o out {cuts} --cut sex=x:1", 1).stderr
    assert "Resuming: 2 of 3" in nation.release(f"-o out {cuts}").stderr
