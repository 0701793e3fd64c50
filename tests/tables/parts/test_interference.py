"""Whatever happens to the folders during a run or between two, the certificate is of one draw."""

import errno
import shutil
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from aidp.tables import _pipeline
from aidp.tables.files import Draft
from aidp.tables.measuring import Guarantee
from aidp.tables.parts import OutputFolder, _destination, _draw
from aidp.tables.parts._finished_part import FinishedPart

FIRST = Path("out/part-00001.parquet")
HIDDEN = Path("out/.unfinished")
TABLE = "--count pop --levels region,state,town --by sex --invariant state --epsilon 1 --delta 1e-6"


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-5])


def take_another_draw():
    shutil.copy("other/part-00001.parquet", FIRST)


def swap_parts():
    for one, other in [(FIRST, Path("out/part-00002.parquet")), sorted(HIDDEN.glob("part-*"))[:2]]:
        one.rename("spare")
        other.rename(one)
        Path("spare").rename(other)


DAMAGE = {
    "has changed since": [
        lambda: cut_short(FIRST),
        take_another_draw,
        lambda: shutil.copy(HIDDEN / "part-00002/totals", HIDDEN / "part-00001/totals"),
        lambda: (HIDDEN / "part-00001/record.json").write_text("{}"),
    ],
    "was not drawn as this part": [swap_parts],
    "is damaged or missing": [lambda: (HIDDEN / "part-00001/digests").unlink()],
    "is no part of this release": [
        lambda: shutil.copy(FIRST, "out/part-00004.parquet"),
        lambda: shutil.copy(FIRST, "out/part-00001 copy.parquet"),
    ],
}
CASES = [(message, damage) for message, kinds in DAMAGE.items() for damage in kinds]


@pytest.mark.parametrize(("message", "damage"), CASES)
def test_damage_between_runs_is_refused_before_any_draw(
    nation, stop_after_two, before, message, damage
):
    kept = stop_after_two()
    if damage is take_another_draw:
        nation.release("-o other")
    shutil.copytree("out", "backup")
    damage()
    draws = before(_pipeline, "measure", 0, None)
    assert message in nation.release("-o out --force", 1).stderr
    assert not draws and not Path("out/certificate.json").exists()
    shutil.rmtree("out")
    Path("backup").rename("out")
    nation.release()
    assert FIRST.read_bytes() == kept[FIRST.name]


@pytest.mark.parametrize(("owner", "nth"), [(_draw, 3), (_destination, 1)])
def test_damage_during_a_run_is_not_certified(nation, before, owner, nth):
    before(owner, "write_json", nth, lambda: cut_short(FIRST))
    assert "has changed since it was drawn" in nation.release(status=1).stderr
    assert not list(Path("out").glob("[tc]*"))


@pytest.mark.parametrize("journal", ["", "[]", '{"options": 1}'])
def test_a_damaged_journal_is_named(nation, stop_after_two, journal):
    stop_after_two()
    (HIDDEN / "journal.json").write_text(journal)
    assert "journal.json is damaged" in nation.release(status=1).stderr


@pytest.mark.parametrize("name", ["t.csv", "c.json"])
@pytest.mark.parametrize("during", [False, True])
def test_only_force_replaces_a_file_that_is_not_the_runs(
    nation, stop_after_two, before, name, during
):
    flags = "-o out --totals t.csv --certificate c.json"
    kept = stop_after_two(flags)
    if during:
        before(_destination, "write_json", 1, lambda: Path(name).write_text("mine"))
    else:
        Path(name).write_text("mine")
    assert f"{name} already exists, and is not this" in nation.release(flags, 1).stderr
    assert Path(name).read_text() == "mine"
    nation.release(f"{flags} --force")
    assert Path(name).read_text() != "mine" and FIRST.read_bytes() == kept[FIRST.name]


@pytest.fixture
def no_locks(monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)


