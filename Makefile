PYTHON ?= python3
VENV ?= .venv
RECENT = -c "import sys; sys.exit(sys.version_info < (3, 11))"
# pip compiles all but an editable package. Where Python may not store bytecode, each command would compile it anew.
COMPILE = $(VENV)/bin/python -m compileall -q sdspec

.PHONY: demo test test-slow coverage lint lint-js manual environment

demo: environment
	@$(MAKE) --no-print-directory --silent $(VENV)/installed
	@$(VENV)/bin/sdspec run specs/looms.yaml

test: environment
	@$(MAKE) --no-print-directory --silent $(VENV)/installed-dev
	$(VENV)/bin/pytest -n auto --maxprocesses 4 -q

test-slow: environment
	@$(MAKE) --no-print-directory --silent $(VENV)/installed-dev
	$(VENV)/bin/pytest -n auto --maxprocesses 4 -q -m slow

coverage:
	@PYTEST_ADDOPTS="--cov --cov-report=term:skip-covered" $(MAKE) --no-print-directory test

manual: environment
	@$(MAKE) --no-print-directory --silent $(VENV)/installed-dev
	$(VENV)/bin/mkdocs build --strict

lint-js:
	.ci/javascript $(VENV)/javascript

lint: environment
	@$(MAKE) --no-print-directory --silent $(VENV)/installed-dev
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

# An environment that is broken, or has too old a Python, is made anew. A folder that is no environment is left alone.
environment:
	@if $(VENV)/bin/python $(RECENT) 2>/dev/null && [ -x $(VENV)/bin/pip ]; then :; \
	elif [ -n "$$(ls -A $(VENV) 2>/dev/null)" ] && [ ! -f $(VENV)/pyvenv.cfg ]; then \
	  echo "$(VENV) is not a virtual environment. Name another folder with VENV=." >&2; exit 1; \
	elif $(PYTHON) $(RECENT) 2>/dev/null; then $(PYTHON) -m venv --clear $(VENV); \
	elif command -v uv >/dev/null; then rm -rf $(VENV) && uv venv --seed --python ">=3.11" $(VENV); \
	else echo "sdspec needs Python 3.11 or later. Install uv, or name one: make PYTHON=python3.12" >&2; exit 1; fi

$(VENV)/installed: pyproject.toml
	$(VENV)/bin/pip install --quiet --editable .
	@$(COMPILE)
	@touch $@

$(VENV)/installed-dev: pyproject.toml
	$(VENV)/bin/pip install --quiet --editable ".[dev]"
	@$(COMPILE)
	@touch $@ $(VENV)/installed
