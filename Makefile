PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test lint benchmark paper

run: .venv/run.stamp
	$(BIN)/localsus run configs/four-branch.yaml

test: .venv/test.stamp
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(PYTEST_FLAGS)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/test.stamp
	$(BIN)/python -m benchmarks.accuracy $(BENCHMARK_FLAGS)

paper: .venv/run.stamp
	$(BIN)/python -m benchmarks.paper

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[cluster]'
	touch $@

.venv/test.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[cluster,peers,test]'
	touch $@ .venv/run.stamp
