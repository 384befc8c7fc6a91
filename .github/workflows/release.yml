name: Release

# A tag such as v0.1.0 makes a draft release. A run by hand only builds.
on:
  push:
    tags: ["v*"]
  workflow_dispatch:

defaults:
  run:
    shell: bash

jobs:
  tarball:
    strategy:
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
    runs-on: ${{ matrix.runner }}
    # The tarball needs no newer glibc than that of the system that it is built on.
    container: rust:1.95-bookworm
    timeout-minutes: 60
    env:
      XTENSA_FDPIC_CACHE: /var/cache/xtensa-fdpic
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: |
          mkdir out unpacked
          cp "$(cargo xtask dist)" out
          tar -xf out/*.tar.gz -C unpacked --strip-components=1
          unpacked/bin/xtensa-fdpic --version
          "$(unpacked/bin/xtensa-fdpic path qemu)" -M help | grep esp32s3
          unpacked/bin/xtensa-fdpic-gdb --batch -ex 'python print("Python works")'
      - name: Add the sources of the GPL and LGPL programs
        if: matrix.runner == 'ubuntu-24.04'
        run: cp "$XTENSA_FDPIC_CACHE"/downloads/{qemu,gdb,uclibc-source}_* out
      - uses: actions/upload-artifact@v4
        with:
          name: tarball-${{ matrix.runner }}
          path: out

  tool:
    strategy:
      matrix:
        include:
          - { runner: macos-14, target: aarch64-apple-darwin }
          - { runner: macos-14, target: x86_64-apple-darwin }
          - { runner: windows-2022, target: x86_64-pc-windows-msvc, suffix: .exe }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    env:
      TARGET: ${{ matrix.target }}
      PROGRAM: xtensa-fdpic${{ matrix.suffix }}
    steps:
      - uses: actions/checkout@v4
      - name: Build
        run: |
          rustup toolchain install 1.95 --profile minimal --target "$TARGET" --no-self-update
          cargo +1.95 build --locked --package xtensa-fdpic --profile dist --target "$TARGET"
          mkdir out "xtensa-fdpic-$TARGET"
          cp "target/$TARGET/dist/$PROGRAM" README.md LICENSE-* "xtensa-fdpic-$TARGET"
          "xtensa-fdpic-$TARGET/$PROGRAM" --version
          tar -czf "out/xtensa-fdpic-$TARGET.tar.gz" "xtensa-fdpic-$TARGET"
      - uses: actions/upload-artifact@v4
        with:
          name: tool-${{ matrix.target }}
          path: out

  publish:
    if: github.ref_type == 'tag'
    needs: [tarball, tool]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    env:
      GH_TOKEN: ${{ github.token }}
      GH_REPO: ${{ github.repository }}
    steps:
      - uses: actions/download-artifact@v4
        with:
          merge-multiple: true
      - name: Draft the release
        run: |
          # The notices of the crates in the tool, for those who take it alone.
          tar -xOf ./*-x86_64-linux.tar.gz --wildcards '*/LICENSE-THIRD-PARTY' > LICENSE-THIRD-PARTY
          sums=$(sha256sum -- *)
          echo "$sums" > SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes ./*
