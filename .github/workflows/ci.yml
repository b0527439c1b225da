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
    timeout-minutes: 75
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
