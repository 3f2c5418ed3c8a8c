PYTHON ?= python3
VENV ?= .venv
SCRIPTS := $(if $(filter Windows_NT,$(OS)),Scripts,bin)
BIN := $(VENV)/$(SCRIPTS)
OLDEST_PYTHON ?= 3.11
# The newest for which every dependency has a wheel.
NEWEST_PYTHON ?= 3.14
TESTS ?= tests
PYTEST := pytest -n auto --dist loadfile --durations 20 $(TESTS)
# SymPy's own 1,000 entries are too few for the derivations.
export SYMPY_CACHE_SIZE ?= 20000

.PHONY: all verify test test-slow test-all test-oldest test-newest lint lint-source lint-generated docs bench

all: $(VENV)/.installed
	$(BIN)/ico-derive generate
	$(BIN)/ico-derive verify --backend numpy --points 100 --summary
	$(BIN)/ico pattern examples/pbcv1.toml -o out/pattern.png --force

verify: $(VENV)/.dev
	$(BIN)/ico-derive verify --backend numpy --backend numba --backend c --backend jax --summary

test: $(VENV)/.dev
	$(BIN)/$(PYTEST) -m "not slow"

# One file holds most of them, so they are shared out test by test.
test-slow: $(VENV)/.dev
	$(BIN)/$(PYTEST) -m slow --dist worksteal

test-all: test test-slow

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
