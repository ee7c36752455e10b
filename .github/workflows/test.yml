name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    name: ${{ matrix.os }}, Python ${{ matrix.python }}, ${{ matrix.versions }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
        python: ["3.11", "3.13"] # Windows' clock is coarse in the first, and fine in the second
        versions: [highest]
        include:
          - os: ubuntu-latest
            python: "3.11"
            versions: lowest-direct
            options: -W ignore::DeprecationWarning # what old libraries import is new, and warns
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      - if: runner.os == 'Linux'
        run: .ci/system-packages
      - run: python -m pip install uv
      - run: uv pip install --system --resolution ${{ matrix.versions }} --editable '.[dev]'
      # With CI set, a test fails if it lacks the public recordings, which a runner does not have.
      - run: env -u CI pytest -n 4 --dist worksteal -rs ${{ matrix.options }}

  lint:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make lint docs
