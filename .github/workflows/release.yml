name: Binaries and wheels

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  build:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, name: linux-x86_64 }
          - { os: macos-15, name: macos-arm64 }
          - { os: windows-2025, name: windows-x86_64, suffix: .exe }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v6
      - uses: actions/setup-python@v6
        with:
          python-version: "3.11"
      - run: rustup toolchain install 1.95.0 --profile minimal
      - name: Build and test the command
        run: |
          cargo build --locked --release
          target/release/wh-gpu devices --test
          mkdir dist
          tar -czf dist/wh-gpu-${{ matrix.name }}.tar.gz LICENSE README.md -C target/release wh-gpu${{ matrix.suffix }}
      - name: Build and import the wheel
        run: |
          pip install maturin
          maturin build --locked --release --out dist
          pip install dist/*.whl
          python -c "import wh_gpu"
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.name }}
          path: dist
