PYTHON ?= python3
CORES ?= all
BIN := .venv/bin
# Compile first, or each of the tests' many jobs might do so.
PYTEST := $(BIN)/python -m compileall -q kaspe && $(BIN)/pytest --numprocesses 2 --dist worksteal

.PHONY: run test test-long paper test-slurm test-oldest-snakemake benchmark-tools

run: .venv/installed
	$(BIN)/kaspe run --cores $(CORES)

test: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakemake --lint --directory "$$(mktemp -d)"
	$(PYTEST) -m "not long"

test-long: .venv/installed
	$(PYTEST) -m long

paper: .venv/installed
	$(BIN)/kaspe run --cores $(CORES) --directory studies/paper
	$(BIN)/python -m benchmarks.paper_table studies/paper

test-slurm: .venv/installed
	tests/slurm/run.sh

test-oldest-snakemake: .venv/installed
	$(BIN)/pip install --quiet --upgrade --target .venv/oldest snakemake==9.16.0
	export PYTHONPATH=$(CURDIR)/.venv/oldest && $(PYTEST) tests/workflow tests/reuse

benchmark-tools: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[benchmark]'

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test]'
	touch $@
