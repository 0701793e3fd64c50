name: checks

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  checks:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
          cache: pip
      - run: bash .ci/run

  # Ubuntu has other versions of Coq and MathComp, so the job above leaves the proofs to this one.
  proofs:
    runs-on: ubuntu-latest
    container: debian:12
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - run: bash .ci/install coq libcoq-mathcomp-algebra-tactics make python3-pytest
      - run: make proofs
      - run: python3 -m pytest --noconftest tests/paper_checks/test_make_proofs.py
