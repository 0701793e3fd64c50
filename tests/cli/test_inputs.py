"""Signed values, several cuts and public lists, in files and in folders."""

import json
from pathlib import Path

import pytest

from aidp import load

BUDGET = "--epsilon 1 --delta 1e-6"
METERS = f"--count kwh --levels site --by source --invariant site {BUDGET}"


def write(**files):
    for name, rows in files.items():
        path = Path(name.replace("__", "/") + ".csv")
        path.parent.mkdir(exist_ok=True)
        path.write_text("\n".join(rows.split()) + "\n", encoding="utf-8")


@pytest.mark.parametrize(("source", "output"), [("t.csv", "out.csv"), ("in", "out")])
@pytest.mark.parametrize(("flags", "tail"), [("", ""), ("--real --contribution 5", ".25")])
def test_a_signed_table_is_released_and_summed(aidp, source, output, flags, tail):
    ash, birch = f"Ash,solar,412{tail} Ash,storage,-412{tail}", "Birch,solar,8 Birch,storage,-900"
    top = "site,source,kwh"
    write(t=f"{top} {ash} {birch}", in__a=f"{top} {ash}", in__b=f"{top} {birch}")
    line = f"release {source} {METERS} {flags} -o {output} --measurements m.csv"
    assert "give --signed" in aidp(line).stderr
    assert "give one of them" in aidp(f"{line} --signed --nonnegative").stderr
    result = aidp(f"{line} --signed --expect-total=-892")
    assert result.exit_code == 0 and "disclose" not in result.stderr, result.output
    released = load(output)
    assert released.certificate["signed"] is True
    sums = released.sum("site")
    assert sums["kwh"].to_list() == pytest.approx([0, -892]) and sums["std_error"].max() == 0
    storage = released.sum("source").row(1, named=True)
    assert storage["low"] < storage["kwh"] < storage["high"] < 0
    plan = json.loads(aidp(f"plan {source} {METERS} {flags} --signed --json -").stdout)
    assert json.dumps(released.certificate["sigma"]) in json.dumps(plan)


def test_the_limit_on_signed_values_is_for_the_whole_folder(aidp):
    write(**{f"in__{s}": f"site,source,kwh {s},solar,3e11 {s},storage,-3e11" for s in "ab"})
    line = f"release in {METERS} --signed --real --dry-run --contribution"
    assert "add up to 1.2e+12" in aidp(f"{line} 1").stderr
    assert aidp(f"{line} 2").exit_code == 0


def test_the_parts_of_a_signed_table_do_not_show_which_areas_are_empty(aidp):
    write(
        in__a="site,source,kwh a,solar,3 a,storage,-9", sites="site a b", all="source solar storage"
    )
    line = f"release in {METERS} --signed --domain sites.csv --domain all.csv -o out"
    assert "the listed area 'b' is in no file" in aidp(line).stderr
    write(in__b="site,source,kwh b,solar,0")
    assert aidp(line).exit_code == 0


def test_records_are_not_signed(aidp):
    write(t="site,source a,solar a,storage")
    assert "each row adds 1" in aidp(f"release t.csv {METERS} --signed --records --dry-run").stderr


def test_each_cut_counts_in_the_table_and_in_its_lists(aidp):
    write(t="area,group,pop 01001,Fy,51 01002,Mo,28", areas="area 01001 01002 02001")
    write(groups="group Fy Fo My Mo")
    result = aidp(
        "release t.csv --count pop --cut area=state:2,town:3 --cut group=sex:1,age:1 --levels "
        f"state,town --by sex,age --domain areas.csv --domain groups.csv --invariant total "
        f"{BUDGET} -o out.csv"
    )
    assert result.exit_code == 0, result.output
    assert load("out.csv").table.shape == (12, 6)


SHOPS = "N,Ash,bread N,Ash,milk N,Ash,tea N,Birch,bread S,Cedar,tea"


