"""A folder of parts against the same table in one file, and the folders that are refused."""

import json
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

AREAS = "--count pop --levels region,state,town --by sex"
BUDGET = "--epsilon 1 --delta 1e-6"
KEYS = ["region", "state", "town", "sex"]


def assert_close(left, right):
    if isinstance(left, dict):
        assert left.keys() == right.keys()
        for name in left:
            assert_close(left[name], right[name])
    else:
        assert left == (pytest.approx(right, rel=1e-12) if isinstance(left, float) else right)


def assert_like_one_file(nation, table):
    """The same rows, error bars, exact totals and certificate; and the totals add up."""
    told = nation.release("-o out --seed 1", table=table).stdout
    whole = nation.run(f"release all.csv {table} -o a.parquet --totals t.parquet --seed 1").stdout
    end = " marginal " if "--nonnegative" in table else "Wrote"  # its shifts depend on the draw
    assert told.split(end)[0] == whole.split(end)[0]
    cells = pl.read_parquet("out/part-*.parquet")
    assert_frame_equal(cells.drop("pop"), pl.read_parquet("a.parquet").drop("pop"), rel_tol=1e-12)
    totals, expected = (
        pl.read_parquet(name).sort("summary_level", maintain_order=True)
        for name in ("out/totals.parquet", "t.parquet")
    )
    assert_frame_equal(totals.drop("pop"), expected.drop("pop"), rel_tol=1e-12)
    assert_frame_equal(totals.filter(std_error=0), expected.filter(std_error=0), check_exact=True)
    by_region = cells.group_by("region", "sex").agg(pl.sum("pop")).sort("region", "sex")
    assert_frame_equal(totals.filter(summary_level="region:sex")[by_region.columns], by_region)
    certificate = json.loads(Path("out/certificate.json").read_text())
    assert certificate.pop("parts") == sorted(path.name for path in Path("out").glob("part-*"))
    of_one_file = json.loads(Path("a.json").read_text())
    assert certificate.get("shift", {}).keys() == of_one_file.get("shift", {}).keys()
    drawn = dict.fromkeys(["checksum", "shift"])
    assert_close(certificate | drawn, of_one_file | drawn)
    nation.run("sum out")  # which checks the checksum
    return cells


@pytest.mark.parametrize(
    "flags",
    [
        f"--invariant state {BUDGET} --neighbours swap",
        "--invariant town --invariant state:sex --rho 0.1 --nonnegative",
        "--invariant state --noise laplace --epsilon 1 --real --contribution 2",
    ],
)
def test_parts_have_the_law_of_one_file(nation, flags):
    rows = nation.rows.filter((pl.col("state") != "s1") | (pl.col("sex") == "f"))
    if "--real" in flags:
        rows = rows.with_columns(pl.format("{}.1", "pop").alias("pop"))
    nation.save(rows)
    rows.write_csv("all.csv")
    table = f"{AREAS} {flags}"
    assert assert_like_one_file(nation, table).height == nation.rows.height
    assert nation.run(f"plan in {table}").stdout == nation.run(f"plan all.csv {table}").stdout


def test_the_shift_of_a_folder_is_that_of_all_its_parts(nation):
    nation.save(nation.rows.with_columns(pl.col("pop") % 9))
    nation.release("-o plain --seed 1 --real")
    told = nation.release("-o out --seed 1 --real --nonnegative").stdout
    plain, cells = (pl.read_parquet(f"{name}/part-*.parquet") for name in ("plain", "out"))
    moved = cells.with_columns(pl.col("pop") - plain["pop"])
    shift = json.loads(Path("out/certificate.json").read_text())["shift"]
    for name, keys in {"state:sex": ["state", "sex"], "town": KEYS[:3], "town:sex": KEYS}.items():
        sums = moved.group_by(keys).agg(pl.sum("pop"))["pop"]
        assert shift[name] == pytest.approx((sums**2).mean() ** 0.5)
    assert f"{shift['town:sex']:.2f}" in told
    explanation = "With --nonnegative, std_error is that of the unbiased release"
    planned = nation.run(f"plan in {AREAS} --invariant state {BUDGET} --nonnegative").stdout
    assert explanation in told and explanation in planned


