PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= build/lowest
TESTS ?= -n 2 --dist worksteal

# Libraries are installed uncompiled, as few of their modules are ever imported, so Python must keep its bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint pytest test-lowest docs pictures install

demo: install
	$(BIN)/mictime demo -o out/demo

test: lint pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

pytest: install
	$(BIN)/pytest $(TESTS)

# The tests again, with each library at the lower bound that pyproject.toml gives it.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	grep -v '^requires' pyproject.toml | grep -oE '"[][a-z0-9-]+>=[0-9.]+' \
	    | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt --editable ".[dev]"
	$(LOWEST)/bin/pytest $(TESTS)

docs: install
	$(BIN)/pip install --quiet --no-compile --editable ".[docs]"
	$(BIN)/mkdocs build --strict

# The tutorials' pictures, drawn by the tutorials' own code.
pictures: install
	mkdir -p build
	$(BIN)/pytest tests/test_docs.py -k "examples and tutorials" --basetemp build/pictures
	cp build/pictures/*[0-9]/*.png docs/tutorials/

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@
