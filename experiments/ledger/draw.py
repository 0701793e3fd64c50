"""The ledger as a page and as a table, and its corrections as a list for the paper's authors."""

import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from urllib.parse import quote

from experiments.job import Job, Record, load
from experiments.tables import Link, Table
from experiments.text import markdown

_SOURCES = Path(__file__).resolve().parents[2]
_TITLE = "The ledger of the paper's claims"
_CORRECTED = {
    "needs a correction": "Statements that need a correction",
    "holds, with a misprint": "Slips of the pen",
}


def table(ledger: Record) -> Table:
    tally = "; ".join(f"{each['name']}: {each['count']}" for each in ledger["verdicts"])
    return Table(
        "ledger",
        _TITLE,
        f"{_scope(ledger)} The verdicts are {tally}. A caution is about something that the paper "
        "does not claim, and stands outside the count.",
        ["Place", "Statement", "Verdict", "Corrected", "Evidence", "Kind", "Derivation", "Test"],
        [
            [
                *(row[key] for key in ("place", "statement", "verdict", "correction", "evidence")),
                ", ".join(row["kinds"]),
                next(iter(_theorems(row)), _derivation(row)),
                _test(row),
            ]
            for row in [*ledger["claims"], *ledger["cautions"]]
        ],
        widths=[0.11, 0.18, 0.11, 0.14, 0.2, 0.1, 0.11, 0.05],
    )


def page(ledger: Record) -> str:
    """Markdown, with fewer and wider columns than the table, so that GitHub need not scroll."""
    return "\n\n".join(_blocks(ledger)) + "\n"


def _blocks(ledger: Record) -> Iterator[str]:
    claims, cautions = ledger["claims"], ledger["cautions"]
    yield f"**{_TITLE}.** {markdown(_scope(ledger))}"
    yield _grid(
        ["Verdict", "Claims", "Meaning"],
        [[each["name"], str(each["count"]), each["meaning"]] for each in ledger["verdicts"]],
    )
    yield "Each row names its kinds of evidence, with the examples or draws that its checks ran."
    yield "\n".join(f"- *{each['name']}*: {each['meaning']}." for each in ledger["kinds"])
    yield markdown(ledger["paper"]["terms"])
    yield "## Main findings"
    yield "\n".join(
        f"- **[{markdown(row['headline'])}]({row['figure']}.md).** {markdown(row['summary'])}"
        for row in [*claims, *cautions]
        if row["headline"]
    )
    yield "The [corrections](corrections.md) also stand alone, as a list."
    yield "## The claims, in the paper's order"
    yield _grid(
        ["Statement", "Verdict and corrected statement", "Evidence"],
        [[_statement(row), _verdict(row), _evidence(row)] for row in claims],
    )
    yield "## Cautions"
    yield "These are about things that the paper does not claim, and stand outside the count."
    yield _grid(["Caution", "Evidence"], [[_statement(row), _evidence(row)] for row in cautions])


def corrections(ledger: Record) -> str:
    """Every corrected statement, in a page that can be read without the rest of aidp."""
    paper, numbers = ledger["paper"], count(1)
    blocks = [
        "**Corrections to the paper.** "
        + markdown(f"For {paper['version']}, with its statements in our words. {paper['note']}"),
        markdown(paper["terms"]),
        "These matter most:",
        "\n".join(
            f"- **{row['place']}.** {markdown(row['headline'])}."
            for row in ledger["claims"]
            if row["headline"] and row["verdict"] in _CORRECTED
        ),
    ]
    for verdict, heading in _CORRECTED.items():
        items = (
            f"{next(numbers)}. **{row['place']}.** *Claim:* {markdown(row['statement'])}<br>"
            f"*Correction:* {markdown(row['correction'])}<br>*Why:* {markdown(row['evidence'])}"
            for row in ledger["claims"]
            if row["verdict"] == verdict
        )
        blocks += [f"## {heading}", "\n".join(items)]
    questions = (
        f"{next(numbers)}. **{row['place']}.** *Claim:* {markdown(row['statement'])}<br>"
        f"*{row['verdict'].capitalize()}:* {markdown(row['evidence'])}"
        for row in ledger["claims"]
        if row["verdict"] in ("unproved", "cannot be reproduced")
    )
    blocks += [markdown(paper["slips"]), "## What we could not confirm", "\n".join(questions)]
    return "\n\n".join(blocks) + "\n"


def _scope(ledger: Record) -> str:
    paper = ledger["paper"]
    return (
        f"It judges {len(ledger['claims'])} claims from {paper['version']} of Lafferty and Roy's "
        f"paper, put in our words, by {ledger['checks_passed']} checks that all ran and passed. "
        f"{paper['note']}"
    )


def _grid(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [header, [":--"] * len(header), *rows])


def _statement(row: Record) -> str:
    return f"**{row['place']}.** {markdown(row['statement'])}"


def _verdict(row: Record) -> str:
    return f"**{row['verdict'].capitalize()}.** {markdown(row['correction'] or '')}".strip()


def _evidence(row: Record) -> str:
    found = filter(None, [*_theorems(row), _derivation(row), _test(row)])
    links = " · ".join(f"[{link.text}]({link.target})" for link in found)
    return f"{markdown(row['evidence'])}<br>*{', '.join(row['kinds'])}* · {links}"


def _derivation(row: Record) -> Link | None:
    """The row's written proof if it has one. A plain misprint has no derivation either."""
    if not row["derivation"]:
        return None
    document, anchor = (row["proof"] or row["derivation"]).split("#")
    return Link("proof" if row["proof"] else "derivation", f"{_relative(document)}#{anchor}")


def _theorems(row: Record) -> list[Link]:
    return [_source(theorem["name"], theorem) for theorem in row["theorems"]]


def _test(row: Record) -> Link:
    return _source("test", row["test"])


def _source(text: str, place: Record) -> Link:
    return Link(text, f"{_relative(place['file'])}#L{place['line']}")


def _relative(file: str) -> str:
    """Relative to figures/, so that it works in a clone and in any other output folder."""
    return quote(os.path.relpath(_SOURCES / file, Path("figures").resolve()))


if __name__ == "__main__":
    job = Job.from_command_line()
    numbers, folder = load(job.inputs[0]), job.outputs[0].parent
    table(numbers).save(folder)
    (folder / "ledger.md").write_text(page(numbers), encoding="utf-8")
    (folder / "corrections.md").write_text(corrections(numbers), encoding="utf-8")
