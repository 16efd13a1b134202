PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint notebooks figures tables verify sweep error-terms benchmarks

demo: $(VENV)/installed
	$(BIN)/specfin price cev call --r 0.1 --beta -4 --sigma 0.25 --spot 100 --strike 100 \
		--maturity 1/12 --lower 90 --upper 120 --digits 100

test: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto

test-slow: $(VENV)/installed-dev
	$(BIN)/pytest -q -n auto -m slow

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: $(VENV)/installed-dev
	$(BIN)/python notebooks/renew.py

figures: $(VENV)/installed-dev
	cd docs/images && $(abspath $(BIN))/python -m doctest ../plots.md
	$(BIN)/python -m paper_tables --errata --figures docs/images lewis-1
	$(BIN)/python -m paper_tables --errata --figures docs/images hulley

tables: $(VENV)/installed
	$(BIN)/python -m paper_tables

verify: $(VENV)/installed-dev
	$(BIN)/python -m verification

sweep: $(VENV)/installed
	$(BIN)/python -m verification.sweep

error-terms: $(VENV)/installed-dev
	$(BIN)/python -m verification.error_terms

benchmarks: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install -q -e .
	$(BIN)/python -m compileall -q specfin
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install -q -e ".[dev]"
	touch $@
