PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
# The many processes that tests start should find bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-r test-bounds r lint docs record check-compile check-install test-oldest

demo: $(VENV)/.core
	$(BIN)/survneighbors demo

# Two workers fill two cores. `make test ALL=1` runs every case, with the default threads.
test: $(VENV)/.test
	$(if $(ALL),,OMP_NUM_THREADS=1) $(BIN)/pytest -n 2 --dist worksteal -m "not live_r" $(if $(ALL),--all-cases)

test-r: $(VENV)/.test r
	$(BIN)/pytest -n 2 --dist worksteal -m live_r tests/r_compat

# Compiled loops check no bounds of their own. The step reaches every method.
test-bounds: $(VENV)/.test
	NUMBA_BOUNDSCHECK=1 $(BIN)/python -m benchmarks.conformance --part 0 201

# Installs the rpy2 that fits this machine's R. Without it, tests use R's recorded answers.
r: $(VENV)/.core
	@requirement=$$($(BIN)/python -I r_compat/requirement.py); \
	if [ -z "$$requirement" ]; then echo "R was not found, so the live checks will be skipped."; \
	else $(PIP) "$$requirement" || echo "$$requirement did not install; it needs a C compiler and R's headers."; fi

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs r
	$(BIN)/python docs/build.py

record: r
	$(BIN)/python -m r_compat --record tests/data/r_answers.json.gz

check-compile: $(VENV)/.core
	$(BIN)/python .ci/check-compile.py

check-install: $(VENV)/.core
	PYTHON=$(abspath $(BIN))/python .ci/check-install

# The lower bounds of pyproject.toml. Their wheels need Python 3.10 to 3.12,
# and the newest pyarrow does not import beside numpy 1.
.venv-oldest/.test: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet -e ".[test]" "pyarrow<22" \
		$$(grep '^dependencies' pyproject.toml | grep -oE '(polars|numpy|numba)>=[0-9.]+' | tr '>' '=')
	@touch $@

test-oldest: .venv-oldest/.test
	.venv-oldest/bin/pytest -n 2 --dist worksteal -m "not live_r" $(ONLY)

$(VENV)/.core: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) -e .
	@touch $@

$(VENV)/.%: $(VENV)/.core
	$(PIP) -e ".[$*]"
	@touch $@
