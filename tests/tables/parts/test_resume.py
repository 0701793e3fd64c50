"""Runs that are stopped, repeated or overtaken: one draw of each part, and no more."""

import json
from pathlib import Path

import polars as pl
import pytest

from aidp import InputError
from aidp.tables import _pipeline
from aidp.tables.parts import _destination, _draw, _output_folder
from aidp.tables.parts._claim import Claim, draft_of
from aidp.tables.parts._finished_part import RECORD, FinishedPart


def interrupt():
    raise KeyboardInterrupt


def moved(nation, state):
    """The rows, with one person moved between the first two cells of a state."""
    place = pl.int_range(pl.len()).over("state")
    change = place.replace_strict({0: 1, 1: -1}, default=0) * (pl.col("state") == state)
    return nation.rows.with_columns(pl.col("pop") + change)


def grown(nation, state, by=1):
    return nation.rows.with_columns(pl.col("pop") + by * (pl.col("state") == state).cast(pl.Int64))


@pytest.mark.parametrize(
    ("owner", "step", "nth", "left"),
    [
        (_draw, "write_json", 3, 1),
        (FinishedPart, "collect", 2, 1),
        (_destination, "write_json", 1, 0),
        (_output_folder.OutputFolder, "close", 1, 0),
    ],
)
def test_a_seeded_run_resumes_to_the_same_bytes(nation, before, owner, step, nth, left):
    nation.release("-o whole --seed 1")
    before(owner, step, nth, interrupt)
    nation.release("-o out --seed 1", 130)
    assert Path("out/certificate.json").exists() == (step == "close")
    draws = before(_pipeline, "measure", 0, None)
    assert f"Resuming: {3 - left} of 3" in nation.release("-o out --seed 1").stderr
    assert len(draws) == left
    assert nation.contents("out") == nation.contents("whole")


@pytest.mark.parametrize("flags", ["-o out", "-o out --force"])
def test_a_finished_part_is_never_drawn_again(nation, stop_after_two, flags):
    kept = stop_after_two()
    nation.save(moved(nation, "s0"))
    nation.file("s1").rename("in/renamed.csv")
    nation.release(flags)
    for name in ("part-00001.parquet", "part-00002.parquet"):
        assert nation.contents("out")[name] == kept[name]


def test_what_is_stored_to_resume_says_nothing_of_the_counts(nation, stop_after_two):
    def stored(folder):
        files = stop_after_two(f"-o {folder}")
        facts = {name: json.loads(data) for name, data in files.items() if name.endswith(".json")}
        for each in facts.values():  # it follows from the part's noisy counts
            each.get("certificate", {}).pop("checksum", None)
        return facts, set(files)

    first = stored("a")
    nation.save(moved(nation, "s0"))
    assert stored("b") == first
    nation.save(grown(nation, "s0").filter((pl.col("town") != "t1") | (pl.col("sex") == "f")))
    journal = ".unfinished/journal.json"
    assert stored("c")[0][journal] == first[0][journal]


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (None, "--nonnegative --contribution 2", "differ in --contribution, --nonnegative"),
        (None, "--seed 1", "differ in --seed"),
        (lambda n: n.file("s2").unlink(), "", "the keys"),
        (lambda n: n.save(n.rows.with_columns(pl.col("town").replace("t3", "t7"))), "", "the keys"),
        (lambda n: n.save(n.rows.with_columns(pl.col("sex").replace("m", "x"))), "", "the keys"),
        (lambda n: n.save(grown(n, "s1")), "", "the invariant totals of 8.csv have changed"),
    ],
)
def test_another_release_is_refused_unless_forced(nation, stop_after_two, change, flags, message):
    kept = stop_after_two()
    if change:
        change(nation)
    assert message in nation.release(f"-o out {flags}", 1).stderr
    assert nation.contents("out") == kept
    assert "[1/" in nation.release(f"-o out {flags} --force").stderr


