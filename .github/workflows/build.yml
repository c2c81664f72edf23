# Builds the command and the Python wheel, and keeps them as artefacts of the run. It publishes nothing.
name: Build

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

# The builds need the C library of the system that made them, or a later one, so an older system serves more users.
jobs:
  command:
    runs-on: ubuntu-22.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      - name: Install Rust
        run: |
          rustup toolchain install 1.95 --profile minimal
          rustup default 1.95
      - run: cargo build --release --locked --package orthoql-cli
      - run: target/release/orthoql -f examples/cities.sql
      # An artefact does not keep a file's permissions, and an archive does.
      - run: tar --create --gzip --file orthoql-linux-x86_64.tar.gz LICENSE --directory target/release orthoql
      - uses: actions/upload-artifact@v4
        with:
          name: command-linux-x86_64
          path: orthoql-linux-x86_64.tar.gz
          if-no-files-found: error

  wheel:
    runs-on: ubuntu-22.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
        with:
          persist-credentials: false
      # The wheel uses Python's stable interface, so it also serves every later version.
      - uses: actions/setup-python@v6
        with:
          python-version: "3.10"
      - name: Install Rust
        run: |
          rustup toolchain install 1.95 --profile minimal
          rustup default 1.95
      - run: pip install 'maturin>=1.9.4,<2'
      - run: maturin build --release --locked --out target/wheels
      - name: Try the wheel
        run: |
          pip install --no-index target/wheels/*.whl
          python -m orthoql -f examples/cities.sql
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-linux-x86_64
          path: target/wheels/*.whl
          if-no-files-found: error
