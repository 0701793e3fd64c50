import errno

import polars as pl
import pytest

from aidp import InputError
from aidp.tables._write import staged, write_table


def test_formulas_stay_text_and_keys_stay_distinct(tmp_path):
    formulas = ["=1+1", "'=1+1", "+A1", "-2+3", "@SUM(A1)", " =x", "\tx", "-" + "cmd"]
    harmless = ["-5", "+3.5", "-", "a=b", "'s-Hertogenbosch", "007"]
    table = pl.DataFrame({"=key": formulas + harmless, "n": -1})
    write_table(table, tmp_path / "a.csv")
    write_table(table, tmp_path / "a.parquet")
    assert pl.read_csv(tmp_path / "a.csv").to_dict(as_series=False) == {
        "'=key": [f"'{key}" for key in formulas] + harmless,
        "n": [-1] * table.height,
    }
    assert pl.read_parquet(tmp_path / "a.parquet").equals(table)


@pytest.fixture
def targets(tmp_path):
    return [tmp_path / "a.json", tmp_path / "a.csv"]


def test_an_interrupted_run_changes_nothing(tmp_path, targets):
    targets[1].write_text("earlier")
    with pytest.raises(KeyboardInterrupt), staged(targets, source=tmp_path, force=True) as drafts:
        drafts[targets[1]].write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("links", [True, False])
def test_a_file_that_appears_meanwhile_is_kept(tmp_path, targets, monkeypatch, links):
    def unsupported(*_):
        raise OSError(errno.EPERM, "no links here")

    if not links:
        monkeypatch.setattr("os.link", unsupported)
    with pytest.raises(InputError, match="--force"), staged(targets, source=tmp_path, force=False):
        targets[1].write_text("another run")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["another run"]
    with staged(targets[:1], source=tmp_path, force=False) as drafts:
        drafts[targets[0]].write_text("new")
    assert sorted(path.read_text() for path in tmp_path.iterdir()) == ["another run", "new"]
