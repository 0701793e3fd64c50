"""Give the site a page for each source file that is linked, with GitHub's line anchors."""

import html
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import TextLexer, find_lexer_class_by_name, find_lexer_class_for_filename

_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)#?([^)\s]*)\)")
_SHOWN_AS_THEY_ARE = {".md", ".ipynb", ".png", ".pdf"}


def _source_file(app: Any, docname: str, target: str) -> Path | None:
    """The file that a link names, relative to the clone. Sphinx reports one that is missing."""
    path = Path(os.path.normpath(Path(docname).parent / target))
    return path if path.suffix not in _SHOWN_AS_THEY_ARE and (app.srcdir / path).is_file() else None


def _page_name(path: Path) -> str:
    # Some servers hide a folder whose name starts with a point.
    return f"source/{path.as_posix().lstrip('.')}"


def _redirect_links(app: Any, docname: str, source: list[str]) -> None:
    def redirect(link: re.Match[str]) -> str:
        if (path := _source_file(app, docname, link[1])) is None:
            return link[0]
        return f"](source:{'../' * docname.count('/')}{_page_name(path)}.html#{link[2]})"

    source[0] = _LINK.sub(redirect, source[0])


def _pages(app: Any) -> Iterator[tuple[str, dict[str, str], str]]:
    linked = {
        path
        for docname in app.env.found_docs
        for target, _ in _LINK.findall(app.env.doc2path(docname).read_text(encoding="utf-8"))
        if (path := _source_file(app, docname, target))
    }
    for path in sorted(linked):
        lexer = find_lexer_class_for_filename(path.name) or TextLexer
        if path.suffix == ".v":  # Pygments would take it for Verilog.
            lexer = find_lexer_class_by_name("coq")
        text = (app.srcdir / path).read_text(encoding="utf-8")
        code = highlight(text, lexer(stripnl=False), HtmlFormatter(linespans="L"))
        title = html.escape(path.as_posix())
        body = f'<h1 class="path">{title}</h1>' + code.replace('<span id="L-', '<span id="L')
        yield _page_name(path), {"title": title, "body": body}, "page.html"


def setup(app: Any) -> None:
    app.connect("source-read", _redirect_links)
    app.connect("html-collect-pages", _pages)
