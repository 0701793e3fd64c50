"""Run the checks and write the ledger: ``python -m paper_checks.ledger OUT.json``.

claims.toml gives each claim a verdict and names its checks by the part they play. Nothing is
written unless every check has run and passed, and every verdict has the evidence that it needs.
"""

import argparse
import json
import math
import re
import string
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest

from paper_checks.outcomes import FOLDER, Outcomes, Row, run_checks
from paper_checks.verdicts import (
    CAUTION,
    DECIDING,
    KINDS,
    MACHINE_CHECKED,
    MISPRINT,
    PARTS,
    PROOFS,
    VERDICTS,
    WRITTEN,
)

FORMAT_VERSION = 2

_STATEMENTS = "paper_checks/coq/Statements.v"
_TEXTS = ("id", "place", "statement", "evidence")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _Numbers(string.Formatter):
    """Fill a sentence with numbers as the docs write them: −2.1 × 10⁻⁴ for -2.1e-04."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"a check reported {value}")
        text = re.sub(
            r"e(.\d+)$",
            lambda power: " × 10" + str(int(power[1])).translate(_SUPERSCRIPTS),
            format(value, format_spec),
        )
        return text.replace("-", "−")


def problems(source: Row, outcomes: Outcomes) -> Iterator[str]:
    """Yield every reason why claims.toml and these outcomes cannot become a ledger."""
    rows = [*source["claims"], *source["cautions"]]
    listed = {name for row in rows for name in _names(row)}
    unfinished = (outcomes.collected - outcomes.passed) | outcomes.spoiled
    yield from (f"{node} did not pass" for node in unfinished)
    yield from (f"{name} is missing" for name in listed - set(outcomes.checks))
    yield from (f"{name} belongs to no claim" for name in set(outcomes.checks) - listed)
    yield from (f"two checks are called {name}" for name in outcomes.repeated)
    for name, check in outcomes.checks.items():
        if check["kind"] in PROOFS and Path(check["file"]).parent.name != "proofs":
            yield f"{name} is marked {check['kind']}, so it belongs in proofs/"
    for row in rows:
        if set(_names(row)) <= set(outcomes.checks):
            faults = _faults(row, outcomes, caution=row in source["cautions"])
            yield from (f"{row.get('id')}: {fault}" for fault in faults)


def _faults(row: Row, outcomes: Outcomes, *, caution: bool) -> Iterator[str]:
    verdict = CAUTION if caution else VERDICTS.get(row.get("verdict", ""))
    if verdict is None:
        yield f"the verdict must be one of {list(VERDICTS)}"
        return
    parts = {part for part in DECIDING if row.get(part)}
    if parts - verdict.allows != verdict.needs:
        yield f"its verdict needs checks under {sorted(verdict.needs)}, got {sorted(parts)}"
    texts = [*_TEXTS, "correction"] if "mends" in verdict.needs else _TEXTS
    if row.get("headline"):
        texts = [*texts, "summary", "figure"]
    yield from (f"it has no {field}" for field in texts if not row.get(field))
    for name in _names(row, DECIDING):
        kind = outcomes.checks[name]["kind"]
        if kind is None:
            yield f"{name} is of no kind of evidence, so it can stand only under 'also'"
        elif name in row.get("refutes", []) and kind != "exact":
            yield f"{name} is not exact, so it cannot refute"
        elif kind == "simulation" and not outcomes.draws[name]:
            yield f"{name} is a simulation, so it must report(draws=...)"
    yield from _link_faults(row, outcomes)
    try:
        _filled(row, "evidence", outcomes)
        _filled(row, "summary", outcomes)
    except KeyError as error:
        yield f"its evidence lacks a number: {error}"
    except ValueError as error:
        yield str(error)


def _link_faults(row: Row, outcomes: Outcomes) -> Iterator[str]:
    derivation, proof = _links(row)
    if derivation is None and row.get("verdict") != MISPRINT:
        yield "it has no derivation"
    if derivation and _section(derivation) is None:
        yield f"there is no section {derivation}"
    for name in row.get("theorems", []):
        if name not in theorems():
            yield f"{_STATEMENTS} has no theorem {name}"
    if proof:
        if "∎" not in (_section(proof) or ""):
            yield f"there is no proof that ends with ∎ at {proof}"
        if not _deciding(row, outcomes, "symbolic"):
            yield "its written proof needs a symbolic check of its identities"


def theorems() -> dict[str, Row]:
    """Return the entries of the record Theorems, which are all that `make proofs` vouches for."""
    text = (FOLDER.parent / _STATEMENTS).read_text(encoding="utf-8")
    # A statement that is commented out is not proved. Its lines stay, for the numbering.
    code = re.sub(r"(?s)\(\*.*?\*\)", lambda comment: "\n" * comment[0].count("\n"), text)
    start = code.index("Record Theorems")
    entries = re.compile(r"(?m)^  (\w+) :").finditer(code, start, code.index("\n}.", start))
    lines = {entry[1]: code.count("\n", 0, entry.start()) + 1 for entry in entries}
    return {name: {"name": name, "file": _STATEMENTS, "line": line} for name, line in lines.items()}


def _links(row: Row) -> tuple[str | None, str | None]:
    """Return the row's derivation and its written proof, which can serve as both."""
    proof = row.get("proof")
    derivation = row.get("derivation", proof)
    return _link(derivation), _link(proof)


