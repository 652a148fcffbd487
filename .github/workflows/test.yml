# Only the Linux steps have been run so far, and not on GitHub. The macOS and Windows jobs are untried.
name: test

on:
  push:
    branches: [main]
  pull_request:

jobs:
  test:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
        stack: [pinned]
        include:
          - { os: ubuntu-latest, stack: newest }
          - { os: ubuntu-latest, stack: pyside6 }
          - { os: ubuntu-latest, stack: oldest-napari }
          - { os: ubuntu-latest, stack: lowest }
          - { os: ubuntu-latest, stack: python-3.13, python: "3.13" }
    env:
      PROXIMAL_STACK: ${{ matrix.stack }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python || '3.11' }}
      - name: Provide OpenGL
        if: runner.os == 'Windows'
        uses: pyvista/setup-headless-display-action@v4
      - run: python scripts/dev.py test