def test_one_file_may_have_the_grand_total_as_its_root(nation):
    for file in Path("in").iterdir():
        file.unlink()
    for name in ("all.csv", "in/all.csv"):
        nation.rows.write_csv(name)
    assert_like_one_file(nation, f"{AREAS} --invariant total {BUDGET}")


def test_a_target_is_met_over_all_the_parts(nation):
    nation.rows.write_csv("all.csv")
    table = f"{AREAS} --invariant state --delta 1e-6 --target total:sex=9"
    assert nation.run(f"plan in {table}").stdout == nation.run(f"plan all.csv {table}").stdout


def test_listed_roots_without_a_file_are_zero(nation):
    nation.rows.select(KEYS[:3]).unique().write_csv("in/areas.csv")
    Path("sexes.csv").write_text("sex\nf\nm\nx\n")
    rows = nation.rows.filter(pl.col("state") != "s2", pl.col("town") != "t1")
    nation.save(rows)
    nation.file("s2").unlink()
    rows.write_csv("all.csv")
    table = f"{AREAS} --invariant state {BUDGET} --domain in/areas.csv --domain sexes.csv"
    assert assert_like_one_file(nation, table).height == nation.rows.height // 2 * 3


def test_a_selection_may_leave_a_file_empty(nation):
    nation.rows.write_csv("all.csv")
    table = f"{AREAS} --invariant state {BUDGET} --where state!=s1"
    assert "s1" not in assert_like_one_file(nation, table)["state"]
    assert "--where" not in nation.release("-o again", table=table).stderr
    assert "no row has state=s7" in nation.release("-o typo --where state!=s7", table=table).stderr
    assert "no row" in nation.release("-o none --where state=s7", 1).stderr


def test_names_formats_and_order_of_the_input_leave_no_trace(nation):
    nation.release("-o first --seed 1")
    for number, file in enumerate(sorted(Path("in").iterdir(), reverse=True)):
        pl.read_csv(file).sort("pop").write_parquet(f"in/x{number}.parquet")
        file.unlink()
    Path("in/.DS_Store").write_text("clutter")
    result = nation.release("-o second --seed 1")
    assert nation.contents("first") == nation.contents("second")
    assert list(nation.contents("first")) == [
        "certificate.json",
        *(f"part-0000{number}.parquet" for number in range(1, 4)),
        "totals.parquet",
    ]
    assert f"[2/3] x1.parquet -> {Path('second/part-00002.parquet')}" in result.stderr


def test_seeded_parts_do_not_share_their_noise(nation):
    twin = nation.rows.filter(state="s1")
    nation.save(pl.concat([twin, twin.with_columns(state=pl.lit("s0"))]))
    nation.release("-o out --seed 1")
    first, second = (pl.read_parquet(f"out/part-0000{n}.parquet")["pop"] for n in (1, 2))
    assert (first != second).any()


def test_totals_may_be_csv_and_lie_elsewhere(nation):
    nation.release("-o first --seed 1")
    nation.release("-o second --seed 1 --totals totals.csv --certificate c.json")
    assert_frame_equal(pl.read_csv("totals.csv"), pl.read_parquet("first/totals.parquet"))
    assert Path("c.json").read_bytes() == Path("first/certificate.json").read_bytes()


def test_a_warning_is_given_once_with_its_parts(nation):
    nation.save(nation.rows.with_columns(pl.col("town").replace("t0", "t0 ")))
    result = nation.release("-o out --seed 1")
    assert "7.csv (and 2 more files): row 2, column 'town'" in result.stderr
    assert result.stderr.count("NOT PRIVATE") == 1


