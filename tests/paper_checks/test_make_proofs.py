"""`make proofs` refuses what is not proved. A tiny theory stands in for the real, slower one."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
STATEMENTS = "Record Theorems (real : Type) : Prop := { same : forall x : real, x = x }."
CLAIM = "From Aidp Require Import Statements. Theorem all_proved : forall real, Theorems real."
PROVED = f"{CLAIM} Proof. now split. Qed."
CLASSICAL = "Require Import Classical_Prop."
LOOP = "#[bypass_check(guard)] Fixpoint loop (n : nat) : False := loop n."

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")
needs_coq = pytest.mark.skipif(not shutil.which("coqc"), reason="needs Coq")


@pytest.fixture
def make_proofs(tmp_path):
    folder = tmp_path / "paper_checks/coq"
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "Makefile", tmp_path)
    shutil.copy(ROOT / "paper_checks/coq/check.sh", folder)

    def run(path=os.environ["PATH"], **files):
        theory = {"Statements": STATEMENTS, "Proved": PROVED, "Examples": ""} | files
        for name, text in theory.items():
            if text is not None:
                (folder / f"{name}.v").write_text(text + "\n", encoding="utf-8")
        return subprocess.run(
            ["make", "proofs"], cwd=tmp_path, env={"PATH": path}, capture_output=True, text=True
        )

    return run


@needs_coq
def test_a_whole_proof_passes(make_proofs):
    result = make_proofs()
    assert result.returncode == 0, result.stderr
    assert "Every entry of Theorems in Statements.v is proved" in result.stdout


FLAWS = {
    "admitted theorem": ("Proved", f"{CLAIM} Admitted.", "Proved.all_proved :"),
    "axiom": ("Proved", f"Axiom wish : False. {CLAIM} Proof. case wish. Qed.", "wish : False"),
    "library's axiom": (
        "Proved",
        f"{CLASSICAL} {CLAIM} Proof. now destruct (classic True). Qed.",
        "classic :",
    ),
    "endless recursion": ("Proved", f"{LOOP} {CLAIM} Proof. case (loop 0). Qed.", "guarded"),
    "abandoned theorem": ("Proved", f"{CLAIM} Abort.", "all_proved was not found"),
    "weaker theorem": ("Proved", "Definition all_proved := I.", 'has type "True"'),
    "statement without proof": (
        "Statements",
        STATEMENTS.replace("}", "; other : real -> False }"),
        "Proved.v does not check",
    ),
    "admitted example": ("Examples", "Example unused : False. Admitted.", "Examples.unused"),
    "example with a library's axiom": (
        "Examples",
        f"{CLASSICAL} Example unused := classic True.",
        "Classical_Prop.classic",
    ),
    "endless example": ("Examples", LOOP, "Examples.loop"),
    "abandoned example": ("Examples", "Example unused : False. Abort.", "Examples.v:1:"),
    "example with a hypothesis": (
        "Examples",
        "Section S. Hypothesis wish : False. Example unused := wish. End S.",
        "Examples.v:1:",
    ),
    "no examples": ("Examples", None, "Examples with prefix Aidp"),
}


@needs_coq
@pytest.mark.parametrize(("name", "text", "complaint"), FLAWS.values(), ids=FLAWS)
def test_a_flaw_fails_and_is_named(make_proofs, name, text, complaint):
    result = make_proofs(**{name: text})
    assert result.returncode != 0
    assert complaint in " ".join(result.stderr.split())
    assert "Every entry" not in result.stdout


def assert_says_how_to_install(result):
    assert result.returncode != 0
    (line,) = [line for line in result.stderr.splitlines() if not line.startswith("make: ***")]
    assert "apt-get install coq libcoq-mathcomp-algebra-tactics" in line
    assert not result.stdout


def test_without_coq_one_line_says_how_to_install_it(make_proofs, tmp_path):
    programs = tmp_path / "bin"
    programs.mkdir()
    for name in "make", "bash", "dirname", "mktemp", "rm", "grep", "sort":
        (programs / name).symlink_to(shutil.which(name))
    assert_says_how_to_install(make_proofs(path=str(programs)))


@needs_coq
def test_a_missing_library_gets_the_same_line(make_proofs):
    assert_says_how_to_install(make_proofs(Examples="From mathcomp Require Import absent."))
