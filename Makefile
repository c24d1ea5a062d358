PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

# The install compiles no bytecode, so the first run must be allowed to. Without any, imports take three times as long.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: reproduce paper quick test lint bench lab site pins

reproduce: $(VENV)/installed  # every table and figure
	$(BIN)/ipr reproduce

paper: $(VENV)/installed  # the paper's eleven results only
	$(BIN)/ipr reproduce paper

quick: $(VENV)/installed  # everything, with few trials, into output/
	$(BIN)/ipr reproduce --quick

test: $(VENV)/complete
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/complete
	$(BIN)/ruff check . .ci
	$(BIN)/ruff format --check . .ci
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/ci.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format --force-filetype yaml CITATION.cff

bench: $(VENV)/complete
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/calls.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/limit.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python benchmarks/printed_cost.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python extras/recordings/benchmarks/recordings.py
	OPENBLAS_NUM_THREADS=1 $(BIN)/python extras/recordings/benchmarks/recording_scenes.py

lab: $(VENV)/installed
	$(BIN)/jupyter-lab notebooks/start_here.ipynb --ServerApp.root_dir=. $(ARGS)

site: $(VENV)/complete  # output/site/index.html, from the committed results
	$(BIN)/python docs/site/build.py

pins: $(VENV)/complete  # after a change to the dependencies in pyproject.toml
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 --no-header --no-annotate -q -o requirements.txt

# An environment holds absolute paths, so one that was moved or copied with its clone is built again.
MOVED := $(shell cd "$(VENV)" 2>/dev/null && { [ -e installed ] || [ -e location ]; } && [ "$$(cat location 2>/dev/null)" != "$$(pwd -P)" ] && echo yes)
ifeq ($(MOVED),yes)
.PHONY: $(VENV)/installed
endif

$(VENV)/installed: requirements.txt pyproject.toml  # what a run and JupyterLab need
	@$(PYTHON) -c 'import sys; sys.exit(0 if (3, 11) <= sys.version_info < (3, 15) else "The pinned packages need Python 3.11 to 3.14. Try: make PYTHON=python3.11")'
	@echo "Installing into $(VENV)$(if $(MOVED), (it was built for another folder))."
	$(PYTHON) -m venv $(if $(MOVED),--clear) $(VENV)
	@cd "$(VENV)" && pwd -P > location
	$(BIN)/python .ci/install.py
	touch $@

$(VENV)/complete: $(VENV)/installed  # also what the tests, the site and the extras need
	$(BIN)/python .ci/install.py cluster recordings site dev
	touch $@
