"""One page with the verdict, figures, ledger, derivations and the source of the checks."""

import base64
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from urllib.parse import unquote

import nbformat
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename

from experiments.job import Job, Record, load
from experiments.pages.markup import anchor, fill, render
from experiments.pages.notebook import title
from experiments.text import markdown

# The template gives these places of their own. The other figures are ours, and follow them.
_PLACED = ("idea", "corrections", "artifacts", "tables_1_2_printed", "figure1", "figure2")
_DIFFERENCES_SHOWN = 10
_RUN_TITLES = {
    "yes": "This run matches our recorded numbers",
    "NO": "This run does not match our recorded numbers",
    "in part": "This run matches our recorded numbers where its settings are ours",
    "unknown": "This run has other settings than our recorded one",
}


class _Links:
    """Point each link at the page's own copy of its file, and note which sources need a copy."""

    def __init__(self, root: Path, sections: set[str], pages: list[Path]) -> None:
        self.root, self.sections, self.pages = root, sections, pages
        self.linked: dict[str, Path] = {}

    def resolve(self, folder: Path, url: str) -> str | None:
        target, _, fragment = url.partition("#")
        path = folder / unquote(target)
        if path.suffix == ".png":
            return f"data:image/png;base64,{base64.b64encode(path.read_bytes()).decode()}"
        if path.suffix == ".ipynb":
            return f"notebooks/{path.stem}.html"
        if path.resolve() in map(Path.resolve, self.pages):
            return f"#{fragment or path.stem}"
        if path.suffix == ".md" and path.stem in self.sections:
            return f"#{path.stem}"
        if path.suffix in (".py", ".toml", ".v") and path.is_file():
            self.linked[path.name] = path
            return f"#{path.name}{fragment.replace('L', '-')}"
        return None

    def check(self, test: Record) -> str | None:
        return self.resolve(self.root, f"{test['file']}#L{test['line']}")

    def sources(self) -> Iterator[tuple[str, str]]:
        for name, path in sorted(self.linked.items()):
            # Verilog has the same suffix as Coq.
            lexer = (
                get_lexer_by_name("coq") if path.suffix == ".v" else get_lexer_for_filename(name)
            )
            formatter = HtmlFormatter(linespans=name)
            yield name, highlight(path.read_text(encoding="utf-8"), lexer, formatter)


def _section(file: Path, links: _Links) -> Record:
    text = file.read_text(encoding="utf-8")
    heading = re.findall(r"^\*\*(.+?)\.\*\*", text, re.MULTILINE)[0]
    resolve = partial(links.resolve, file.parent)
    body = render(text.replace(f"**{heading}.** ", ""), resolve, demote=1)
    return {"id": file.stem, "title": heading, "picture": text.startswith("!["), "html": body}


def _derived(ledger: Record, findings: Path) -> list[Path]:
    """The findings, and then the other pages that hold a row's derivation or proof."""
    rows = ledger["claims"] + ledger["cautions"]
    places = (row.get(key) for key in ("proof", "derivation") for row in rows)
    files = (findings.parents[1] / place.partition("#")[0] for place in places if place)
    return list(dict.fromkeys([findings, *files]))


def _derivations(links: _Links) -> Iterator[str]:
    """The report gives the first page its heading, and each other page keeps its own."""
    for file in links.pages:
        heading, _, text = file.read_text(encoding="utf-8").partition("\n")
        if file != links.pages[0]:
            yield f'<h2 id="{file.stem}">{_prose(heading.removeprefix("# "))}</h2>'
        yield render(text, partial(links.resolve, file.parent), demote=1)


def _prose(text: str) -> str:
    return render(markdown(text), str).strip().removeprefix("<p>").removesuffix("</p>")


def _verdict(agreement: str) -> Record:
    """Take apart results/agreement.txt, whose first line is like "Reproduced: yes, all ..."."""
    first, *differences = agreement.splitlines()
    answer, _, reason = first.removeprefix("Reproduced: ").partition(", ")
    return {
        "answer": answer,
        "title": _RUN_TITLES[answer],
        "reason": reason[0].upper() + reason[1:],
        "differences": differences[:_DIFFERENCES_SHOWN],
    }


def page(
    agreement: str,
    ledger: Record,
    findings: Path,
    figures: list[Path],
    notebooks: list[Path],
    seed: int,
) -> str:
    """`findings` lies in docs/, beside the folders that the ledger's paths name."""
    names = {"ledger", *(file.stem for file in figures)}
    links = _Links(findings.parents[1], names, _derived(ledger, findings))
    sections = {file.stem: _section(file, links) for file in figures}
    return fill(
        "report.html.j2",
        title="Privacy noise that keeps totals exact",
        run=_verdict(agreement),
        ledger=ledger,
        headlines=[row for row in ledger["claims"] + ledger["cautions"] if row["headline"]],
        notebooks={file.stem: title(nbformat.read(file, as_version=4)) for file in notebooks},
        placed={name: sections[name] for name in _PLACED},
        sections=[section for name, section in sections.items() if name not in _PLACED],
        findings="\n".join(_derivations(links)),
        seed=seed,
        anchor=anchor,
        prose=_prose,
        check=links.check,
        sources=links.sources,
    )


if __name__ == "__main__":
    job = Job.from_command_line()
    compared, numbers, derived, *rest = job.inputs
    captions, executed = ([f for f in rest if f.suffix == end] for end in (".md", ".ipynb"))
    answer = compared.read_text(encoding="utf-8")
    report = page(answer, load(numbers), derived, captions, executed, job.settings["seed"])
    job.outputs[0].write_text(report, encoding="utf-8")
