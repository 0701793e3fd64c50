"""Execute a notebook with this interpreter, and save it as a page that needs no network."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from latex2mathml.converter import convert
from nbclient import NotebookClient
from nbconvert import HTMLExporter
from nbconvert.filters.markdown_mistune import IPythonRenderer, MarkdownWithMath

from experiments.job import Job

# The blocks left empty would fetch scripts.
_TEMPLATE = """
{% extends "lab/index.html.j2" %}
{% block html_head_js %}{% endblock %}
{% block html_head_js_mathjax %}{% endblock %}
{% block html_head_js_mermaidjs %}{% endblock %}
{% block html_head_css %}
<style>
  main { max-width: 62rem; margin: auto; }
  math { font-size: 1.1em; }
  math[display="block"] { margin: 0.8em 0; }
  .jp-RenderedImage img { max-width: 100%; height: auto; }
</style>
{% endblock %}
"""


class _MathMLRenderer(IPythonRenderer):
    """Browsers draw MathML themselves; nbconvert would fetch MathJax."""

    def inline_math(self, body: str) -> str:
        return convert(body)

    def block_math(self, body: str) -> str:
        return convert(body, display="block")

    def latex_environment(self, name: str, body: str) -> str:
        return self.block_math(rf"\begin{{{name}}}{body}\end{{{name}}}")


def execute(notebook: Any, folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        # With no folders to search, the only kernel is the one of this interpreter.
        kernels = KernelSpecManager(kernel_dirs=[])
        manager = AsyncKernelManager(
            kernel_name="python3", kernel_spec_manager=kernels, transport="ipc", ip=f"{scratch}/k"
        )
        client = NotebookClient(notebook, km=manager, record_timing=False)
        # Leave out the user's IPython start-up files and plotting window.
        own = {"IPYTHONDIR": scratch, "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
        client.execute(cwd=str(folder), env=os.environ | own, cleanup_kc=True)


def to_html(notebook: Any, title: str) -> str:
    markdown = MarkdownWithMath(renderer=_MathMLRenderer(escape=False))
    exporter = HTMLExporter(raw_template=_TEMPLATE, filters={"markdown2html": markdown.render})
    page, _ = exporter.from_notebook_node(notebook, {"metadata": {"name": title}})
    # The other notebooks lie beside this one as pages too.
    return re.sub(r'href="([\w-]+)\.ipynb', r'href="\1.html', page)


if __name__ == "__main__":
    job = Job.from_command_line()
    [source], [target] = job.inputs, job.outputs
    document = nbformat.read(source, as_version=4)
    execute(document, source.parent)
    target.write_text(to_html(document, source.stem), encoding="utf-8")
