"""Run the checks and write the ledger: ``python -m paper_checks.ledger OUT.json``.

claims.toml names the checks of each claim by the part they play. A verdict follows from those
parts, and only when every check has run and passed; otherwise nothing is written.
"""

import argparse
import json
import math
import os
import sys
import tempfile
import tomllib
from collections import defaultdict
from pathlib import Path
from typing import Any

import pytest

FOLDER = Path(__file__).resolve().parent
FORMAT_VERSION = 1
PARTS = ("confirms", "refutes", "mends", "indirect")
VERDICTS = {
    ("confirms",): "holds",
    ("refutes", "mends"): "holds once mended",
    ("refutes",): "fails",
    ("indirect",): "cannot be checked",
}

Check = tuple[str, str]  # the file's name and the test function's name


class Outcomes:
    """A pytest plugin that notes what became of every check."""

    def __init__(self) -> None:
        self.collected: set[str] = set()
        self.passed: set[str] = set()
        self.spoiled: set[str] = set()
        self.numbers: dict[Check, list[Any]] = defaultdict(list)

    def pytest_itemcollected(self, item: pytest.Item) -> None:
        self.collected.add(item.nodeid)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if not report.passed or hasattr(report, "wasxfail"):
            self.spoiled.add(report.nodeid)
        elif report.when == "call":
            self.passed.add(report.nodeid)
            self.numbers[_check(report.nodeid)] += [
                value for name, value in report.user_properties if name == "key_number"
            ]

    def problems(self, claims: list[dict[str, Any]]) -> list[str]:
        """Return every reason why these outcomes cannot become a ledger."""
        seen = self.collected | self.passed | self.spoiled
        found = {_check(node) for node in seen}
        listed = {check for claim in claims for check in _checks(claim)}
        problems = [f"{node} did not pass" for node in (seen - self.passed) | self.spoiled]
        problems += [f"{'::'.join(check)} is missing" for check in listed - found]
        problems += [f"{'::'.join(check)} belongs to no claim" for check in found - listed]
        for claim in claims:
            if _parts(claim) not in VERDICTS:
                problems.append(f"{claim['id']}: no verdict follows from {_parts(claim)}")
            numbers = self.key_numbers(claim)
            if len(numbers) != 1 or not math.isfinite(numbers[0][0]):
                problems.append(f"{claim['id']} needs one finite key number, got {numbers}")
        return sorted(problems)

    def key_numbers(self, claim: dict[str, Any]) -> list[tuple[float, str]]:
        return [number for check in _checks(claim) for number in self.numbers[check]]


def run_checks(outcomes: Outcomes) -> int:
    """Run pytest on this folder alone, leaving no trace in it or in the working directory."""
    sys.dont_write_bytecode = True
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = scratch
        options = [
            *("--quiet", "--config-file", os.devnull, "--import-mode", "importlib"),
            *("--rootdir", str(FOLDER.parent), "--confcutdir", str(FOLDER)),
            *("--disable-plugin-autoload", "-p", "no:cacheprovider", "-W", "error::RuntimeWarning"),
        ]
        return pytest.main([str(FOLDER), *options], plugins=[outcomes])


def entry(claim: dict[str, Any], outcomes: Outcomes) -> dict[str, Any]:
    [(number, meaning)] = outcomes.key_numbers(claim)
    return {
        "id": claim["id"],
        "claim": claim["claim"],
        "place": claim["place"],
        "verdict": VERDICTS[_parts(claim)],
        "key_number": number,
        "key_meaning": meaning,
        "check": f"{FOLDER.name}/{claim['file']}",
        "tests": [name for _, name in _checks(claim)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m paper_checks.ledger", description=__doc__)
    parser.add_argument("output", type=Path, help="the JSON file to write")
    output = parser.parse_args().output.resolve()
    if output.is_dir() or not output.parent.is_dir():
        parser.error(f"{output} must be a file in a folder that exists")

    claims = tomllib.loads((FOLDER / "claims.toml").read_text(encoding="utf-8"))["claims"]
    outcomes = Outcomes()
    status = run_checks(outcomes)
    problems = outcomes.problems(claims)
    if status != pytest.ExitCode.OK:
        problems.append(f"pytest ended with status {int(status)}")
    if problems:
        sys.exit("\n  ".join(["No ledger was written:", *problems]))

    ledger = {
        "format_version": FORMAT_VERSION,
        "checks_passed": len(outcomes.passed),
        "claims": [entry(claim, outcomes) for claim in claims],
    }
    with tempfile.TemporaryDirectory(dir=output.parent) as scratch:
        draft = Path(scratch, output.name)
        draft.write_text(json.dumps(ledger, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
        draft.replace(output)


def _parts(claim: dict[str, Any]) -> tuple[str, ...]:
    return tuple(part for part in PARTS if claim.get(part))


def _checks(claim: dict[str, Any]) -> list[Check]:
    # Checks under "also" explain a claim; they must pass but do not decide its verdict.
    return [(claim["file"], name) for part in (*PARTS, "also") for name in claim.get(part, [])]


def _check(node: str) -> Check:
    path, _, name = node.partition("::")
    return Path(path).name, name.partition("[")[0]


if __name__ == "__main__":
    main()
