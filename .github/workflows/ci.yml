# This has been checked with actionlint, but has never run: the project is not yet on GitHub.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  everything:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    env:
      # Without it pip takes torch's CUDA build, which would fill the disk.
      PIP_EXTRA_INDEX_URL: https://download.pytorch.org/whl/cpu
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          # k2 needs 3.9, and the install test tries 3.13. The last is the default.
          python-version: |
            3.9
            3.13
            3.11
      - run: .ci/run

  core:
    name: Core tests, ${{ matrix.name }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        include:
          - { name: macOS, os: macos-latest, python: "3.12", upgrade: numba }
          - { name: the newest Numba, os: ubuntu-latest, python: "3.13", upgrade: --pre numba }
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - run: pip install -e . hypothesis pytest pytest-xdist
      - run: pip install --upgrade ${{ matrix.upgrade }}
      - run: >-
          pytest -q -n auto --dist loadfile -m 'not slow'
          tests/jit tests/store tests/ngram tests/adapt tests/scoring tests/search
          tests/models/test_backoff.py tests/released
