# The random tests on many more examples. The paper's are drawn afresh.
# A failure prints how to repeat it.
name: thorough

on:
  schedule:
    - cron: "17 4 * * 1"
  workflow_dispatch:

permissions:
  contents: read

jobs:
  thorough:
    runs-on: ubuntu-latest
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
          cache: pip
      - run: make .venv/has-test
      - run: .venv/bin/python -m pytest paper_checks tests/tables --hypothesis-profile thorough --durations 10
        env:
          OPENBLAS_NUM_THREADS: "1"
