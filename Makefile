PYTHON ?= python3
CORES ?= all
BIN := .venv/bin

.PHONY: run test paper test-slurm benchmark-tools

run: .venv/installed
	$(BIN)/kaspe run --cores $(CORES)

test: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/snakemake --lint --directory "$$(mktemp -d)"
	$(BIN)/python -m compileall -q kaspe # or each of the tests' many jobs might do so
	$(BIN)/pytest --numprocesses 2 --dist worksteal

paper: .venv/installed
	$(BIN)/kaspe run --cores $(CORES) --directory studies/paper
	$(BIN)/python -m benchmarks.paper_table studies/paper

test-slurm: .venv/installed
	tests/slurm/run.sh

benchmark-tools: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[benchmark]'

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test]'
	touch $@
