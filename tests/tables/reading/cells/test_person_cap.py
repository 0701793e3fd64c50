"""--id, and `id` in aidp.tabulate."""

import json
from collections import Counter
from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import chisquare
from typer.testing import CliRunner

import aidp
from aidp.cli import app
from aidp.tables.reading.cells import _person_cap

pytestmark = pytest.mark.filterwarnings("ignore:.*dropped at random")

TOWNS = {"town": list("abcd")}
AREAS = "region,town\nN,a\nN,b\nS,c\nS,d\n"


def counts(people, towns, frame=pl.DataFrame, **options):
    rows = frame({"who": list(people), "town": list(towns)})
    return tuple(aidp.tabulate(rows, domain=TOWNS, id="who", **options)["count"])


def draw_lots_from(seed, monkeypatch):
    random = SimpleNamespace(urandom=np.random.default_rng(seed).bytes)
    monkeypatch.setattr(_person_cap, "os", random)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "areas.csv").write_text(AREAS)

    def command(rows, *flags, source="in.csv", verb="release"):
        (tmp_path / source).parent.mkdir(exist_ok=True)
        (tmp_path / source).write_text("who,region,town\n" + "\n".join(rows))
        words = [verb, source.partition("/")[0], "--levels=region,town", "--domain=areas.csv"]
        words += ["--count=n", "--invariant=region", "--rho=1", *flags]
        if verb == "release":
            words += ["--force", "--totals=totals.csv", "-o", "out" if "/" in source else "out.csv"]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return command


@pytest.mark.parametrize("frame", [pl.DataFrame, pd.DataFrame])
@pytest.mark.parametrize("cap", [1, 2, 5, 1000])
def test_each_person_keeps_the_cap_or_all(frame, cap):
    people = np.random.default_rng(cap).geometric(0.1, 300)
    expected = [0] * 4
    for person, rows in Counter(people).items():
        expected[person % 4] += min(rows, cap)
    towns = [TOWNS["town"][person % 4] for person in people]
    assert counts(people, towns, frame, contribution=cap) == tuple(expected)


def test_every_choice_of_rows_is_equally_likely(monkeypatch):
    """A false alarm would have had a chance of 1e-4."""
    size = 600
    draw_lots_from(1, monkeypatch)
    rows = pl.DataFrame({"who": np.tile(np.arange(size), 4), "row": np.repeat(np.arange(4), size)})
    rows = rows.with_columns(group="who")
    table = aidp.tabulate(rows, domain=rows.select("group", "row"), id="who", contribution=2)
    kept = table.filter(count=1).group_by("group").agg(pl.col("row").sort())["row"]
    seen = Counter(map(tuple, kept.to_list()))
    assert set(seen) == set(combinations(range(4), 2)) and seen.total() == size
    assert chisquare(list(seen.values())).pvalue > 1e-4


def test_the_system_chooses(monkeypatch):
    for row, expected in enumerate(np.eye(4, dtype=int)):
        lots = (np.arange(4) != row).astype(np.uint64).tobytes()
        monkeypatch.setattr(
            _person_cap, "os", SimpleNamespace(urandom=lambda size, lots=lots: lots)
        )
        assert counts("xxxx", "abcd") == tuple(expected)


@pytest.mark.parametrize("cap", [1, 2, 3])
def test_moving_all_of_a_persons_rows_moves_at_most_the_cap(cap, monkeypatch):
    """Under the same lots, and with a and b under one total and c and d under another."""
    for seed in range(10):
        draw_lots_from(seed, monkeypatch)
        one = np.array(counts("xyxxyxzx", "aacadcba", contribution=cap))
        draw_lots_from(seed, monkeypatch)
        other = np.array(counts("xyxxyxzx", "badbddbb", contribution=cap))
        assert one[:2].sum() == other[:2].sum() and one.sum() == other.sum()
        assert np.abs(one - other).sum() == 2 * cap


def test_the_curator_is_told_and_no_file_is(run, tmp_path):
    published = []
    for heavy in 401, 7:
        rows = ["p,N,a"] * heavy + [" p ,N,a", "q,N,b", "r,S,c", "r,S,c"]
        result = run(rows, "--records", "--id=WHO", "--contribution=2", "--seed=1")
        assert f"--id drops {heavy - 1} rows" in result.output
        assert f"{heavy - 1} dropped, 5 kept; grand total: 5" in result.output
        published.append(
            [(tmp_path / f).read_text() for f in ("out.csv", "totals.csv", "out.json")]
        )
    assert published[0] == published[1]
    certificate = json.loads(published[0][2])
    assert (certificate["id"], certificate["rows_per_id"], certificate["contribution"]) == (
        "WHO",
        2,
        2,
    )
    assert "--id drops 8 rows" in run(rows, "--records", "--id=who", verb="plan").output
    with pytest.warns(UserWarning, match="3 rows of 4 dropped at random"):
        counts("xxxx", "abcd")


@pytest.mark.parametrize(
    ("flags", "warned"),
    [
        (["--neighbours=swap"], True),
        (
            ["--neighbours=swap", "--contribution=2"],
            True,
        ),  # none is dropped, but that is not public
        ([], False),
    ],
)
def test_a_trade_with_a_dropped_row_is_not_claimed(run, flags, warned):
    result = run(["p,N,a", "p,N,b", "q,S,c"], "--records", "--id=who", *flags)
    assert result.exit_code == 0
    assert ("only if --id keeps both" in " ".join(result.output.split())) == warned


def test_rows_are_capped_after_they_are_selected(run):
    result = run(["p,N,a"] * 50 + ["p,N,b"], "--records", "--id=who", "--where=town!=a")
    assert "grand total: 1" in result.output and "--id drops 0 rows" in result.output


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        (" ,N,a", ["--records", "--id=who"], "row 52, column 'who': the id is missing"),
        ("p,N,z", ["--records", "--id=who"], "'z' is not in the domain"),
        ("p,N,a", ["--id=who"], "--id needs --records"),
        ("p,N,a", ["--records", "--id=Town"], "cannot also be a key"),
        ("p,N,a", ["--records", "--id=name"], "there is no column 'name'"),
        ("p,N,a", ["--records", "--id=who", "--real", "--contribution=1.5"], "a number of rows"),
    ],
)
def test_refusals(run, tmp_path, row, flags, message):
    result = run(["p,N,a"] * 50 + [row], *flags)
    assert result.exit_code == 1 and message in result.output
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize("verb", ["release", "plan"])
def test_people_cannot_be_followed_through_a_folder(run, tmp_path, verb):
    result = run(["p,N,a"], "--records", "--id=who", source="parts/north.csv", verb=verb)
    assert result.exit_code == 1 and "from file to file" in result.output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "options",
    [{"contribution": 0}, {"contribution": 1.5}, {"contribution": True}, {"count": "who"}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(aidp.InputError, match=next(iter(options))):
        counts("xy", "ab", **options)


def test_a_cap_without_an_id_is_pointed_out():
    with pytest.warns(aidp.PrivacyWarning, match="no effect"):
        aidp.tabulate(pl.DataFrame(TOWNS), domain=TOWNS, contribution=2)
    assert counts("", "") == (0, 0, 0, 0)
