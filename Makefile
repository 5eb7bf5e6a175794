# Every target sets up .venv first, if it has to.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt

# Two test workers share two cores, so idle threads must not spin.
PYTEST := OMP_WAIT_POLICY=PASSIVE $(BIN)/python -m pytest -q -n 2 --dist worksteal

.PHONY: demo test test-slow test-kernels test-exhaustive test-lowest test-wheel lint docs bench

demo: .venv/.base
	$(BIN)/hashgnn demo

test: .venv/.test
	$(PYTEST) -m "not slow and not compiled"

test-slow: .venv/.test
	$(PYTEST) -m "slow and not exhaustive"

# Each kernel goes through the real launcher of three Tritons: the oldest that our torch bound
# allows, the one that the tested torch ships with, and the newest. The second runs all else too.
LAUNCHED := REAL_LAUNCHER=1 $(PYTEST) -n 0 -m compiled -k 67-aligned
test-kernels: export TRITON_INTERPRET=0
test-kernels: .venv/.test .venv/oldest-triton .venv/newest-triton
	PYTHONPATH=.venv/oldest-triton $(LAUNCHED) & oldest=$$!; \
	PYTHONPATH=.venv/newest-triton $(LAUNCHED) && $(LAUNCHED); status=$$?; \
	wait $$oldest && exit $$status
	$(PYTEST) -m "compiled and not exhaustive" -k "not 67-aligned"

test-exhaustive: .venv/.test
	$(PYTEST) -m "exhaustive and not compiled"
	TRITON_INTERPRET=0 $(PYTEST) -m "exhaustive and compiled"

# The tests of what calls the pure-Python dependencies, with their lowest declared versions.
test-lowest: .venv/.test .venv/lowest
	PYTHONPATH=$(CURDIR)/.venv/lowest $(PYTEST) -m "not slow and not compiled" \
		tests/cli tests/inputs tests/io tests/pyg tests/release

# The tutorials, run on the package as a wheel installs it, in a folder outside the checkout.
test-wheel: .venv/.test
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; \
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir "$$scratch" .; \
	$(BIN)/python -m pip install --quiet --no-deps --target "$$scratch/site" "$$scratch"/*.whl; \
	cd "$$scratch"; export PYTHONPATH="$$scratch/site"; \
	"$(CURDIR)/$(BIN)/python" -c 'import hashgnn; print(hashgnn.__file__)' | grep "/site/hashgnn/"; \
	"$(CURDIR)/$(BIN)/python" "$(CURDIR)/scripts/run_tutorials.py"

# Any warning, such as a broken link or a malformed docstring, fails the build.
docs: .venv/.docs
	rm -rf docs/api build/docs
	$(BIN)/python -m sphinx --quiet --fail-on-warning docs build/docs
	@echo "Open build/docs/index.html"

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

.venv/oldest-triton: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --target $@ triton==3.2.0 setuptools

.venv/lowest: pyproject.toml scripts/lowest_versions.py | $(BIN)/python
	rm -rf $@
	$(BIN)/python -m pip install --quiet --no-compile --no-deps --target $@ \
		$$($(BIN)/python scripts/lowest_versions.py)

.venv/.base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable .
	@touch $@

.venv/.test .venv/.docs .venv/.bench: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) --editable '.[$*]'
	@touch $@ .venv/.base