def test_totals_that_need_other_noise_are_refused(nation, stop_after_two):
    """The allowance for rounding real values grows with the largest total."""
    table = "--count pop --levels state,town --by sex --invariant state --rho 1 --real"
    stop_after_two(table=table)
    nation.save(grown(nation, "s2", by=10**11))
    assert "changed the noise" in nation.release(status=1, table=table).stderr


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ("part-00002.parquet", "was released and is missing"),
        (".unfinished/part-00002", "cannot be resumed"),
        (".unfinished/journal.json", "already exists"),
    ],
)
def test_a_lost_file_is_no_reason_to_draw_again(nation, stop_after_two, lost, message):
    stop_after_two()
    Path("out", lost).rename("lost")
    assert message in nation.release(status=1).stderr


@pytest.mark.parametrize(
    ("change", "what"),
    [
        (lambda n: grown(n, "s2"), "invariant totals"),
        (lambda n: n.rows.with_columns(pl.col("town").replace("t3", "t9")), "areas"),
        (lambda n: n.rows.with_columns(pl.col("sex").replace("m", "x")), "categories"),
    ],
)
def test_a_part_that_changes_between_the_passes_is_not_drawn(nation, before, change, what):
    before(_draw, "write_json", 2, lambda: nation.save(change(nation)))
    assert f"7.csv: its {what} changed" in nation.release(status=1).stderr
    assert len(list(Path("out").glob("*.parquet"))) == 2


def test_a_run_that_finishes_no_part_leaves_nothing(nation, before):
    before(_draw, "write_json", 1, interrupt)
    nation.release(status=130)
    assert not Path("out").exists()


def test_a_second_run_is_kept_out(nation, before):
    pytest.importorskip("fcntl")

    def second_run():
        with pytest.raises(InputError, match="another release is writing"):
            _output_folder.OutputFolder(Path("out"), None, None).held().__enter__()

    calls = before(_draw, "write_json", 2, second_run)
    nation.release()
    assert len(calls) == 3


def test_of_two_draws_at_once_the_first_to_finish_stands(tmp_path):
    (drafts := tmp_path / "drafts").mkdir()
    with draft_of("part", drafts) as slow:
        (slow / RECORD).write_text("slow")
        with draft_of("part", drafts) as quick:
            (quick / RECORD).write_text("quick")
    assert [path.read_text() for path in tmp_path.rglob(RECORD)] == ["quick"]


def test_a_worker_of_an_earlier_run_cannot_finish(tmp_path):
    with pytest.raises(InputError), draft_of("part-00001", Claim(tmp_path).path) as draft:
        (draft / RECORD).write_text("late")
        Claim(tmp_path).dismiss_others()
    assert not list(tmp_path.rglob(RECORD))


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [(None, "--nonnegative", "options differ"), (pl.col("pop") + 1, "", "totals of 9.csv")],
)
def test_a_dry_run_refuses_what_resuming_would(nation, stop_after_two, change, flags, message):
    kept = stop_after_two()
    nation.release("-o out --dry-run")
    if change is not None:
        nation.save(nation.rows.with_columns(change))
    assert message in nation.release(f"-o out --dry-run {flags}", 1).stderr
    assert nation.contents("out") == kept
    assert message in nation.release(f"-o out {flags}", 1).stderr


@pytest.mark.parametrize("flags", ["-o out", "-o out --force"])
def test_a_release_that_was_killed_as_it_cleared_up_is_not_drawn_again(nation, flags):
    nation.release()
    complete = nation.contents("out")
    Path("out/.unfinished/part-00003").mkdir(parents=True)
    Path("out/.unfinished/part-00003/totals").write_text("left behind")
    refusal = nation.release(flags, 1).stderr
    assert "holds a complete release" in refusal and "--force" not in refusal
    assert nation.contents("out") == complete and not Path("out/.unfinished").exists()


def test_a_folder_without_parts_is_not_taken_for_a_complete_one(nation):
    Path("out/.unfinished/drafts-0").mkdir(parents=True)
    Path("old.json").write_text("{}")
    assert "Wrote 3 parts" in nation.release("-o out --certificate old.json --force").stdout
