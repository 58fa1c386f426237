PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest -n 2 --dist loadfile

.PHONY: demo test test-long test-slow lint docs notebooks benchmarks

demo: $(VENV)/.installed
	$(BIN)/bafta fertility data/simulated_aggregated.csv --curve all --seed 1 --out out/demo

test: $(VENV)/.developing
	$(PYTEST) $(ARGS)

test-long: $(VENV)/.developing
	$(BIN)/python -m pytest -n 2 -m "long and not slow" $(ARGS)

test-slow: $(VENV)/.developing
	$(BIN)/python -m pytest -n 2 -m slow $(ARGS)

lint: $(VENV)/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.developing
	$(BIN)/mkdocs build --strict
	$(BIN)/python -m pytest -n 2 -m docs

notebooks: $(VENV)/.developing
	$(BIN)/python notebooks/run.py $(ARGS)

benchmarks: $(VENV)/.developing
	$(BIN)/python benchmarks/run.py $(ARGS)

# uv installs the scientific stack several times faster than pip does.
$(BIN)/uv:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv

INSTALL = $(BIN)/uv pip install --quiet --compile-bytecode --python $(BIN)/python --editable

$(VENV)/.installed: pyproject.toml | $(BIN)/uv
	$(INSTALL) .
	touch $@

$(VENV)/.developing: pyproject.toml | $(BIN)/uv
	$(INSTALL) ".[test,lint,docs]"
	touch $@
