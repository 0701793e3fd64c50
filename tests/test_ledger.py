"""The ledger's own behaviour, on a toy set of claims in a copy of paper_checks/."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from experiments.job import load
from experiments.sources import imported_files
from paper_checks import ledger

ROOT = ledger.FOLDER.parent
SOURCE = tomllib.loads((ledger.FOLDER / "claims.toml").read_text(encoding="utf-8"))
ROWS = SOURCE["claims"] + SOURCE["cautions"]
CLAIMS = """
[paper]
version = "version 1"

[[claims]]
id = "a"
place = "§1"
statement = "A"
verdict = "holds"
evidence = "It is {share}."
proof = "proofs.md#proof-of-a"
theorems = ["a_holds"]
confirms = ["test_a"]

[[claims]]
id = "b"
headline = "B is off"
summary = "By {sigma:.0f}."
figure = "b"
place = "§2"
statement = "B"
verdict = "needs a correction"
correction = "B′"
evidence = "It gives {sigma:.3f} and {delta:.1e} in {examples} cases."
derivation = "second"
refutes = ["test_b"]
mends = ["test_any"]
also = ["test_aside"]

[[cautions]]
id = "c"
place = "§3"
statement = "C"
evidence = "Mind it."
derivation = "third"
confirms = ["test_cases"]
"""
CHECKS = """\
from fractions import Fraction
import pytest
from hypothesis import assume, given, strategies

@pytest.mark.exact
def test_b(report): report(sigma=46.04098, delta=-0.000213)
@pytest.mark.symbolic
def test_a(report): report(share=Fraction(2, 3))
@given(strategies.integers(1, 7))
def test_any(day): assume(day < 6); assert day > 0
def test_aside(): assert 1 < 2

@pytest.mark.simulation
@pytest.mark.parametrize("case", ["one", "two"])
def test_cases(case, report): report(draws=600); assert case
"""
STATEMENTS = """\
Definition fine n :=
  a_helper : n.
