name: CI

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v4
        with:
          # Some tests build an earlier release from the history.
          fetch-depth: 0
      # The script runs the tests on this Node, and then on the others.
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - run: bash .ci/run

  # The README's two commands. Tests that need a missing program skip with a notice.
  system:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-2025, macos-15]
        node: [20, 24]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - uses: actions/setup-node@v4
        with:
          node-version: ${{ matrix.node }}
      - run: npm start
      - run: npm test
      - run: npm run pack
