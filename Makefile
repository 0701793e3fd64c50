PYTHON ?= python3
CORES ?= all

BIN := .venv/bin
INSTALLED := .venv/installed
SNAKEMAKE := $(BIN)/python -m snakemake --rerun-incomplete --cores $(CORES)

.PHONY: paper report bench test lint notebooks

paper: $(INSTALLED)
	$(SNAKEMAKE)

report bench: $(INSTALLED)
	$(SNAKEMAKE) $@

# One BLAS thread for each worker; more would only compete for the same cores.
test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest --numprocesses auto --dist loadfile

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(INSTALLED)
	PATH="$(CURDIR)/$(BIN):$$PATH" jupyter lab notebooks

$(INSTALLED): requirements.txt pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "aidp needs Python 3.11 or later: make PYTHON=...")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --requirement requirements.txt --editable .
	touch $@
