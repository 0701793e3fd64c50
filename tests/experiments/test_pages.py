"""The tracked notebooks, and the report and the notebooks as a browser shows them."""

import ast
import importlib
import re
import shutil
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest
from nbclient.exceptions import CellExecutionError

from experiments.job import load
from experiments.pages import markup, notebook, report
from experiments.reference.compare import compare

ROOT = Path(__file__).parents[2]
SOURCES = sorted(ROOT.glob("notebooks/source/*.py"))
TRACKED = [ROOT / f"notebooks/{source.stem}.ipynb" for source in SOURCES]


def private_names(code):
    """The names that `code` takes from aidp and that no `__all__` lists, and all with a `_`."""
    used, aliases = set(), {}
    nodes = list(ast.walk(ast.parse(code)))
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            aliases |= {name.asname or name.name: prefix + name.name for name in node.names}
    for node in nodes:
        if isinstance(node, ast.Attribute):
            first, dot, rest = ast.unparse(node).partition(".")
            used.add(aliases.get(first, first) + dot + rest)

    def private(name):
        found = re.match(r"(aidp(?:\.elliptope|\.privacy|\.tables)?)\.(\w+)", name)
        return "._" in name or (found and found[2] not in importlib.import_module(found[1]).__all__)

    return sorted(filter(private, used | set(aliases.values())))


@pytest.mark.parametrize(
    "code",
    [
        "from aidp.noise._section5 import block_mechanism",
        "from aidp.noise import anything",
        "import aidp.solver",
        "from aidp import elliptope as e; e.positive_factor",
        "import aidp; aidp.max_entropy([1, 1], 1)._blocks",
    ],
)
def test_a_private_name_is_noticed(code):
    assert private_names(code)


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_a_notebook_uses_public_names_only(source):
    assert private_names(source.read_text(encoding="utf-8")) == []


@pytest.mark.parametrize("source", SOURCES, ids=lambda source: source.stem)
def test_a_tracked_notebook_is_its_source_executed_and_links_to_the_others(source):
    path = ROOT / f"notebooks/{source.stem}.ipynb"
    cells, text = nbformat.read(path, as_version=4).cells, path.read_text(encoding="utf-8")
    written = jupytext.read(source, fmt="py:percent").cells
    assert [cell.source for cell in cells] == [cell.source for cell in written], "run make paper"
    for cell in cells:
        if "plt.show()" in cell.source:
            assert any("image/png" in output.get("data", ()) for output in cell.outputs)
    assert not re.search(r'[ "]/\w+/\w+/|site-packages|\d{4}-\d\d-\d\d|\d\d:\d\d:\d\d', text)

    prose = "".join(cell.source for cell in cells if cell.cell_type == "markdown")
    targets = {(path.parent / to).resolve() for to in re.findall(r"\]\(([^#)]+)", prose)}
    assert all(target.is_file() for target in targets)
    assert targets >= {other.resolve() for other in TRACKED if other != path}


def source_with(folder, text):
    (folder / "source").mkdir()
    (folder / "source/a.py").write_text(text, encoding="utf-8")
    return folder / "source/a.py"


def test_a_notebook_runs_in_this_interpreter_to_the_same_bytes(tmp_path, monkeypatch, capsys):
    impostor = tmp_path / "kernels/python3"
    impostor.mkdir(parents=True)
    (impostor / "kernel.json").write_text('{"argv": ["false"], "display_name": "Another"}')
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    code = "import os, sys\nprint(sys.prefix, flush=True)\nprint(os.getpid(), file=sys.stderr)"
    source = source_with(tmp_path, f"# %%\n{code}\nprint('done')\n")
    first, second = notebook.execute(source), notebook.execute(source)
    assert [output.text for output in first.cells[0].outputs] == [f"{sys.prefix}\ndone\n"]
    assert nbformat.writes(first) == nbformat.writes(second)
    assert len(set(re.findall(r"(?m)^\d+$", capsys.readouterr().err))) == 2


def test_an_error_in_a_notebook_is_raised(tmp_path):
    with pytest.raises(CellExecutionError, match="ZeroDivisionError"):
        notebook.execute(source_with(tmp_path, "# %%\n1 / 0\n"))


def test_mathematics_is_rendered_or_refused():
    page = markup.render("Let $X_1 \\sim Y_2$ cost \\$5.\n\n$$\n\\frac{a}{b}\n- c\n$$\n", str)
    assert all(part in page for part in ("<msub>", "<mo>∼</mo>", "cost $5", "<mfrac>"))
    assert "<li>" not in page
    with pytest.raises(ValueError, match=r"cannot render \\unheard"):
        markup.render(r"$\unheard x$", str)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The report and the notebooks' pages, from the tracked results."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "notebooks").mkdir()
    figures = [
        f for f in sorted(ROOT.glob("figures/*.md")) if not f.stem.startswith(("ledger", "bench"))
    ]
    ledger = load(ROOT / "experiments/reference/numbers/ledger.json")
    agreement, findings = compare({"a": {"x": 1}}, {"a": {"x": 1}})[0], ROOT / "docs/findings.md"
    pages = {"report.html": report.page(agreement, ledger, findings, figures, TRACKED, 7)}
    for path in TRACKED:
        pages[f"notebooks/{path.stem}.html"] = notebook.to_html(nbformat.read(path, as_version=4))
    for name, text in pages.items():
        (folder / name).write_text(text, encoding="utf-8")
    return {(folder / name).resolve(): text for name, text in pages.items()}


def test_every_link_of_every_page_leads_to_one_place(site):
    ids = {path: re.findall(r' id="(.*?)"', text) for path, text in site.items()}
    for path, text in site.items():
        assert "<script" not in text
        for target, fragment in set(re.findall(r'<a href="(?!https:)([^"#]*)#?([^"]*)"', text)):
            there = ids[(path.parent / target).resolve() if target else path]
            assert not fragment or there.count(fragment) == 1, (path.name, fragment)


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on the PATH")
def test_the_pages_read_on_a_telephone_without_a_network(site):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 390, "height": 844}, offline=True)
        fetched = []
        page.on("request", lambda request: fetched.append(request.url))
        for path in reversed(site):
            page.goto(path.as_uri())
            assert page.evaluate("document.documentElement.scrollWidth") == 390, path.name
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            if "<msup" in site[path]:
                base, power = (page.locator("msup > *").nth(i).bounding_box() for i in (0, 1))
                assert power["y"] + power["height"] < base["y"] + base["height"] - 2, path.name
        assert any("<msup" in text for text in site.values())
        assert [url for url in fetched if not url.startswith(("file:", "data:"))] == []

        looks = page.locator(".verdict").evaluate_all(
            "all => all.map(e => [e.innerText.split(':')[0], getComputedStyle(e).backgroundColor])"
        )
        words, colours = zip(*looks, strict=True)
        assert len(set(map(tuple, looks))) == len(set(words)) == len(set(colours)) == 6

        page.set_viewport_size({"width": 1280, "height": 720})
        playwright.expect(page.locator("#headlines li")).to_have_count(6)
        playwright.expect(page.locator("#contents")).to_be_in_viewport(ratio=1)
        playwright.expect(page.locator("#run")).not_to_be_in_viewport()
        playwright.expect(page.locator("#run")).to_contain_text("matches our recorded numbers")
        page.locator("#headlines").get_by_role("link", name="Figure").first.click()
        playwright.expect(page.locator(":target img")).to_be_in_viewport()

        page.get_by_role("link", name="Coq: corollary_1").click()
        playwright.expect(page.locator("pre :target")).to_contain_text("corollary_1 :")
        page.locator(".claim").first.get_by_role("link", name="Test").click()
        name, line = page.url.partition("#")[2].split("-")
        [file] = ROOT.glob(f"paper_checks/**/{name}")
        target = playwright.expect(page.locator("pre :target"))
        target.to_be_in_viewport()
        target.to_have_text(file.read_text(encoding="utf-8").splitlines()[int(line) - 1])
        page.locator("#notebooks ~ ol a").first.click()
        playwright.expect(page.locator("h1")).to_contain_text("The mechanism")
