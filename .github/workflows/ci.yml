name: CI

on: [push, pull_request]

jobs:
  test:
    runs-on: ubuntu-latest
    # The test system is built from Debian 12's packages.
    container: rust:1.95-bookworm
    timeout-minutes: 90
    env:
      XTENSA_FDPIC_CACHE: /var/cache/xtensa-fdpic
    steps:
      - uses: actions/checkout@v4
        with:
          # Some tests build the first release.
          fetch-depth: 0
      - uses: actions/cache@v4
        with:
          path: /var/cache/xtensa-fdpic
          key: test-system-${{ hashFiles('toolchain/**', 'qemu/**') }}
          restore-keys: test-system-
      - run: git config --global --add safe.directory "$PWD" && .ci/run
