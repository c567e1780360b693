# Needs Python 3.10 or later and Rust 1.89 or later. All else is installed into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(BIN)/python

# Builds the extension in place, with the cargo profile $(1).
develop = $(BIN)/maturin develop --quiet --locked --skip-install --profile $(1)

.PHONY: demo test lint bench dist check-dist clean

demo: .venv/has-cli
	@$(call develop,quick)
	@mkdir -p build
	@$(BIN)/python examples/simulated_log.py build/simulated_log.csv
	$(BIN)/queuewatch monitor build/simulated_log.csv

test: .venv/has-dev lint
	cargo test --quiet --locked --profile quick --package queuewatch-core
	$(call develop,quick)
	$(BIN)/python -m mypy.stubtest queuewatch._core --allowlist tests/stubtest-allowlist.txt
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto

lint: .venv/has-dev
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	cargo fmt --all --check
	cargo clippy --quiet --locked --all-targets -- --deny warnings

bench: .venv/has-bench
	$(call develop,release)
	$(BIN)/python benches/run.py $(ONLY)

dist: .venv/has-cli
	rm -rf dist
	$(BIN)/maturin build --release --locked --sdist --out dist

check-dist: dist
	$(BIN)/python tests/check_dist.py

clean:
	rm -rf .venv build dist target python/queuewatch/_core.*.so

.venv/has-maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet "maturin>=1.9.4,<2"
	touch $@

# Installs the package in place, with one of its extras.
.venv/has-%: pyproject.toml | .venv/has-maturin
	$(BIN)/maturin develop --locked --profile quick --extras $*
	touch $@
