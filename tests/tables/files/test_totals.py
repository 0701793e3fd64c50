"""Totals above the roots, added up from the parts."""

import polars as pl
import pytest

from aidp.tables.files import add_totals
from aidp.tables.model import Settings


@pytest.mark.parametrize(
    ("counts", "total"),
    [
        ((0.1, 0.2), 0.3),
        ((1e-7, -3.2e-9), 9.68e-8),
        ((1.2345678901234567e-10, 5.0), 5.000000000123457),
    ],
)
def test_real_totals_add_as_decimals_and_errors_as_variances(counts, total):
    settings = Settings(levels=("state", "town"), invariant="state", rho=1, real=True)
    shares = (
        pl.DataFrame(
            {"summary_level": "total", "state": None, "n": count, "std_error": error}
        ).cast({"state": pl.String})
        for count, error in zip(counts, (3.0, 4.0), strict=True)
    )
    assert add_totals(shares, settings, "n").rows() == [("total", None, total, 5.0)]
