PYTHON ?= python3
VENV ?= .venv
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
OLDEST_PYTHON ?= 3.11
# The newest for which every dependency has a wheel.
NEWEST_PYTHON ?= 3.14
TESTS ?= tests
PYTEST := pytest -n auto --dist loadfile $(TESTS)

.PHONY: all test test-all test-oldest test-newest lint lint-source lint-generated docs bench

all: $(VENV)/.installed
	$(BIN)/ico-derive generate
	$(BIN)/ico pattern examples/pbcv1.toml -o out/pattern.png
	$(BIN)/ico-derive verify --summary

test: $(VENV)/.dev
	$(BIN)/$(PYTEST) -m "not slow"

test-all: $(VENV)/.dev
	$(BIN)/$(PYTEST)

test-oldest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(OLDEST_PYTHON) build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --resolution lowest-direct --editable ".[test]"
	build/oldest/$(SCRIPTS)/$(PYTEST)

test-newest: $(VENV)/.dev
	$(BIN)/uv venv --quiet --clear --python $(NEWEST_PYTHON) build/newest
	$(BIN)/uv pip install --quiet --python build/newest --upgrade --editable ".[test]"
	build/newest/$(SCRIPTS)/$(PYTEST)

lint: lint-generated lint-source

lint-source: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lint-generated: $(VENV)/.dev
	$(BIN)/ico-derive generate --check

docs: $(VENV)/.dev
	$(BIN)/python docs/make_site.py

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/run.py

$(VENV)/.installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.installed
	$(BIN)/pip install --quiet --no-compile --editable ".[$*]"
	touch $@
