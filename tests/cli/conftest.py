import shlex

import pytest
from typer.testing import CliRunner

from aidp.cli import app


@pytest.fixture
def aidp(tmp_path, monkeypatch):
    """Run a command line in an empty folder; an unexpected exception fails the test."""
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
