# Each target first sets up .venv, and does so again when pyproject.toml changes.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --maxprocesses 4 --dist loadfile
# These spend their time on starting kernels, interpreters and workers.
SLOW := tests/notebooks tests/test_docs.py tests/sweep/test_sweep_executors.py

.PHONY: figures test test-notebooks lint lab notebooks benchmark rivals
.DELETE_ON_ERROR:

figures: $(VENV)/.has-core
	$(BIN)/jsppa run notebooks/03_figures.ipynb params/figures_paper.yaml --out results

test: $(VENV)/.has-test
	$(PYTEST) $(addprefix --ignore=,$(SLOW)) $(ARGS)

test-notebooks: $(VENV)/.has-test
	$(PYTEST) $(SLOW) $(ARGS)

lint: $(VENV)/.has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy jsppa

# It starts here, so that the links to ../docs are within its root.
lab: $(VENV)/.has-core
	$(BIN)/jupyter lab --LabApp.default_url=/lab/tree/notebooks

notebooks: $(VENV)/.has-core
	$(BIN)/python scripts/refresh_notebooks.py $(ARGS)

benchmark: $(VENV)/.has-core
	$(BIN)/python benchmarks/targets.py $(ARGS)

rivals: $(VENV)/.has-benchmark
	$(BIN)/python benchmarks/solvers.py $(ARGS)

# pip is the last thing that a new environment gets, so half of one is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; (3, 11) <= sys.version_info < (3, 15) or sys.exit("jsppa needs Python 3.11 to 3.14: try make PYTHON=python3.13")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: pyproject.toml | $(BIN)/pip
	@echo "Installing into $(VENV). The first time takes a minute or two."
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.$(if $(filter core,$*),,[$*])'
	@touch $@
