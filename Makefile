# Each target sets up what it needs. Pass options as in: make run ARGS="--port 8080"
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --dist loadfile --no-loadscope-reorder

.PHONY: run test test-long lint bench calibrate levels docs

run: $(VENV)/.installed
	@exec $(BIN)/composize serve $(ARGS)

test: $(VENV)/.installed-dev
	$(PYTEST) --numprocesses 2 -m 'not long' $(ARGS)

# Many of these wait, for a timeout or for the package index, so a third process keeps two cores busy.
test-long: $(VENV)/.installed-dev
	$(PYTEST) --numprocesses 3 -m long $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

calibrate: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.calibration $(ARGS)

levels: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.levels $(ARGS)

docs: $(VENV)/.installed
	$(BIN)/python -m composize.reports.model_docs

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Composize needs Python 3.11 or later. Try: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	@echo 'Setting up $(VENV). Installing the packages takes a minute or two.'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed
