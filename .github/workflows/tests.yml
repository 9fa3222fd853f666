name: tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    strategy:
      fail-fast: false
      matrix:
        system: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.system }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
          cache: pip
      - run: python -m pip install --prefer-binary --editable ".[test]"
      - name: The demo
        run: tiledunmix demo
      - name: The quick tests
        run: pytest -n 2
      - name: Killed and resumed runs
        run: pytest -m slow tests/tiles/test_failures.py
