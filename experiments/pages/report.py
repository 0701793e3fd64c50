"""Join the Markdown files of figures/ into one page that holds its pictures and the checks."""

import base64
import re
from pathlib import Path
from urllib.parse import unquote

import jinja2
import mistune
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from experiments.job import Job, Record


class _Embedding(mistune.HTMLRenderer):
    """Put each picture into the page, and point each link at a copy of its file."""

    def __init__(self, folder: Path) -> None:
        super().__init__(escape=False)
        self.folder = folder.resolve()
        self.linked: dict[str, Path] = {}

    def image(self, text: str, url: str, title: str | None = None) -> str:
        data = base64.b64encode((self.folder / unquote(url)).read_bytes()).decode()
        return f'<img alt="{text}" src="data:image/png;base64,{data}">'

    def link(self, text: str, url: str, title: str | None = None) -> str:
        path = self.folder / unquote(url)
        self.linked[path.name] = path
        return super().link(text, f"#{path.name}")


def page(files: list[Path], settings: Record) -> str:
    renderer = _Embedding(files[0].parent)
    markdown = mistune.create_markdown(renderer=renderer, plugins=["table"])
    sections: list[Record] = []
    for file in files:
        text = file.read_text(encoding="utf-8")
        title = re.findall(r"^\*\*(.+?)\.\*\*", text, re.MULTILINE)[0]
        # A table that follows a figure belongs to it.
        opens = not sections or text.startswith("![")
        sections.append({"id": file.stem, "title": title, "opens": opens, "html": markdown(text)})
    formatter = HtmlFormatter()
    checks = {
        name: highlight(path.read_text(encoding="utf-8"), PythonLexer(), formatter)
        for name, path in renderer.linked.items()
    }
    template = Path(__file__).with_name("report.html.j2").read_text(encoding="utf-8")
    return jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        sections=sections,
        checks=checks,
        code_style=formatter.get_style_defs(".highlight"),
        seed=settings["seed"],
    )


if __name__ == "__main__":
    job = Job.from_command_line()
    job.outputs[0].write_text(page(job.inputs, job.settings), encoding="utf-8")
