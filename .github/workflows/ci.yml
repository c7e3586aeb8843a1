name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: make leaderboard
      - run: make docs
      - run: make wheel-check
      # The tests that need the public logs skip here, where there are none.
      - run: make test CI=false
