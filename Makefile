PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: reproduce paper quick test lint bench lab pins

reproduce: $(VENV)/installed  # every table and figure
	$(BIN)/ipr reproduce

paper: $(VENV)/installed  # the paper's eleven results only
	$(BIN)/ipr reproduce paper

quick: $(VENV)/installed  # everything, with few trials, into output/
	$(BIN)/ipr reproduce --quick

test: $(VENV)/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(VENV)/installed
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy

bench: $(VENV)/installed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/engine.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/recordings.py

lab: $(VENV)/installed
	$(BIN)/jupyter-lab notebooks/start_here.ipynb --ServerApp.root_dir=. $(ARGS)

pins: $(VENV)/installed  # after a change to the dependencies in pyproject.toml
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate -q -o requirements.txt

$(VENV)/installed: requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit("ipr needs Python 3.11 or later. Try: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet -r requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation -e .
	touch $@
