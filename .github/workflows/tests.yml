name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  make:
    name: ${{ matrix.target }} on ${{ matrix.os }}
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-latest, target: lint }
          - { os: ubuntu-latest, target: docs }
          - { os: ubuntu-latest, target: test }
          - { os: ubuntu-latest, target: test-slow }
          - { os: ubuntu-latest, target: test-oldest }
          - { os: ubuntu-latest, target: test-newest }
          - { os: macos-latest, target: test }
          - { os: windows-latest, target: test }
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - if: runner.os == 'Windows'
        run: choco install make
      - run: make ${{ matrix.target }} PYTHON=python
