# Every target sets up .venv first, if it has to.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# Two test workers share two cores, so idle threads must not spin.
PYTEST := OMP_WAIT_POLICY=PASSIVE $(BIN)/python -m pytest -q -n 2 --dist worksteal

.PHONY: demo test test-slow test-kernels test-exhaustive lint bench

demo: .venv/.base
	$(BIN)/hashgnn demo

test: .venv/.test
	$(PYTEST) -m "not slow and not compiled"

test-slow: .venv/.test
	$(PYTEST) -m "slow and not exhaustive"

# The Triton that torch ships with runs everything. The newest runs each kernel, meanwhile.
test-kernels: .venv/.test .venv/newest-triton
	export TRITON_INTERPRET=0; \
	PYTHONPATH=.venv/newest-triton $(PYTEST) -n 0 -m compiled -k 67-aligned & newest=$$!; \
	$(PYTEST) -m "compiled and not exhaustive"; status=$$?; wait $$newest && exit $$status

test-exhaustive: .venv/.test
	$(PYTEST) -m "exhaustive and not compiled"
	TRITON_INTERPRET=0 $(PYTEST) -m "exhaustive and compiled"

lint: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: .venv/.bench
	$(BIN)/python -m experiments.benchmarks.speed

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/newest-triton: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --target $@ triton

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.test .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/.base