def _link(place: str | None) -> str | None:
    if not place:
        return None
    return f"docs/{place}" if "#" in place else f"docs/findings.md#{place}"


def _section(link: str) -> str | None:
    """Return the text under a heading of the docs, with its subsections."""
    file, _, anchor = link.partition("#")
    path = FOLDER.parent / file
    text = path.read_text(encoding="utf-8") if path.is_file() else ""
    for heading in re.finditer(r"^(#+) (.*)", text, re.MULTILINE):
        if re.sub(r"[^\w -]", "", heading[2].lower()).replace(" ", "-") == anchor:
            return re.split(rf"\n#{{1,{len(heading[1])}}} ", text[heading.end() :])[0]
    return None


def _kinds(row: Row, outcomes: Outcomes) -> Iterator[str]:
    """Name the row's kinds of evidence, with the examples and draws that its checks ran."""
    if row.get("theorems"):
        yield MACHINE_CHECKED
    if row.get("proof"):
        yield WRITTEN
    counted = {
        "property test": (outcomes.examples, "example"),
        "simulation": (outcomes.draws, "draw"),
    }
    for kind in KINDS:
        if names := _deciding(row, outcomes, kind):
            counts, unit = counted.get(kind, (Counter(), ""))
            total = sum(counts[name] for name in names)
            yield f"{kind} ({total:,} {unit}{'s' * (total > 1)})" if total else kind


def entry(row: Row, outcomes: Outcomes) -> Row:
    tests = [outcomes.checks[name] for name in _names(row)]
    derivation, proof = _links(row)
    return {
        "id": row["id"],
        "place": row["place"],
        "statement": row["statement"],
        "verdict": row.get("verdict", "caution"),
        "correction": row.get("correction"),
        "evidence": _filled(row, "evidence", outcomes),
        "kinds": list(_kinds(row, outcomes)),
        "headline": row.get("headline"),
        "summary": _filled(row, "summary", outcomes) or None,
        "figure": row.get("figure"),
        "derivation": derivation,
        "proof": proof,
        "theorems": [theorems()[name] for name in row.get("theorems", [])],
        "test": tests[0],
        "tests": tests,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m paper_checks.ledger", description=__doc__)
    parser.add_argument("output", type=Path, help="the JSON file to write")
    output = parser.parse_args().output.resolve()
    if output.is_dir() or not output.parent.is_dir():
        parser.error(f"{output} must be a file in a folder that exists")

    source = tomllib.loads((FOLDER / "claims.toml").read_text(encoding="utf-8"))
    outcomes = Outcomes()
    status = run_checks(outcomes)
    found = sorted(problems(source, outcomes))
    if status != pytest.ExitCode.OK:
        found.append(f"pytest ended with status {int(status)}")
    if found:
        sys.exit("\n  ".join(["No ledger was written:", *found]))

    given = [claim["verdict"] for claim in source["claims"]]
    ledger = {
        "format_version": FORMAT_VERSION,
        "checks_passed": len(outcomes.passed),
        "paper": source["paper"],
        "verdicts": [
            {"name": name, "meaning": verdict.meaning, "count": given.count(name)}
            for name, verdict in VERDICTS.items()
        ],
        "kinds": [{"name": name, "meaning": meaning} for name, meaning in KINDS.items()],
        "claims": [entry(row, outcomes) for row in source["claims"]],
        "cautions": [entry(row, outcomes) for row in source["cautions"]],
    }
    with tempfile.TemporaryDirectory(dir=output.parent) as scratch:
        draft = Path(scratch, output.name)
        draft.write_text(json.dumps(ledger, indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
        draft.replace(output)


def _names(row: Row, parts: tuple[str, ...] = PARTS) -> list[str]:
    return [name for part in parts for name in row.get(part, [])]


def _deciding(row: Row, outcomes: Outcomes, kind: str) -> list[str]:
    return [name for name in _names(row, DECIDING) if outcomes.checks[name]["kind"] == kind]


def _filled(row: Row, field: str, outcomes: Outcomes) -> str:
    """Return a sentence of the row, with the numbers that its checks reported."""
    numbers: Row = {}
    if properties := _deciding(row, outcomes, "property test"):
        numbers["examples"] = outcomes.examples[properties[0]]
    for name in _names(row):
        if twice := numbers.keys() & outcomes.numbers[name].keys():
            raise ValueError(f"two checks reported {sorted(twice)}")
        numbers |= outcomes.numbers[name]
    return _Numbers().format(row.get(field, ""), **numbers)


if __name__ == "__main__":
    main()
