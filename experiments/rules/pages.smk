"""The ledger of the paper's claims, the executed notebooks, and the one-page report."""

CHECKS = sorted((SOURCES / "paper_checks").rglob("*.py"))
CLAIMS = SOURCES / "paper_checks/claims.toml"
# The pages of docs/ that hold the ledger's derivations and proofs.
DERIVED = [
    page
    for page in sorted((SOURCES / "docs").glob("*.md"))
    if page.stem == "findings" or f'"{page.name}#' in CLAIMS.read_text(encoding="utf-8")
]
TOURS = sorted(path.stem for path in (SOURCES / "notebooks/source").glob("*.py"))
NOTEBOOKS = expand("results/notebooks/{name}.html", name=TOURS)
FRAME = [SOURCES / "experiments/pages" / name for name in ("page.html.j2", "page.css")]


rule ledger_numbers:
    """Run every check. One that fails or is missing fails the rule."""
    input:
        checks=CHECKS,
        claims=CLAIMS,
        statements=SOURCES / "paper_checks/coq/Statements.v",
        derived=DERIVED,
        code=lambda wildcards: imported_files(*CHECKS),
    output:
        "results/ledger.json",
    log:
        "results/logs/ledger_numbers.log",
    # The longest job: starting it first keeps the other cores busy to the end.
    priority: 2
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    message:
        MAKES
    shell:
        python("-m paper_checks.ledger {output:q}")


rule ledger_table:
    input:
        **script("ledger/draw.py", ["results/ledger.json"]),
    output:
        table_files("ledger"),
        "figures/corrections.md",
    params:
        settings=settings(),
    log:
        "results/logs/ledger_table.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN


rule ledger:
    input:
        rules.ledger_numbers.output,
        rules.ledger_table.output,
    localrule: True


rule notebook_page:
    """The notebook with its outputs, which is tracked like a figure, and the same as a page."""
    input:
        **script("pages/notebook.py", notebook_source),
        imported=lambda wildcards: imported_files(notebook_source(wildcards)),
        frame=FRAME,
    output:
        "notebooks/{name}.ipynb",
        "results/notebooks/{name}.html",
    params:
        settings=settings(),
    log:
        "results/logs/notebook_{name}.log",
    threads: 1
    resources:
        mem_mb=2000,
        runtime=20,
    message:
        MAKES
    shell:
        RUN


SECTIONS = ["idea", "artifacts", "corrections"]
SECTIONS += [name for figure, tables in ARTIFACTS.items() for name in (figure, *tables)]


rule report:
    """One page with the verdict, the ledger, the figures and the derivations, readable offline."""
    input:
        **script(
            "pages/report.py",
            [
                "results/agreement.txt",
                "results/ledger.json",
                SOURCES / "docs/findings.md",
                *expand("figures/{name}.md", name=SECTIONS),
                *expand("notebooks/{name}.ipynb", name=TOURS),
            ],
        ),
        template=SOURCES / "experiments/pages/report.html.j2",
        derived=DERIVED,
        frame=FRAME,
        notebooks=NOTEBOOKS,
        pictures=PICTURES,
        checks=CHECKS,
        numbers=NUMBERS,
    output:
        shown("results/report.html", "Summary"),
    params:
        settings=settings(seeded=True),
    log:
        "results/logs/report.log",
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    message:
        MAKES
    shell:
        RUN
