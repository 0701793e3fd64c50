"""Stored types that cannot hold a key, or that Polars cannot read."""

import base64
import io
import os

import pandas as pd
import polars as pl
import pytest

from aidp import InputError
from tests.tables.reading.sources import cells_from_frame

TOWNS = pl.DataFrame({"state": "A", "town": ["a", "b"], "pop": [120, 45]})


def parquet(frame):
    frame.write_parquet(file := io.BytesIO())
    return file.getvalue()


def with_states(values, dtype):
    return TOWNS.with_columns(state=pl.Series(values, dtype=dtype))


@pytest.mark.parametrize("codes", [[44001030100, 44001030200], [2**24, 2**24 + 1], [4400.0301] * 2])
def test_keys_with_more_digits_than_their_type_are_refused(read, codes):
    refusal = r"'state' is stored as float32, which holds 6 digits.*may have become one"
    with pytest.raises(InputError, match=refusal):
        read(parquet(with_states(codes, pl.Float32)))
    narrow = pd.DataFrame(TOWNS.to_dict(as_series=False) | {"state": codes}).astype({"state": "f4"})
    for dtype in "float32", "Float32", "category":
        with pytest.raises(InputError, match=refusal):
            cells_from_frame(narrow.astype({"state": dtype}), ["state", "town"], "pop")


@pytest.mark.parametrize(
    ("keys", "dtype"),
    [
        (["16777215", "7"], pl.Float32),
        (["0.1", "9501.01"], pl.Float32),
        (["440010301001000", "440010301001001"], pl.Float64),
    ],
)
def test_keys_that_their_type_holds_are_read(read, keys, dtype):
    rows = read(parquet(with_states(list(map(float, keys)), dtype)))
    assert [state for state, _, _ in rows] == keys


@pytest.mark.parametrize(
    ("dtype", "written", "stored", "named"),
    [
        (pl.Datetime("us", "Poland"), b"Poland", b"+05:30", r"\+05:30"),
        (pl.Duration("us"), b"\x01\x12", b"\x01\x0b", "months"),  # Arrow's type 11 is an interval
    ],
    ids=["time zone", "interval"],
)
def test_a_column_that_polars_cannot_read_matters_only_if_it_is_used(
    read, capfd, dtype, written, stored, named
):
    # Nor can Polars write it, so the type is changed in the file's schema.
    TOWNS.with_columns(odd=pl.lit(0).cast(dtype)).write_ipc(file := io.BytesIO())
    data = file.getvalue().replace(written, stored)
    settings = dict(os.environ)
    assert read(data) == TOWNS.rows()
    with pytest.raises(InputError, match=f"'odd' must hold text or numbers, not .*{named}"):
        read(data, ["odd", "town"])
    assert dict(os.environ) == settings and capfd.readouterr().err == ""


def test_the_refusal_of_a_list_view_names_that_type(read):
    def as_view(schema):  # Arrow's type 21 is a large list, and 26 a view of one
        return schema.replace(b"\x01\x15", b"\x01\x1a")

    table = TOWNS.with_columns(odd=[1])
    table.write_ipc(arrow := io.BytesIO())
    schema = pl.read_parquet_metadata(io.BytesIO(data := parquet(table)))["ARROW:schema"]
    data = data.replace(schema.encode(), base64.b64encode(as_view(base64.b64decode(schema))))
    for content in data, as_view(arrow.getvalue()):
        with pytest.raises(InputError, match=r"holds a list view.*save the table without it"):
            read(content)


def test_the_refusal_of_a_variant_names_that_type(read):
    pytest.importorskip("polars", "2.2", reason="an older Polars may report only damage")
    # After a column's name, its logical type changes from 1, a string, to 16.
    data = parquet(TOWNS.with_columns(odd=pl.lit("x")))
    data = data.replace(b"odd\x25\x00\x4c\x1c", b"odd\x25\x00\x4c\x0c\x20")
    footer = int.from_bytes(data[-8:-4], "little") + 1
    with pytest.raises(InputError, match="holds a variant"):
        read(data[:-8] + footer.to_bytes(4, "little") + b"PAR1")


def test_a_period_is_not_taken_for_its_number(read):
    years = pl.Series([50, 51]).ext.to(pl.Extension("pandas.period", pl.Int64, '{"freq": "Y-DEC"}'))
    data = parquet(TOWNS.with_columns(year=years))
    assert read(data) == TOWNS.rows()
    with pytest.raises(InputError, match=r"'year' must hold text or numbers, not .*pandas.period"):
        read(data, ["year", "town"])
