"""`.ci/wheel` runs the whole command from a wheel; these tests cover its arguments."""

import importlib.util

from typer.testing import CliRunner

from aidp.cli import app


def reproduce(*arguments):
    return CliRunner().invoke(app, ["reproduce", *map(str, arguments)])


def test_further_arguments_reach_snakemake(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    result = reproduce("--out", tmp_path / "a b", "--quick", "--cores", 1, "results/theorem1.json")
    assert result.exit_code == 0
    assert [path.name for path in tmp_path.glob("a b/results/*.json")] == ["theorem1.json"]


def test_a_failed_run_fails_the_command(tmp_path):
    assert reproduce("--out", tmp_path, "--no-such-flag").exit_code == 2


def test_without_the_extra_it_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    result = reproduce("--out", tmp_path / "out")
    assert result.exit_code == 1
    assert "aidp[paper]" in result.output
    assert not (tmp_path / "out").exists()
