# Needs only make and Python 3.11 to 3.13. Everything is installed into .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: run test quick lint install clean

run: install
	$(BIN)/gtnep sweep demo
	$(BIN)/gtnep report results/demo.h5
	$(BIN)/gtnep report results/demo.h5 --out results/demo.html

# The tests start hundreds of processes, none of which should have to compile the package.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q gtnep_hpc
	$(BIN)/python -m pytest --numprocesses 2 --dist loadgroup $(ARGS)

quick: lint
	$(BIN)/python -m pytest --numprocesses 2 --quiet -m "not slow" $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.installed: setup.cfg constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

$(VENV)/.dev: setup.cfg constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch $@ $(VENV)/.installed

clean:
	rm -rf $(VENV) build *.egg-info