@pytest.mark.parametrize("flags", ["-o out", "-o out --force"])
@pytest.mark.parametrize(
    ("owner", "step"),
    [
        (Guarantee, "warn"),
        (OutputFolder, "begin"),
        (FinishedPart, "collect"),
        (_destination, "write_json"),
        (Draft, "publish"),
    ],
)
def test_without_locks_a_release_that_ended_meanwhile_stands(
    nation, before, no_locks, flags, owner, step
):
    other = {}

    def whole_run():
        nation.release(flags)
        other.update(nation.contents("out"))

    before(owner, step, 1, whole_run)
    assert "another release" in nation.release(flags, 1).stderr
    assert "certificate.json" in other and nation.contents("out") == other


def test_without_locks_a_run_that_is_refused_stops_no_other(nation, before, no_locks):
    def refused():
        assert "options differ" in nation.release("-o out --nonnegative", 1).stderr

    before(FinishedPart, "collect", 2, refused)
    nation.release()


KILLED = """
import os, sys
from aidp.cli import main
from aidp.tables.files import Draft
Draft.publish = lambda *_, **__: os._exit(9)
main()
"""


def test_a_killed_run_leaves_no_totals_beside_the_next_draw(nation):
    Path("far").mkdir()
    line = f"release in {TABLE} -o out --totals far/t.csv --seed 1".split()
    assert (
        subprocess.run([sys.executable, "-c", KILLED, *line], capture_output=True).returncode == 9
    )
    assert len(list(Path().rglob(".*.part"))) == 2
    Path("out/.0123456789abcdef.part").write_text("as aidp 0.1.0 named them")
    nation.release("-o out --force")
    assert not list(Path().rglob(".*"))


@pytest.mark.parametrize(
    ("step", "drawn"), [((Guarantee, "warn"), 0), ((FinishedPart, "collect"), 3)]
)
@pytest.mark.parametrize("name", ["late.csv", "state=s9/part-0.csv"])
def test_a_file_that_arrives_is_not_left_out_in_silence(nation, before, step, drawn, name):
    def arrive():
        Path("in", name).parent.mkdir(exist_ok=True)
        Path("in", name).write_text("region,state,town,sex,pop\nW,s9,t0,f,5\n")

    before(*step, 1, arrive)
    assert f"'{name}' arrived in in during" in nation.release(status=1).stderr
    assert len(list(Path().glob("out/[!.]*"))) == drawn
    Path("in", name).unlink()
    nation.release()


@pytest.mark.parametrize("name", ["9.csv", "empty.csv"])
def test_nor_are_rows_that_arrive_in_a_file_that_was_read(nation, before, name):
    nation.rows.clear().write_csv("in/empty.csv")

    def append():
        with Path("in", name).open("a") as file:
            file.write("N,s0,t9,f,5\n")

    before(FinishedPart, "collect", 3, append)
    assert f"{name}: its areas changed" in nation.release(status=1).stderr
    assert not Path("out/certificate.json").exists()


def test_a_file_that_is_only_saved_again_is_no_obstacle_and_one_that_goes_is_named(nation, before):
    def change():
        nation.save(nation.rows.reverse())
        nation.file("s0").unlink()

    before(FinishedPart, "collect", 3, change)
    assert "CHECK THE TOTAL: '9.csv' left in during" in nation.release().stderr


def test_an_upper_level_named_total_is_refused_before_any_draw(nation, monkeypatch):
    monkeypatch.delattr(_pipeline, "measure")
    for file in Path("in").iterdir():
        pl.read_csv(file).filter(sex="f").rename({"region": "total"}).write_csv(file)
    table = "--count pop --levels total,state,town --invariant state --rho 1"
    refusal = nation.release(status=1, table=table).stderr
    assert "the level 'total' has the name of the grand total" in refusal
    assert not Path("out").exists()


def test_a_last_part_that_is_too_large_is_refused_before_any_draw(nation, monkeypatch):
    monkeypatch.delattr(_pipeline, "measure")
    monkeypatch.setattr("aidp.tables.model.limits.MAX_MARGINAL_COUNTS", 20)
    assert "7.csv: the marginals of this table have 21" in nation.release(status=1).stderr
