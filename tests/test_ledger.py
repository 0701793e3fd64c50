"""The ledger's own behaviour, on a toy set of claims in a copy of paper_checks/."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from paper_checks import ledger

CLAIMS = """
claims = [
  {id="a", claim="A", place="§1", file="test_toy.py", confirms=["test_a"]},
  {id="b", claim="B", place="§2", file="test_toy.py", refutes=["test_b"], mends=["test_cases"]},
  {id="c", claim="C", place="§3", file="test_toy.py", refutes=["test_c"], also=["test_aside"]},
  {id="d", claim="D", place="§4", file="test_toy.py", indirect=["test_d"]},
]
"""
CHECKS = """
import pytest

def test_a(key_number): key_number(2 / 3, "two thirds")
def test_b(key_number): key_number(46.0391, "σ", digits=5)
def test_c(key_number): key_number(3, "three")
def test_d(key_number): key_number(4, "four")
def test_aside(): assert 1 < 2

@pytest.mark.parametrize("case", ["one", "two"])
def test_cases(case): assert case
"""


@pytest.fixture
def run(tmp_path):
    """Return a function that runs the toy ledger from another folder, as a wheel would."""
    folder, elsewhere = tmp_path / "site" / "paper_checks", tmp_path / "elsewhere"
    folder.mkdir(parents=True)
    elsewhere.mkdir()
    for name in ("__init__.py", "conftest.py", "ledger.py"):
        shutil.copy(ledger.FOLDER / name, folder)

    def run(checks=CHECKS, claims=CLAIMS, output="out.json", **environment):
        (folder / "test_toy.py").write_text(checks, encoding="utf-8")
        (folder / "claims.toml").write_text(claims, encoding="utf-8")
        before = set(tmp_path.rglob("*"))
        result = subprocess.run(
            [sys.executable, "-B", "-m", "paper_checks.ledger", output],
            cwd=elsewhere,
            env={**os.environ, "PYTHONPATH": str(folder.parent), **environment},
            capture_output=True,
            encoding="utf-8",
        )
        return result, sorted(set(tmp_path.rglob("*")) - before)

    return run


def test_verdicts_and_key_numbers_come_from_the_checks(run):
    result, [written] = run()
    assert result.returncode == 0
    content = json.loads(written.read_text(encoding="utf-8"))
    assert (content["format_version"], content["checks_passed"]) == (1, 7)
    verdicts = [claim["verdict"] for claim in content["claims"]]
    assert verdicts == ["holds", "holds once mended", "fails", "cannot be checked"]
    assert content["claims"][0]["key_number"] == 0.667
    assert content["claims"][1] == {
        "id": "b",
        "claim": "B",
        "place": "§2",
        "verdict": "holds once mended",
        "key_number": 46.039,
        "key_meaning": "σ",
        "check": "paper_checks/test_toy.py",
        "tests": ["test_b", "test_cases"],
    }


def edited(old, new):
    assert old in CHECKS
    return {"checks": CHECKS.replace(old, new)}


SPOILERS = {
    "failed": (edited("assert case", "assert case == 'one'"), "test_cases[two] did not pass"),
    "skipped": (edited("assert 1 < 2", "pytest.skip()"), "test_aside did not pass"),
    "expected to fail": (edited("assert 1 < 2", "pytest.xfail()"), "aside did not pass"),
    "deselected": ({"PYTEST_ADDOPTS": "-k 'not two'"}, "test_cases[two] did not pass"),
    "missing": (edited("def test_cases", "def cases"), "test_cases is missing"),
    "not importable": (edited("import pytest", "import"), "test_a is missing"),
    "unlisted": ({"checks": CHECKS + "def test_e(): pass"}, "test_e belongs to no claim"),
    "no number": (edited('key_number(4, "four")', "pass"), "d needs one finite key number"),
    "no verdict": ({"claims": CLAIMS.replace("confirms", "mends")}, "a: no verdict follows"),
    "no folder": ({"output": "absent/out.json"}, "in a folder that exists"),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_nothing_is_written_unless_every_check_passes(run, spoiler):
    changes, message = SPOILERS[spoiler]
    result, written = run(**changes)
    assert result.returncode != 0
    assert message in result.stderr
    assert written == []
