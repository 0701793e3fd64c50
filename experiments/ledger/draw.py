"""The ledger as a table, each row linked to its check."""

import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from experiments.figures import save_pictures
from experiments.job import Record
from experiments.tables import Link, Table

_SOURCES = Path(__file__).resolve().parents[2]


def _link(check: str) -> Link:
    """Relative to figures/, so that it works in a clone and in any other output folder."""
    target = os.path.relpath(_SOURCES / check, Path("figures").resolve())
    return Link(Path(check).stem.removeprefix("test_"), quote(target))


def draw(ledger: Record) -> Iterator[Table]:
    claims = ledger["claims"]
    verdicts = Counter(claim["verdict"] for claim in claims).most_common()
    tally = "; ".join(f"{verdict}: {count}" for verdict, count in verdicts)
    yield Table(
        "ledger",
        "The ledger of the paper's claims",
        f"Verdicts on {len(claims)} claims ({tally}), from {ledger['checks_passed']} checks that "
        "all ran and passed. Where a claim fails as printed, its check shows a counterexample. "
        "A property test is evidence and not a proof.",
        ["Claim", "Place", "Verdict", "Key number", "What it measures", "Check"],
        [
            [
                claim["claim"],
                claim["place"],
                claim["verdict"],
                claim["key_number"],
                claim["key_meaning"],
                _link(claim["check"]),
            ]
            for claim in claims
        ],
        digits=6,
        widths=[0.24, 0.16, 0.12, 0.11, 0.21, 0.16],
    )


if __name__ == "__main__":
    save_pictures(draw)
