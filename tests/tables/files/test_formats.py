"""What CSV and Parquet files hold, and the keys that a spreadsheet would run."""

import io

import numpy as np
import polars as pl
import pytest

from aidp.tables.files import write_table


def written(table, suffix=".csv"):
    file = io.BytesIO()
    write_table(table, file, suffix)
    return file.getvalue()


def test_formulas_stay_text_and_keys_stay_distinct():
    formulas = ["=1+1", "'=1+1", "+A1", "-2+3", "@SUM(A1)", " =x", "\tx", "-" + "cmd"]
    harmless = ["-5", "+3.5", "-", "a=b", "'s-Hertogenbosch", "007"]
    table = pl.DataFrame({"=key": formulas + harmless, "n": -1})
    assert pl.read_csv(written(table)).to_dict(as_series=False) == {
        "'=key": [f"'{key}" for key in formulas] + harmless,
        "n": [-1] * table.height,
    }
    assert pl.read_parquet(written(table, ".parquet")).equals(table)


@pytest.mark.parametrize("enumerated", [False, True])
@pytest.mark.parametrize(
    "key", ["01", "Añasco", "a,b", 'a "b"', "a\nb", "1\r", "\n1", "1,5", "", " 1", None]
)
@pytest.mark.parametrize("run", [1, 5])
def test_the_short_cuts_write_what_polars_would(key, enumerated, run, monkeypatch):
    errors = np.repeat([0.0, 10.0, 1 / 3, 1e-7, 1e21], run)
    keys = pl.Series(["1"] * (errors.size - 2) + [key, "2"])
    keys = keys.cast(pl.Enum(keys.drop_nulls().unique())) if enumerated else keys
    monkeypatch.setattr("aidp.tables.files._formats._SLICE_ROWS", 12)
    table = pl.DataFrame({"a, b": keys, "n": -3, "std_error": errors})
    assert written(table) == table.write_csv().encode()
