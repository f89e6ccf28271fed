name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

env:
  RUSTUP_TOOLCHAIN: 1.95.0

jobs:
  # The runner has no GPU: the shaders run on lavapipe and SwiftShader, which Debian packages.
  linux:
    runs-on: ubuntu-24.04
    container: rust:1.95.0-bookworm
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v6
      - run: |
          apt-get update
          apt-get install -y --no-install-recommends python3-dev python3-venv
          rustup component add clippy rustfmt
      - uses: Swatinem/rust-cache@v2
      - run: .ci/run

  # The macOS runner has a virtual Metal GPU, and Windows has WARP, a software DX12 adapter.
  platform:
    name: ${{ matrix.backend }}
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: macos-15, backend: metal }
          - { os: windows-2025, backend: dx12 }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      WGPU_BACKEND: ${{ matrix.backend }}
    steps:
      - uses: actions/checkout@v6
      - run: rustup toolchain install 1.95.0 --profile minimal
      - uses: Swatinem/rust-cache@v2
      - run: cargo run --locked --release --features faults -- devices --test
      # These fail if there is no adapter.
      - run: "cargo test --locked --release --features faults --lib device::"
