"""Hypothesis profiles and the fixture through which a check reports its key number.

The default profile repeats the same examples on every run. Reviewers get many more, drawn
afresh, with ``pytest paper_checks --hypothesis-profile thorough``.
"""

from collections.abc import Callable

import pytest
from hypothesis import settings

settings.register_profile(
    "repeatable", derandomize=True, database=None, deadline=None, max_examples=25
)
settings.register_profile(
    "thorough", derandomize=False, database=None, deadline=None, max_examples=300, print_blob=True
)
settings.load_profile("repeatable")


@pytest.fixture
def key_number(request: pytest.FixtureRequest) -> Callable[..., None]:
    """Return ``report(value, meaning, digits=3)``, which sends a number to the ledger."""

    def report(value: float, meaning: str, digits: int = 3) -> None:
        rounded = float(f"{float(value):.{digits}g}")
        request.node.user_properties.append(("key_number", (rounded, meaning)))

    return report
