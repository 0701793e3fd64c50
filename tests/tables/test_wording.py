"""Holding back one thread's warnings leaves every other thread's alone."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from aidp import PrivacyWarning
from aidp.tables.model import held_warnings, warn


def test_a_thread_that_holds_its_warnings_silences_no_other():
    with pytest.warns(PrivacyWarning) as raised:
        with held_warnings() as held, ThreadPoolExecutor(1) as pool:
            warn("mine")
            pool.submit(warn, "theirs", PrivacyWarning).result()
        warn("later", PrivacyWarning)
    assert held == [("mine", UserWarning)]
    assert [str(warning.message) for warning in raised] == ["theirs", "later"]
