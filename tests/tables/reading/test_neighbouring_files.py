"""Protected values never decide which rows count.

Two files one move apart publish the same keys, exact totals and certificate, or one is refused.
The cases are seeded, and the property is exact, so there are no false alarms.
"""

import json
import random
from decimal import Decimal

import polars as pl
import pytest
from typer.testing import CliRunner

from aidp import load
from aidp.cli import app

# Each reads like a note, a title, a number or a mark.
WORDS = ["Ash", "Source: well", "Contact: phone", "Notes:", "* see below", "(1)", "town", "2020"]
WORDS += ["Isle of man and sea", "© Us", "x", "1", "# 4", "Añasco"]
FORMS = ["csv", "csv with a gap", "xlsx", "parquet", "arrow"]
TYPES = [pl.Int16, pl.UInt64, pl.Float64, pl.Float32, pl.Decimal(12, 2), pl.String]


@pytest.fixture
def published(tmp_path):
    """All of a release that must not depend on the protected values; None if it is refused."""

    def release(table, form, *flags):
        source, output, totals = tmp_path / "in", tmp_path / "out.csv", tmp_path / "totals.csv"
        if form.startswith("csv"):
            *lines, last = table.write_csv().splitlines()
            source.write_text("\n".join([*lines, *[""] * ("gap" in form), last]), encoding="utf-8")
        else:
            save = {"xlsx": "write_excel", "parquet": "write_parquet", "arrow": "write_ipc"}[form]
            with source.open("wb") as file:
                getattr(table, save)(file)
        words = [source, "--levels=region,town", "--invariant=region", "--rho=1", "--seed=1"]
        words += ["--force", "-o", output, "--totals", totals, "--no-subtotal-check", *flags]
        result = CliRunner().invoke(app, ["release", *map(str, words)], catch_exceptions=False)
        assert result.exit_code in (0, 1), result.output
        if result.exit_code:
            return None
        load(output)  # so the checksum follows from the noisy counts
        cells, sums = (pl.read_csv(path, infer_schema=False) for path in (output, totals))
        exact = sums.filter(pl.col("region").is_not_null()).select(pl.nth(1, -2))
        return (
            cells.select("region", "town").rows(),
            {region: Decimal(total) for region, total in exact.rows()},
            json.loads(output.with_suffix(".json").read_text(encoding="utf-8"))
            | {"checksum": None},
        )

    return release


def areas(rng):
    return [(region, town) for region in rng.sample(WORDS, 2) for town in rng.sample(WORDS, 2)]


def unused(rng, size):
    return rng.choices([*rng.sample(WORDS, 2), None], k=size)


def agree(one, other, true_totals):
    """Whether both were released. Then they are alike, and count everybody."""
    if one is None or other is None:
        return False
    assert one == other
    assert one[1] == true_totals
    return True


@pytest.mark.parametrize("form", FORMS)
def test_a_person_counts_whatever_the_record_says(published, tmp_path, form):
    for seed in range(3 if form == "xlsx" else 6):
        rng = random.Random(f"{form}{seed}")
        listed = areas(rng)
        pl.DataFrame(listed, ["region", "town"], orient="row").write_csv(tmp_path / "areas.csv")
        people = rng.choices(range(4), k=6)
        mover = rng.choice([0, -1])
        moved = people.copy()
        moved[mover] ^= 1  # to the region's other town
        order = rng.sample(["how", "region", "town"], 3)
        results = []
        for places in people, moved:
            table = pl.DataFrame([listed[i] for i in places], ["region", "town"], orient="row")
            table = table.with_columns(how=pl.Series(unused(rng, 6), dtype=pl.String))
            flags = ["--records", "--count=pop", "--domain", tmp_path / "areas.csv"]
            results.append(published(table.select(order), form, *flags))
        totals = {listed[2 * r][0]: sum(place // 2 == r for place in people) for r in (0, 1)}
        assert agree(*results, totals), seed


@pytest.mark.parametrize("form", FORMS)
def test_a_cell_counts_whatever_it_holds(published, form):
    released, tries = 0, 4 if form == "xlsx" else 18
    for seed in range(tries):
        rng = random.Random(f"{form}{seed}")
        listed, dtype, title = areas(rng), TYPES[seed % len(TYPES)], rng.choice(["pop", "2020"])
        if seed % 5 == 4:
            listed[2:] = [("region", "Elm"), ("region", "town")]
        if form == "xlsx" and dtype == pl.Float32:
            dtype = pl.Float64  # a workbook has no other
        real = (dtype.is_float() or dtype.is_decimal()) and rng.random() < 0.7
        step, zero = Decimal("0.3" if real else 1), rng.choice(["0", "", "-"])
        counts = [Decimal(rng.randrange(10, 999)) / (10 if real else 1) for _ in range(3)]
        counts.append(Decimal(rng.choice([0, 2020])))
        moved = [*counts[:2], counts[2] - step, counts[3] + step]
        order = [*rng.sample(["how", "region", "town"], 3), title]
        flags = ["--count", title, f"--zero={zero}", *["--real", "--contribution=1"] * real]
        results = []
        for values in counts, moved:
            stored = pl.Series(title, list(map(str, values))).cast(dtype)
            if dtype == pl.String or zero == "":
                stored = (
                    pl.Series(title, list(map(str, values))).replace("0", zero or None).cast(dtype)
                )
            table = pl.DataFrame(listed, ["region", "town"], orient="row")
            table = table.with_columns(stored, how=pl.Series(unused(rng, 4), dtype=pl.String))
            results.append(published(table.select(order), form, *flags))
        totals = {listed[0][0]: sum(counts[:2]), listed[2][0]: sum(counts[2:])}
        released += agree(*results, totals)
    assert released >= tries / 3  # refusing everything would pass too
