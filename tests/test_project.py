"""The project's own files agree with each other, and the public surface is what the docs say."""

import ast
import dataclasses
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import aidp
import aidp.tables
from aidp.tables.reading import ReadOptions

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def load_yaml(name):
    return yaml.safe_load((ROOT / name).read_text(encoding="utf-8"))


def test_every_dependency_has_a_pin_that_satisfies_it():
    lines = (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "==" and pin.url is None
        pins[canonicalize_name(pin.name)] = exact.version
    for group in PROJECT["dependencies"], *PROJECT["optional-dependencies"].values():
        for needed in map(Requirement, group):
            assert needed.name == "aidp" or pins[canonicalize_name(needed.name)] in needed.specifier


def test_only_the_docs_extra_installs_the_site():
    extras = PROJECT["optional-dependencies"]

    def installed_by(extra):
        for needed in map(Requirement, extras[extra]):
            if needed.name != "aidp":
                yield needed.name
            for inner in needed.extras if needed.name == "aidp" else ():
                yield from installed_by(inner)

    site = {"furo", "myst-nb", "myst-parser", "numpydoc", "sphinx"}
    assert {extra for extra in extras if site & set(installed_by(extra))} == {"dev", "docs"}


def test_the_conda_environment_installs_the_pins_on_a_python_that_ci_tests():
    job = load_yaml(".github/workflows/checks.yml")["jobs"]["checks"]
    assert load_yaml("environment.yml")["dependencies"] == [
        f"python={job['strategy']['matrix']['python'][-1]}",
        "pip",
        {"pip": ["-r requirements.txt", "-e ."]},
    ]


def test_the_citation_is_for_this_version():
    assert load_yaml("CITATION.cff")["version"] == PROJECT["version"]


def test_the_workflow_offers_only_reading_options_that_exist():
    section = load_yaml("experiments/config.schema.yaml")
    for name in "real_data", "table", "read":
        section = section["properties"][name]
    unknown = set(section["properties"]) - {field.name for field in dataclasses.fields(ReadOptions)}
    assert unknown == {"spaces"}  # the script turns it into `keys`


def test_importing_aidp_loads_only_numpy_and_scipy():
    code = """
import importlib.metadata, sys, numpy, scipy.linalg, scipy.sparse, scipy.special
before = set(sys.modules)
import aidp
added = {name.partition(".")[0] for name in set(sys.modules) - before}
print(*added & set(importlib.metadata.packages_distributions()))
"""
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(loaded) <= {"aidp", "numpy", "scipy"}


def test_a_folder_is_entered_through_its_interface():
    """A private module serves its own folder, and the folders inside that one."""
    trespasses = []
    for path in (ROOT / "aidp").rglob("*.py"):
        folder = path.relative_to(ROOT).parts[:-1]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for alias in node.names:
                    name = f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".")
                    home, private, _ = name.partition("._")
                    owner = tuple(home.split("."))
                    if private and owner[0] == "aidp" and folder[: len(owner)] != owner:
                        trespasses.append(f"{path.relative_to(ROOT)}: {name}")
    assert not trespasses


@pytest.mark.parametrize("package", [aidp, aidp.privacy, aidp.elliptope, aidp.tables])
def test_the_api_page_lists_exactly_the_public_names(package):
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    section = page.split(f"## `{package.__name__}`\n")[1].split("\n## ")[0]
    listed = " ".join(re.findall(r"^- (`.*?`):", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)", listed)) == set(package.__all__)
    assert all(hasattr(package, name) for name in package.__all__)
    assert not hasattr(package, "unknown")