@pytest.mark.parametrize(
    ("extra", "flags", "message"),
    [
        ("N,s1,t9,f,3", "-o out", "state 'N', 's1' is split between 8.csv and extra.csv"),
        ("N,s1 ,t9,f,3", "-o out", "state 'N', 's1' is split between 8.csv and extra.csv"),
        ("N,,,f,3", "-o out", "state 'N', '' in extra.csv has a blank key"),
        ("N,,,f,3", "-o out --drop-subtotals", "state 'N', '' in extra.csv has a blank key"),
        ("N,s9,t9,f,many", "-o out", "extra.csv: row 2, column 'pop'"),
        ("", "-o out --invariant total:sex", "spans every part"),
        ("", "-o out.csv", "the output must be one"),
        ("", "-o in", "would be read as a part"),
        ("", "-o out --totals in/t.csv", "would be read as a part"),
        ("", "-o out --totals out/part-00001.parquet", "named like a part"),
        ("", "-o out --totals missing/t.csv", "cannot write"),
        ("", "-o out --totals t.xlsx", "must end in"),
    ],
)
def test_a_refusal_draws_nothing_and_leaves_nothing(nation, monkeypatch, extra, flags, message):
    monkeypatch.delattr("aidp.tables._pipeline.measure")
    if extra:
        Path("in/extra.csv").write_text(f"region,state,town,sex,pop\n{extra}\n")
    assert message in nation.release(flags, 1).stderr
    assert [path.name for path in Path().iterdir()] == ["in"]


def test_a_blank_scheduler_starts_no_cluster(nation):
    pytest.importorskip("distributed")
    assert "needs an address" in nation.release("-o out --scheduler ''", 1).stderr
    assert not Path("out").exists()


def test_a_category_spelt_in_two_ways_is_pointed_out(nation):
    assert "only some" not in nation.release("-o first").stderr
    nation.save(nation.rows.filter(state="s2").with_columns(pl.col("sex").replace("m", "M")))
    assert "only some of the files have the categories 'M', 'm'" in nation.release().stderr


@pytest.mark.parametrize(
    ("keys", "named", "limit"),
    [(["state"], "state 'N', 'Total'", 5_000), (["region", "state"], "region 'Total'", 1)],
)
def test_a_file_of_subtotals_is_refused(nation, monkeypatch, keys, named, limit):
    monkeypatch.setattr("aidp.tables.reading.checks._between_files._MAX_AREAS", limit)
    sums = nation.rows.with_columns(pl.lit("Total").alias(key) for key in keys)
    sums.group_by(pl.exclude("pop")).sum().write_csv("in/sums.csv")
    assert f"{named} in sums.csv has the sum of the others" in nation.release(status=1).stderr
    nation.release("-o all --no-subtotal-check")
    nation.release("-o out --where state!=Total")
    assert pl.read_parquet("out/totals.parquet")["pop"][0] == nation.rows["pop"].sum()


def test_an_area_spelt_in_two_ways_is_pointed_out(nation):
    assert "looks like" not in nation.release("-o first").stderr
    Path("in/extra.csv").write_text("region,state,town,sex,pop\nN,S1,t8,f,3\nN,S1,t9,m,4\n")
    message = "state 'N', 'S1' in extra.csv looks like state 'N', 's1' in 8.csv"
    assert message in nation.release().stderr
    assert message not in nation.release("-o typed --keys typed").stderr


def test_force_leaves_no_totals_of_the_earlier_draw_unremarked(nation):
    nation.release()
    before = nation.contents("out")
    other_name = "-o out --force --totals out/sums.csv"
    assert "earlier release's 'totals.parquet'" in nation.release(other_name, 1).stderr
    assert nation.contents("out") == before
    Path("out/totals.parquet").unlink()
    assert "keeps" not in nation.release(other_name).stderr
    assert "out keeps 'sums.csv'" in nation.release("-o out --force").stderr


def test_a_folder_inside_is_not_passed_over(nation):
    Path("in/more").mkdir()
    assert "holds 'more', whose rows" in nation.release(status=1).stderr


def test_only_force_replaces_a_release_and_only_its_own_files(nation):
    nation.release()
    Path("out/notes.txt").write_text("mine")
    before = nation.contents("out")
    assert "certificate.json already exists" in nation.release(status=1).stderr
    assert nation.contents("out") == before
    nation.file("s2").unlink()
    nation.release("-o out --force")
    assert before.keys() - nation.contents("out").keys() == {"part-00003.parquet"}