@pytest.mark.parametrize(
    ("listed", "extra", "warning"),
    [
        (SHOPS, "S,Cedar,milk,0", "so 4 unlisted cells will be published too"),
        (
            SHOPS,
            "S,Cedar,milk,7",
            "row 7 ('S', 'Cedar', 'milk') is not in the list, yet has people",
        ),
        (f"{SHOPS} N,Birch,milk N,Birch,tea S,Cedar,bread S,Cedar,milk", "", None),
    ],
)
def test_categories_cannot_differ_by_area(aidp, listed, extra, warning):
    sales = " ".join(f"{row},{n * n + 30}" for n, row in enumerate(SHOPS.split()))
    write(t=f"region,shop,line,pop {sales} {extra}", ranges=f"region,shop,line {listed}")
    said = aidp(
        "release t.csv --count pop --levels region,shop --by line --domain ranges.csv "
        f"--invariant total {BUDGET} --dry-run"
    ).stderr
    assert warning in said if warning else not said
    assert ("has people" in said) == extra.endswith("7")


def test_the_added_cells_are_counted_below_the_levels_of_the_list(aidp):
    write(t="region,shop,line,day,pop N,Ash,tea,1,5", shops="region,shop N,Ash N,Birch S,Cedar")
    write(ranges="region,line N,tea S,tea S,fish", days="day 1 2 3")
    said = aidp(
        "release t.csv --count pop --levels region,shop --by line,day --domain ranges.csv "
        f"--domain shops.csv --domain days.csv --invariant total {BUDGET} --dry-run"
    ).stderr
    assert "so 6 unlisted cells" in said  # fish, in two shops on three days


def test_the_list_of_an_overlay_is_also_the_list_of_the_areas(aidp):
    metros = "town,metro Ash,Lakeside Birch,Lakeside Fir,Harbour Gorse,Island"
    write(t="town,pop Ash,5120 Birch,3307 Dale,1290", metros=metros)
    line = (
        "release t.csv --count pop --levels town --overlay metro --domain metros.csv "
        f"--invariant total {BUDGET} --dry-run"
    )
    assert "add one that is in no 'metro' with a blank 'metro'" in aidp(line).stderr
    write(metros=f"{metros} Dale,")
    assert "--domain adds 2 areas that no row has" in aidp(line).stdout


def test_the_added_areas_of_a_folder_include_those_in_no_file(aidp):
    write(in__n="region,town,pop N,a,5 N,b,9", areas="region,town N,a N,b N,c S,d S,e")
    line = f"release in --count pop --levels region,town --invariant region {BUDGET} --dry-run"
    assert "adds 3 areas" in aidp(f"{line} --domain areas.csv").stdout


@pytest.mark.parametrize(("everyone", "loses"), [(61, False), (99, True)])
def test_a_subtotal_is_judged_among_listed_combinations(aidp, everyone, loses):
    rows = f"Ash,0,young,20 Ash,1,young,41 Ash,all,any,{everyone} Elm,0,young,7 Elm,1,young,0"
    write(t=f"town,age,band,pop {rows}", bands="age,band 0,young 1,young all,any")
    said = aidp(
        "release t.csv --count pop --levels town --by age,band --domain bands.csv "
        f"--invariant total {BUDGET} --dry-run"
    ).stderr
    assert "--where 'age!=all'" in said and ("loses people" in said) == loses


@pytest.mark.parametrize("source", ["t.csv", "in"])
def test_a_stray_line_of_a_list_is_named_as_an_added_category(aidp, source):
    top, ash, elm = "site,source,kwh", "Ash,solar,5", "Elm,storage,9"
    write(t=f"{top} {ash} {elm}", in__a=f"{top} {ash}", in__b=f"{top} {elm}")
    write(sites="site Ash Elm Fir", sources="source solar storage ```")
    said = aidp(
        f"release {source} {METERS} --domain sites.csv --domain sources.csv --dry-run"
    ).stdout
    assert "adds 1 area and 1 category ('```') that no row has" in said


def test_a_list_whose_accents_are_coded_differently_needs_tidy_keys(aidp):
    write(t="town,pop Añasco,5 Elm,9", towns="town An\u0303asco Elm")
    line = f"release t.csv --count pop --levels town --domain towns.csv --invariant total {BUDGET}"
    assert "give --keys tidy" in aidp(f"{line} --dry-run").stderr
    assert aidp(f"{line} --dry-run --keys tidy").exit_code == 0


def test_a_listed_category_with_a_stray_point_is_pointed_out(aidp):
    write(t="town,age,pop Ash,0,5 Ash,1,9 Elm,0,3", bands="age,band 0,young 1,young.")
    line = f"release t.csv --count pop --levels town --by age,band --invariant total {BUDGET}"
    assert "'young.' looks like 'young'" in aidp(f"{line} --domain bands.csv --dry-run").stderr
