PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# One process more than two cores, since many tests wait for a solver, a server or a queue.
PYTEST := -m pytest --numprocesses 3 --dist loadgroup
OLDEST := .venv-oldest
# Pystra, a peer in the benchmark, needs Python 3.12 or later.
PYSTRA_BASE ?= python3.12

.PHONY: run test test-oldest test-package lint benchmark benchmark-studies paper

run: .venv/run.stamp
	$(BIN)/localsus run configs/four-branch.yaml

# Compiled first, since many tests start the program, and Python may be set to keep no bytecode.
test: .venv/test.stamp
	$(BIN)/python -m compileall -q localsus_cli
	$(BIN)/python $(PYTEST) $(PYTEST_FLAGS)

# With every declared lower bound. On Linux the oldest torch brings 3 GB of CUDA libraries from PyPI;
# PIP_EXTRA_INDEX_URL can name an index of CPU builds.
test-oldest: $(OLDEST)/test.stamp
	$(OLDEST)/bin/python $(PYTEST) $(PYTEST_FLAGS)

test-package:
	.ci/package $(PYTHON)

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: .venv/test.stamp
	-$(MAKE) --no-print-directory .venv-pystra/stamp
	$(BIN)/python -m benchmarks.accuracy $(BENCHMARK_FLAGS)

benchmark-studies: .venv/test.stamp
	for script in unseen ablation by_output follow_ups planted special_cases life dynamics design; do \
		$(BIN)/python -m benchmarks.$$script $(BENCHMARK_FLAGS) || exit; done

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

# The constraints go through the environment, so that they also hold for the build backend.
$(OLDEST)/test.stamp: export PIP_CONSTRAINT := $(OLDEST)/constraints.txt
$(OLDEST)/test.stamp: export PIP_BUILD_CONSTRAINT := $(OLDEST)/constraints.txt
$(OLDEST)/test.stamp: pyproject.toml .ci/oldest.py
	$(PYTHON) -m venv $(OLDEST)
	$(PYTHON) .ci/oldest.py > $(PIP_CONSTRAINT)
	$(OLDEST)/bin/python -m pip install --quiet --editable '.[cluster,peers,test]'
	touch $@

.venv-pystra/stamp:
	$(PYSTRA_BASE) -m venv --clear .venv-pystra
	.venv-pystra/bin/python -m pip install --quiet 'pystra[al]==2.0.0'
	touch $@
