"""The checksum ties a certificate to its own values, however they are ordered or saved again."""

import dataclasses
import json
import math
import zlib
from decimal import ROUND_DOWN, Context

import polars as pl
import pytest

import aidp
from aidp import InputError
from tests.tables.releases import KINDS, released

pytestmark = pytest.mark.filterwarnings("ignore:these sums have no interval")


def with_table(release, table):
    return dataclasses.replace(release, table=table)


def changed(rows, row, by=1):
    return rows.with_columns(pl.col("pop") + by * (pl.int_range(pl.len()) == row))


def cut_to_15_digits(rows):
    """Spreadsheets drop the later digits without rounding, which is the worse case."""
    cut = Context(15, ROUND_DOWN).create_decimal_from_float
    return rows.with_columns(pop=pl.Series([float(cut(value)) for value in rows["pop"]]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_count_that_is_changed_or_moved_is_noticed(kind):
    release = released(kind)
    table = release.table
    assert with_table(release, table.reverse()).sum().equals(release.sum())
    for edited in changed(table, 0), changed(table, 9, -1), changed(changed(table, 3), 4, -1):
        with pytest.raises(InputError, match="checksum of the table differs"):
            with_table(release, edited).sum()


@pytest.mark.parametrize("size", [1e-8, 1, 9.9e12])
def test_it_allows_for_15_digits_and_no_more_at_any_size(size):
    counts = pl.DataFrame(
        {"town": list("abcd"), "pop": [size * x for x in (0.9, 0.07, 0.02, 0.01)]}
    )
    with pytest.warns(aidp.PrivacyWarning, match="seed"):
        release = aidp.release(
            counts, count="pop", levels=["town"], invariant="total", rho=1, seed=0, real=True,
            contribution=min(size, 1), subtotal_check=False,
        )  # fmt: skip
    shorter = cut_to_15_digits(release.table)
    assert not shorter.equals(release.table)
    assert with_table(release, shorter).sum().height == 1
    for row in range(4):
        with pytest.raises(InputError, match="checksum"):
            with_table(release, changed(shorter, row, min(size, 1))).sum()


@pytest.mark.parametrize("kind", ["crossed invariants", "listed, overlay"])
def test_it_covers_every_marginal_that_the_fit_reads(kind, tmp_path):
    release, path = released(kind, measurements=True), tmp_path / "m.parquet"
    release.save(tmp_path / "table.csv", measurements=path)
    facts, rows = release.certificate, release.measurements
    cut_to_15_digits(rows).sample(fraction=1, shuffle=True, seed=0).write_parquet(path)
    assert aidp.load(path).sum().height == 1
    invariants = facts["invariant"] if kind == "crossed invariants" else [facts["invariant"]]
    for name in *facts["sigma"], *invariants:
        changed(rows, rows["summary_level"].index_of(name)).write_parquet(path)
        with pytest.raises(InputError, match="checksum of the measurements differs"):
            aidp.load(path)


@pytest.mark.filterwarnings("ignore:the earlier release leaves")
def test_the_files_of_another_draw_are_refused(tmp_path):
    first = released("attributes", nonnegative=True, measurements=True)
    first.save(tmp_path / "a.parquet", measurements=tmp_path / "m.csv")
    released("attributes", seed=1).save(tmp_path / "a.csv", force=True)
    for name in "a.parquet", "m.csv":
        with pytest.raises(InputError, match=r"does not match its certificate: .*checksum"):
            aidp.load(tmp_path / name, tmp_path / "a.json")


@pytest.mark.parametrize("kind", ["listed", "overlay"])
@pytest.mark.parametrize("checksum", [True, False])
def test_an_edited_noise_is_noticed_with_or_without_it(kind, checksum):
    release = released(kind)
    facts = {k: v for k, v in release.certificate.items() if checksum or k != "checksum"}
    assert dataclasses.replace(release, certificate=facts).sum().equals(release.sum())
    facts["sigma"] = {name: sigma / 2 for name, sigma in facts["sigma"].items()}
    with pytest.raises(InputError, match="may be of two releases"):
        dataclasses.replace(release, certificate=facts).sum()


def test_its_weights_never_change():
    """Published certificates rest on them. Here they are in Python's own exact integers."""

    def mixed(code):
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            code = (code ^ code >> shift) * factor % 2**64
        return code

    def weight(code):
        return 1 + (code >> 12) / 2**52

    release = released("attributes")
    facts = json.loads(json.dumps(release.certificate))
    places = {"state": "1:0", "county": "2:0", "block": "3:0", "sex": "0", "age": "1"}
    noisy = sorted(
        f"{':'.join(places[word] for word in name.split(':'))}={sigma:.6g}"
        for name, sigma in facts["sigma"].items()
    )
    seed = zlib.crc32(" ".join(["3:0:0:1", "gaussian", "1:0", *noisy]).encode())
    terms = []
    for (state,), in_state in release.table.group_by("state"):
        of_state = mixed(seed + zlib.crc32(state.encode()))
        for i, in_county in enumerate(in_state.partition_by("county")):
            for j, in_block in enumerate(in_county.partition_by("block")):
                area = weight(mixed(mixed(of_state + i) + j))
                terms += [area * weight(mixed(seed + k)) * n for k, n in enumerate(in_block["pop"])]
    assert facts["checksum"] == {"table": pytest.approx(math.fsum(terms), rel=1e-14)}