Record Theorems : Prop := {
  (* Not yet:
  a_wish : False; *)
  a_holds : True
}.
"""
PAGES = {
    "findings.md": "# Findings\n\n## Second\n\nText.\n\n## Third\n\nText.\n",
    "proofs.md": "## A sketch\n\nSoon.\n\n## Proof of A\n\n### Step 1\n\nSo it is. ∎\n",
}


@pytest.fixture
def run(tmp_path):
    """Return a function that runs the toy ledger from another folder, as a wheel would."""
    folder, elsewhere = tmp_path / "site" / "paper_checks", tmp_path / "elsewhere"
    (folder / "proofs").mkdir(parents=True)
    (folder / "coq").mkdir()
    (folder / "coq/Statements.v").write_text(STATEMENTS, encoding="utf-8")
    elsewhere.mkdir()
    for name in ("__init__.py", "conftest.py", "ledger.py", "outcomes.py", "verdicts.py"):
        shutil.copy(ledger.FOLDER / name, folder)
    (folder.parent / "docs").mkdir()
    for name, text in PAGES.items():
        (folder.parent / "docs" / name).write_text(text, encoding="utf-8")

    def run(checks=CHECKS, claims=CLAIMS, files=("proofs/test_toy.py",), output="out.json", **env):
        for file in files:
            (folder / file).write_text(checks, encoding="utf-8")
        (folder / "claims.toml").write_text(claims, encoding="utf-8")
        before = set(tmp_path.rglob("*"))
        result = subprocess.run(
            [sys.executable, "-B", "-m", "paper_checks.ledger", output],
            cwd=elsewhere,
            env={**os.environ, "PYTHONPATH": str(folder.parent), **env},
            capture_output=True,
            encoding="utf-8",
        )
        return result, sorted(set(tmp_path.rglob("*")) - before)

    return run


def test_numbers_kinds_and_links_come_from_the_checks(run):
    result, [written] = run()
    assert result.returncode == 0
    content = json.loads(written.read_text(encoding="utf-8"))
    assert (content["format_version"], content["checks_passed"]) == (2, 6)
    assert [verdict["count"] for verdict in content["verdicts"]] == [1, 0, 1, 0, 0]
    [first, second], [caution] = content["claims"], content["cautions"]
    assert first["evidence"] == "It is 2/3."
    assert first["kinds"] == ["machine-checked", "written proof", "symbolic"]
    assert first["theorems"] == [
        {"name": "a_holds", "file": "paper_checks/coq/Statements.v", "line": 6}
    ]
    assert first["proof"] == first["derivation"] == "docs/proofs.md#proof-of-a"
    assert (caution["verdict"], caution["kinds"]) == ("caution", ["simulation (1,200 draws)"])
    assert [(test["name"], test["line"], test["kind"]) for test in second.pop("tests")] == [
        ("test_b", 5, "exact"),
        ("test_any", 9, "property test"),
        ("test_aside", 11, None),
    ]
    assert second.pop("test")["file"] == "paper_checks/proofs/test_toy.py"
    assert second == {
        "id": "b",
        "place": "§2",
        "statement": "B",
        "verdict": "needs a correction",
        "correction": "B′",
        "evidence": "It gives 46.041 and −2.1 × 10⁻⁴ in 5 cases.",
        "kinds": ["exact", "property test (5 examples)"],
        "headline": "B is off",
        "summary": "By 46.",
        "figure": "b",
        "derivation": "docs/findings.md#second",
        "proof": None,
        "theorems": [],
    }


def edited(old, new):
    [(name, text)] = [each for each in [("checks", CHECKS), ("claims", CLAIMS)] if old in each[1]]
    return {name: text.replace(old, new)}


SPOILERS = {
    "failed": (edited("assert case", "assert case == 'one'"), "test_cases[two] did not pass"),
    "skipped": (edited("assert 1 < 2", "pytest.skip()"), "test_aside did not pass"),
    "expected to fail": (edited("assert 1 < 2", "pytest.xfail()"), "aside did not pass"),
    "deselected": ({"PYTEST_ADDOPTS": "-k 'not two'"}, "test_cases[two] did not pass"),
    "missing": (edited("def test_cases", "def cases"), "test_cases is missing"),
    "not importable": (edited("import pytest", "import"), "test_a is missing"),
    "unlisted": ({"checks": CHECKS + "def test_e(): pass"}, "test_e belongs to no claim"),
    "repeated": ({"files": ["proofs/test_x.py", "proofs/test_y.py"]}, "two checks are called"),
    "not among the proofs": ({"files": ["test_toy.py"]}, "test_b is marked exact, so it belongs"),
    "no number": (edited("sigma=46.04098, ", ""), "b: its evidence lacks a number: 'sigma'"),
    "no finite number": (edited("46.04098", "float('nan')"), "a check reported nan"),
    "two numbers": (edited("aside(): assert 1 < 2", "aside(report): report(sigma=1)"), "reported"),
    "no such verdict": (edited('"holds"', '"fails"'), "a: the verdict must be one of"),
    "no counterexample": (edited('refutes = ["test_b"]', ""), "b: its verdict needs checks under"),
    "inexact": (edited("mark.exact", "mark.simulation"), "test_b is not exact"),
    "no kind": (edited("@pytest.mark.symbolic", ""), "test_a is of no kind of evidence"),
    "no correction": (edited('correction = "B′"', ""), "b: it has no correction"),
    "no derivation": (edited('derivation = "second"', ""), "b: it has no derivation"),
    "no section": (edited('"third"', '"other.md#third"'), "no section docs/other.md#third"),
    "unfinished proof": (edited("proof-of-a", "a-sketch"), "a: there is no proof that ends"),
    "unchecked proof": (edited("mark.symbolic", "mark.exact"), "needs a symbolic check"),
    "no theorem": (edited("a_holds", "a_helper"), "Statements.v has no theorem a_helper"),
    "theorem in a comment": (edited("a_holds", "a_wish"), "has no theorem a_wish"),
    "no figure": (edited('figure = "b"', ""), "b: it has no figure"),
    "uncounted": (edited("report(draws=600); ", ""), "test_cases is a simulation, so it must"),
    "no folder": ({"output": "absent/out.json"}, "in a folder that exists"),
}


@pytest.mark.parametrize("spoiler", SPOILERS)
def test_nothing_is_written_unless_every_verdict_has_its_evidence(run, spoiler):
    changes, message = SPOILERS[spoiler]
    result, written = run(**changes)
    assert result.returncode != 0
    assert message in result.stderr
    assert written == []


def test_the_proofs_use_nothing_of_the_library():
    def library_files(*paths):
        return [file for file in imported_files(*paths) if file.is_relative_to(ROOT / "aidp")]

    assert library_files(ledger.FOLDER / "test_theorem1.py")
    proofs = list(ledger.FOLDER.glob("proofs/test_*.py"))
    assert proofs
    assert library_files(*proofs, ledger.FOLDER / "conftest.py") == []


def test_every_derivation_exists_and_every_proof_is_finished():
    for row in ROWS:
        derivation, proof = ledger._links(row)
        assert derivation is None or ledger._section(derivation), row["id"]
        assert proof is None or "∎" in ledger._section(proof), row["id"]


def test_every_link_to_coq_names_a_theorem_and_every_theorem_has_a_link():
    assert {name for row in ROWS for name in row.get("theorems", [])} == set(ledger.theorems())


def test_the_readme_has_the_ledgers_main_findings_and_its_count_of_verdicts():
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    tracked = load(ROOT / "experiments/reference/numbers/ledger.json")
    findings = [row for row in tracked["claims"] + tracked["cautions"] if row["headline"]]
    assert len(findings) == 6
    for row in findings:
        assert f"**[{row['headline']}](figures/{row['figure']}.md).** {row['summary']}" in readme
    counts = [str(verdict["count"]) for verdict in tracked["verdicts"]]
    [tally] = re.findall(r"Of \d+ claims.*?\. ", readme.replace("version 1", ""))
    assert re.findall(r"\d+", tally) == [str(len(tracked["claims"])), *counts]
