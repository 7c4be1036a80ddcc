PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-docs lint docs docs-serve tutorial bench stanmodels reference

demo: $(VENV)/.installed
	$(BIN)/pystan-mm fit mmpp examples/coal.csv --seed 1

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

test-slow: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -m slow

test-docs: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -m docs tests/test_docs.py

lint: $(VENV)/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build --strict

docs-serve: $(VENV)/.installed-docs
	$(BIN)/mkdocs serve

tutorial: $(VENV)/.installed-notebook
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute examples/tutorial.ipynb

bench: $(VENV)/.installed-bench
	$(BIN)/python -m benchmarks

stanmodels: $(VENV)/.installed
	$(BIN)/python stanmodels/render.py

reference: $(VENV)/.installed
	$(BIN)/python -m tests.surface

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@
