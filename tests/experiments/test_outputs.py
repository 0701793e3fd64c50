"""Tables, the config's schema and the search for a script's imports."""

import csv
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import pytest
import yaml

from experiments.config import problems, read_numbers
from experiments.sources import imported_files
from experiments.tables import Link, Table
from experiments.text import latex, number, setting

ROOT = Path(__file__).parents[2]
TABLE = Table(
    "example",
    "An example",
    "With a_M & 5% of <b>.",
    ["Name", "σ", "Check"],
    [["a|b", 1 / 3, Link("test_a.py", "../my%20checks/test_a.py")], ["[c]", None, ""]],
)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.0, "0"),
        (-1234567, "−1,234,567"),
        (9.996, "10.0"),
        (0.001234, "0.00123"),
        (12345.6, "12,346"),
        (-3.816e-5, "−3.82 × 10⁻⁵"),
    ],
)
def test_number(value, text):
    assert number(value) == text


def test_a_setting_keeps_its_own_digits():
    assert [*map(setting, [1e-6, 46.041, 0.1, 1.1e-5])] == ["10⁻⁶", "46.041", "0.1", "1.1 × 10⁻⁵"]


def test_a_table_in_three_formats(tmp_path):
    TABLE.save(tmp_path)
    assert (tmp_path / "example.md").read_text().splitlines() == [
        r"**An example.** With a<sub>M</sub> & 5% of \<b>.",
        "",
        "| Name | σ | Check |",
        "|:--|--:|:--|",
        r"| a\|b | 0.3333 | [test_a.py](../my%20checks/test_a.py) |",
        r"| \[c\] |  |  |",
    ]
    rows = list(csv.reader((tmp_path / "example.csv").read_text().splitlines()))
    assert rows[1:] == [["a|b", "0.3333333333", "../my%20checks/test_a.py"], ["[c]", "", ""]]
    assert r"a\textsubscript{M} \& 5\%" in (tmp_path / "example.tex").read_text()
    assert latex("10⁻¹² Bᵀ") == "10${}^{-12}$ B${}^{T}$"


def test_the_tracked_latex_tables_hold_no_character_that_latex_lacks():
    tables = list(ROOT.glob("figures/*.tex"))
    assert tables
    assert {c for table in tables for c in table.read_text() if not c.isascii()} == set()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_tracked_latex_tables_compile(tmp_path):
    tables = [table.read_text() for table in ROOT.glob("figures/*.tex")]
    [packages] = {re.search(r"\\usepackage\{.*\}", table)[0] for table in tables}
    start = [r"\documentclass{article}", packages, r"\begin{document}"]
    (tmp_path / "all.tex").write_text("\n".join([*start, *tables, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


def test_every_link_in_the_tracked_figures_leads_to_a_file():
    text = "".join(path.read_text() for path in ROOT.glob("figures/*.md"))
    links = re.findall(r"(?<!\\)\]\(([^#)]+)", text)
    assert any("paper_checks" in link for link in links)
    assert [link for link in links if not (ROOT / "figures" / link).is_file()] == []


def test_imports_are_followed_from_a_script_into_the_library(tmp_path):
    (tmp_path / "a.py").write_text("from aidp.elliptope import is_balanced")
    names = {path.name for path in imported_files(tmp_path / "a.py")}
    assert {"_one_invariant.py", "_errors.py"} <= names
    assert "_gaussian.py" not in names


@pytest.mark.parametrize(
    "change",
    [
        {"format_version": 2},
        {"seed": -1},
        {"theorem1": {"delta": 1}},
        {"figure1": {"replicate": 99}},
        {"proposition2": {"shards": 0}},
        {"real_data": {"table": {"file": "counts.csv"}}},
    ],
)
def test_the_schema_refuses(change):
    schema, config = (
        yaml.safe_load((ROOT / "experiments" / name).read_text())
        for name in ("config.schema.yaml", "config.yaml")
    )
    jsonschema.validate(config, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config | change, schema)


def test_text_is_read_as_a_number_only_where_text_is_not_allowed():
    table = {"file": "1", "count": "2020", "levels": ["7"], "invariant": "true"}
    config = {
        "figure2": {"tau": "1e-3", "weights": ["1", "2.5"]},
        "geonames": {"min_population": "500"},
        "real_data": {"draws": "1e2", "table": table | {"subtotal_check": "False"}},
    }
    read_numbers(config)
    assert problems(config) == []
    assert config["figure2"] == {"tau": 0.001, "weights": [1, 2.5]}
    assert repr(config["real_data"]["draws"]) == "100"
    assert config["real_data"]["table"] == table | {"subtotal_check": False}


@pytest.mark.parametrize("text", ["nan", "1e999", "-1", "one", ""])
def test_text_that_spells_no_valid_number_is_still_refused(text):
    config = {"figure2": {"tau": text}}
    read_numbers(config)
    [problem] = problems(config)
    assert problem.startswith("config.figure2.tau: ")
