PYTHON ?= python3
CORES ?= all

BIN := .venv/bin
REPRODUCE := $(BIN)/aidp reproduce --out . --cores $(CORES)
# One BLAS thread for each worker; more would only compete for the same cores. Many tests start
# Python anew, which is slow without cached bytecode. In file order, no slow file comes last.
PYTEST := OPENBLAS_NUM_THREADS=1 PYTHONDONTWRITEBYTECODE= $(BIN)/python -m pytest \
    --numprocesses auto --dist loadfile --no-loadscope-reorder

.PHONY: paper report bench reference test test-workflow proofs lint notebooks docs

paper report: .venv/has-paper
	@$(REPRODUCE)

bench: .venv/has-bench
	@$(REPRODUCE) bench

# After a change that is meant to move a number: track this machine's, then redraw.
reference: .venv/has-paper
	@$(REPRODUCE) reference
	@$(REPRODUCE)

test: .venv/has-test
	$(PYTEST) -m "not snakemake"

test-workflow: .venv/has-test
	$(PYTEST) -m snakemake

proofs:
	@bash paper_checks/coq/check.sh

lint: .venv/has-lint
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/has-notebooks
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab notebooks

docs: .venv/has-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet --conf-dir docs/site \
	    --doctree-dir results/sphinx/doctrees . results/site
	@echo "Open results/site/index.html"

# Each target adds one extra of pyproject.toml, at the versions of requirements.txt.
.venv/has-%: requirements.txt pyproject.toml | $(BIN)/pip
	@$(BIN)/python scripts/install.py --constraint requirements.txt --editable ".[$*]"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "aidp needs Python 3.11 or later: make PYTHON=...")'
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 15) or print("The pinned SciPy has no build for this Python, so pip must compile it. To avoid that, remove .venv and use 3.11 to 3.14: make PYTHON=...")'
	$(PYTHON) -m venv .venv

# Two runs of pip in one environment would spoil it.
.NOTPARALLEL:
