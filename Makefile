# Every target sets up what it needs in .venv, from Python 3.11 or later.
PYTHON ?= python3
RANKS ?= 2
VENV := .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest

.PHONY: demo quick compiled test test-all test-quick lint lowest install

demo: install
	$(BIN)/sdmgbs solve ieee123 --ranks $(RANKS)

quick: install
	$(BIN)/sdmgbs solve demo

# The tests start hundreds of processes, and none of them need compile anything again.
compiled: $(VENV)/.dev
	$(BIN)/python -m compileall -q sdmgbs_decomp
	$(BIN)/python -c 'from sdmgbs_decomp.algorithms.schedules.simulation import entry; entry.prepare()'

test: CHOSEN := -m "not repeats"
test test-all: compiled
	$(BIN)/python -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal $(CHOSEN)

test-quick: compiled
	.ci/quick $(VENV)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

# A smoke test on the lowest declared versions. Not all of them have wheels beyond Python 3.12.
lowest: $(LOWEST)/.installed
	env -u PYTHONDONTWRITEBYTECODE .ci/smoke $(LOWEST)

install: $(VENV)/.installed

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed; name it with PYTHON=..." if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@ $(VENV)/.installed

$(LOWEST)/.installed: pyproject.toml .ci/lowest.py | $(BIN)/python
	$(PYTHON) -m venv --clear --without-pip $(LOWEST)
	$(BIN)/python .ci/lowest.py >$(LOWEST)/constraints.txt
	$(BIN)/python -m pip --python $(LOWEST) install --quiet --disable-pip-version-check \
		--no-compile --only-binary :all: --constraint $(LOWEST)/constraints.txt --editable .
	touch $@
