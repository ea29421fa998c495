# Needs only Python 3.11 or later. Each target sets up what it uses in $(VENV).
PYTHON ?= python3
VENV ?= .venv-make
BIN := $(VENV)/bin
EXPORT := uv export --quiet --no-header --no-annotate --no-emit-project

LLAMA ?= .venv-llama

.PHONY: demo test lint docs lock test-rabbitmq test-llama

demo: $(VENV)/.runtime
	$(BIN)/hedgebid demo

test: $(VENV)/.dev
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The manual as a site, in site/. A broken link or anchor fails it.
docs: $(VENV)/.dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build

# Brokers' limits and leaks on RabbitMQ. Needs micromamba.
test-rabbitmq: $(VENV)/.dev
	test -d .rabbitmq || micromamba create --yes --quiet --prefix $(CURDIR)/.rabbitmq --channel conda-forge "rabbitmq-server=4.2"
	RABBITMQ_BIN=$(CURDIR)/.rabbitmq/bin $(BIN)/python -m pytest tests/broker/test_limits.py -k RabbitMq

# Two real llama.cpp servers. Needs micromamba, and downloads about 1 GB.
test-llama: $(VENV)/.dev $(LLAMA)/smol.gguf
	LLAMA_DIR=$(LLAMA) $(BIN)/python -m pytest -s tests/models/test_llama.py

$(LLAMA)/smol.gguf:
	micromamba create --yes --quiet --prefix $(abspath $(LLAMA)) --channel conda-forge "llama.cpp=*=cpu*"
	$(PYTHON) -m venv $(LLAMA)/converter
	$(LLAMA)/converter/bin/python -m pip install --quiet gguf huggingface_hub
	$(LLAMA)/converter/bin/python tests/models/to_gguf.py $@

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
