PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow test-floors lint docs

run: .venv/.base
	$(BIN)/python -m isacsim scenarios/blocked_los.py

test: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: .venv/.dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# On the oldest versions that pyproject.toml accepts, which use deprecated calls. That torch is a 3 GB download.
test-floors:
	$(PYTHON) -m venv .venv-floors
	.venv-floors/bin/python tests/floors.py > .venv-floors/floors.txt
	.venv-floors/bin/python -m pip install -q -c .venv-floors/floors.txt -e ".[dev]"
	.venv-floors/bin/python -m pytest -q -n 2 -W ignore::DeprecationWarning

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/.dev
	$(BIN)/mkdocs build --strict

.venv/.base: pyproject.toml setup.py constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install -q -c constraints.txt -e .
	touch $@

.venv/.dev: .venv/.base
	$(BIN)/python -m pip install -q -c constraints.txt -e ".[dev]"
	touch $@
