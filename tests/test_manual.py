"""The manual's examples run and print what it shows, and its links lead somewhere."""

import re
import shlex
import shutil
import sys
from pathlib import Path

import polars as pl
import pytest
from typer.testing import CliRunner

import aidp
from aidp.cli import app
from aidp.tables import measuring

ROOT = Path(__file__).parents[1]
PAGES = {
    page.relative_to(ROOT).as_posix(): page.read_text(encoding="utf-8")
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
}
# A block of code, and the block of output that may follow it at once.
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)


def run_python(code, names, capsys):
    exec(code, names)
    expected = re.findall(r"^print\(.*  # (.*)$", code, re.MULTILINE)
    assert expected
    assert capsys.readouterr().out.splitlines() == expected


def run_shell(code):
    """What the commands print. Those that install or run the workflow have tests of their own."""
    printed = ""
    for line in code.replace("\\\n", "").splitlines():
        match shlex.split(line, comments=True):
            case ["aidp", "release" | "plan" | "sum" as command, *words]:
                result = CliRunner().invoke(app, [command, *words])
                assert result.exit_code == 0, f"{line}\n{result.output}"
                assert (
                    Path(words[words.index("-o") + 1]).exists() if "-o" in words else result.output
                )
                printed += result.output
            case ["cat", path]:
                printed += Path(path).read_text(encoding="utf-8")
            case ["head", count, path]:
                lines = Path(path).read_text(encoding="utf-8").splitlines(keepends=True)
                printed += "".join(lines[: -int(count)])
    return printed


def shows(shown, printed):
    """Spacing aside, they are equal. A … stands for part of a line or, alone, for any lines."""

    def lines(text):
        return [" ".join(line.split()) + "\n" for line in text.splitlines() if line.strip()]

    pattern = "".join(
        r"(?:.*\n)*?" if line == "…\n" else re.escape(line).replace("…", ".*")
        for line in lines(shown)
    )
    return re.fullmatch(pattern, "".join(lines(printed))) is not None


def test_output_is_compared_line_by_line():
    assert shows("a  …,2\n…\nd", "a 1,2\nb\n\nc\nd")
    assert not shows("a …,2\n…\nd", "a 1,3\nb\nd")
    assert not shows("a\nd", "a\nb\nd")


@pytest.mark.parametrize("page", [page for page, text in PAGES.items() if EXAMPLE.search(text)])
def test_examples_run_in_order_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code, shown in EXAMPLE.findall(PAGES[page]):
        if language == "python":
            run_python(code, names, capsys)
        else:
            printed = run_shell(code)
            assert not shown or shows(shown, printed), f"{code}\n{printed}"


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", PAGES[page]):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, f"{target}#{anchor}"


def test_the_auditors_page_lists_every_file_that_calibrates_or_draws(monkeypatch):
    section = PAGES["docs/auditing.md"].partition("## The files")[2].partition("\n## ")[0]
    listed, ran = set(re.findall(r"\(\.\./(aidp/\S+?\.py)\)", section)), set()
    home = Path(aidp.__file__).parents[1]

    def note(frame, *_):
        if (path := Path(frame.f_code.co_filename)).is_relative_to(home / "aidp"):
            ran.add(path.relative_to(home).as_posix())

    def traced(step):
        def run(*arguments, **named):
            sys.setprofile(note)
            try:
                return step(*arguments, **named)
            finally:
                sys.setprofile(None)

        return run

    monkeypatch.setattr("aidp.tables._pipeline.measure", traced(measuring.measure))
    monkeypatch.setattr(measuring.Guarantee, "of", traced(measuring.Guarantee.of))
    towns = pl.read_csv(ROOT / "examples/towns.csv")
    table = {"count": "pop", "levels": ["region", "town"], "by": ["sex", "age"], "epsilon": 1}
    for choices in [
        {"invariant": "region", "delta": 1e-6, "mechanism": "paper"},
        {"invariant": ["town", "region:sex"], "delta": 0, "sampler": "opendp"},
        {"invariant": "region", "delta": 1e-6, "sampler": "fast"},
    ]:
        aidp.release(towns, **table, **choices)
    ran.discard("aidp/tables/model/_running.py")  # the progress bar
    assert {"aidp/_tree.py", "aidp/privacy/_costs.py"} <= ran <= listed
    lines = sum(len((ROOT / name).read_text(encoding="utf-8").splitlines()) for name in listed)
    assert lines < int(re.findall(r"under ([\d,]+) lines", section)[0].replace(",", ""))
