# Builds the wheel and the program for each platform. For a tag, it attaches them to a draft release.
name: release

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { runner: ubuntu-22.04, target: x86_64-unknown-linux-gnu }
          - { runner: ubuntu-22.04-arm, target: aarch64-unknown-linux-gnu }
          - { runner: macos-15-intel, target: x86_64-apple-darwin }
          - { runner: macos-15, target: aarch64-apple-darwin }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 300
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - name: Build the wheel
        uses: PyO3/maturin-action@v1
        with:
          args: --release --out dist --target-dir target/wheel
          manylinux: "2_28"
          # GMP is built from source, and needs m4.
          before-script-linux: dnf install --assumeyes m4 diffutils
      - name: Try the wheel
        working-directory: ${{ runner.temp }}
        run: |
          python -m pip install "$GITHUB_WORKSPACE"/dist/*.whl
          python -c 'import mordell; assert mordell.aplist(["[0,0,1,-1,0]"], 10).tolist() == [[-2, -3, -2, -1]]'
          mordell demo
      - name: Build and try the program
        env:
          TARGET: ${{ matrix.target }}
        run: |
          rustup update stable
          scripts/provide m4
          cargo build --release --locked --bin mordell --target-dir "$RUNNER_TEMP/target"
          "$RUNNER_TEMP/target/release/mordell" demo
          mkdir archives
          tar -czf "archives/mordell-$TARGET.tar.gz" README.md LICENSE-APACHE LICENSE-MIT \
            -C "$RUNNER_TEMP/target/release" mordell
          cp dist/*.whl archives
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: archives

  draft:
    if: github.ref_type == 'tag'
    needs: build
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          path: files
          merge-multiple: true
      # A release also carries the source, as the licence of GMP requires.
      - name: Create the draft
        env:
          GH_TOKEN: ${{ github.token }}
        run: gh release create "$GITHUB_REF_NAME" files/* --draft --repo "$GITHUB_REPOSITORY" --generate-notes
