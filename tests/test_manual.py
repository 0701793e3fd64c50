"""The examples of the README and the docs run, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

from aidp.cli import app

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
}


def blocks(language):
    pattern = rf"```{language}\n(.*?)```"
    return [code for text in PAGES.values() for code in re.findall(pattern, text, re.DOTALL)]


COMMANDS = [
    line
    for block in blocks("sh")
    for line in block.replace("\\\n", "").splitlines()
    if line.startswith(("aidp release", "aidp plan"))
]


@pytest.mark.parametrize("code", blocks("python"), ids=lambda code: code.splitlines()[-1][:40])
def test_python_examples_print_what_their_comments_say(code, capsys):
    exec(code, {})
    expected = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert expected
    assert capsys.readouterr().out.splitlines() == expected


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command[:12])
def test_commands(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("counts.csv").write_text("state,county,block,pop\nA,x,1,40\nA,x,2,0\nA,y,1,60\n")
    result = CliRunner().invoke(app, shlex.split(command)[1:])
    assert result.exit_code == 0, result.output
    assert "county" in result.output
    if "release" in command:
        assert pl.read_csv("released.csv")["pop"].sum() == 100


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
