# Needs only Python 3.11 or later. Each target sets up what it uses in $(VENV).
PYTHON ?= python3
VENV ?= .venv-make
BIN := $(VENV)/bin
EXPORT := uv export --quiet --no-header --no-annotate --no-emit-project

.PHONY: demo test lint lock

demo: $(VENV)/.runtime
	$(BIN)/hedgebid demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Needs uv. Run it after changing the dependencies in pyproject.toml.
lock:
	$(EXPORT) --no-default-groups --extra postgres -o requirements.lock
	$(EXPORT) -o requirements-dev.lock

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: requirements.lock pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --require-hashes -r requirements.lock
	$(BIN)/python -m pip install --quiet --no-deps --editable .
	touch $@

$(VENV)/.dev: requirements-dev.lock $(VENV)/.runtime
	$(BIN)/python -m pip install --quiet --require-hashes -r requirements-dev.lock
	touch $@
