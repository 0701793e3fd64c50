import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def test_data():
    """The folder of public data sets, which is too large and not ours to commit."""
    folder = os.environ.get("AIDP_TEST_DATA")
    if not folder:
        pytest.skip("AIDP_TEST_DATA is not set")
    return Path(folder)
