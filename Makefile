# Needs Python 3.10 or later and Rust 1.89 or later. All else is installed into .venv.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
LINUX := $(filter Linux,$(shell uname))
export VIRTUAL_ENV := $(CURDIR)/.venv
export PYO3_PYTHON := $(BIN)/python

# Builds the extension in place, with the cargo profile $(1).
develop = $(BIN)/maturin develop --quiet --locked --skip-install --profile $(1)

.PHONY: demo demo-live test test-rust lint lint-rust lint-python docs build-docs bench dist check-dist clean

demo: export MATURIN_PEP517_ARGS = --profile demo
demo: .venv/has-cli
	@$(call develop,demo)
	@mkdir -p build
	@$(BIN)/python examples/simulated_log.py build/simulated_log.csv
	$(BIN)/queuewatch monitor build/simulated_log.csv

# Needs redis-server, prometheus and Alertmanager.
demo-live: export MATURIN_PEP517_ARGS = --profile demo
demo-live: .venv/has-demo
	@$(call develop,demo)
	$(BIN)/python examples/live_demo.py

test: .venv/has-dev
	$(call develop,quick)
	$(MAKE) --no-print-directory --jobs 2 lint test-rust build-docs
	$(BIN)/python -m compileall -q python
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses auto

test-rust:
	MAKEFLAGS= cargo test --quiet --locked --package queuewatch-core

lint: lint-rust lint-python

lint-rust: .venv/has-dev
	cargo fmt --all --check
	cargo clippy --quiet --locked --all-targets -- --deny warnings

lint-python: .venv/has-dev
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest queuewatch._core --allowlist tests/stubtest-allowlist.txt

docs: .venv/has-dev
	$(call develop,quick)
	$(MAKE) --no-print-directory build-docs

build-docs:
	$(BIN)/mkdocs build --strict

bench: .venv/has-bench
	$(call develop,release)
	$(BIN)/python benches/run.py $(ONLY)

# On Linux, Zig links against glibc 2.17, so that the wheel runs on systems older than this one.
dist: .venv/has-maturin
	rm -rf dist
	$(if $(LINUX),$(BIN)/pip install --quiet --disable-pip-version-check "maturin[zig]")
	PATH="$(BIN):$$PATH" maturin build --release --locked --sdist --out dist $(if $(LINUX),--zig --compatibility manylinux2014)

check-dist: dist
	$(BIN)/python tests/check_dist.py

clean:
	rm -rf .venv build dist target python/queuewatch/_core.*.so

.venv/has-maturin:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check "maturin>=1.10,<2"
	touch $@

# Installs the package in place, with one of its extras. Pip must run under the very path that `develop` uses
# for Python, or PyO3 and all above it compile twice.
.venv/has-%: pyproject.toml | .venv/has-maturin
	@echo "Installing and compiling. This takes a minute or more, once."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".[$*]"
	touch $@
