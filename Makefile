PYTHON ?= python3
BIN := .venv/bin
PACKAGES := estimators drivers calibration sims testbed

.PHONY: demo test lint bench libiio libraries clean

demo: .venv/installed libiio  ## Sound an emulated bench through the real drivers
	$(BIN)/irs-testbed run --out demo.h5 --force

test: .venv/installed-dev libraries  ## Run the tests
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/installed-dev  ## Check style, types and import rules
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports

bench: .venv/installed-dev libraries  ## Measure speed and memory; ONLY=figures measures accuracy and robustness
	$(BIN)/python -m compileall -q $(PACKAGES)
	$(BIN)/pytest -s --timeout 0 tests/benchmarks/$(or $(ONLY),speed)

libiio:
	@PYTHON=$(PYTHON) sh .ci/install-libraries libiio

libraries:
	@PYTHON=$(PYTHON) sh .ci/install-libraries libiio soapysdr

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	$(BIN)/python -m compileall -q $(PACKAGES)
	touch $@ .venv/installed

clean:
	rm -rf .venv .mypy_cache .ruff_cache .pytest_cache .import_linter_cache .hypothesis
