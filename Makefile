PYTHON ?= python3
BIN := .venv/bin
FOLDERS := sim analyse optimise instruments validate studies

.PHONY: demo test lint types bench

demo: .venv/.installed
	$(BIN)/gradkit demo --out results/demo --overwrite

test: .venv/.installed-dev
	$(BIN)/pytest -q -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy needs the folders under their installed names.
types: .venv/.installed-dev
	mkdir -p build/types/gradkit
	for folder in $(FOLDERS); do ln -sfn ../../../$$folder build/types/gradkit/$$folder; done
	MYPYPATH=build/types $(BIN)/mypy --strict -p gradkit

bench: .venv/.installed-dev
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[dev]"
	touch $@ .venv/.installed
