PYTHON ?= python3

# These run on the lowest versions and on the newest Python. Together they use every run-time
# dependency, and they need only the `test` extra.
QUICK_TESTS = \
	tests/cli \
	tests/core/test_patches.py \
	tests/core/test_robustness.py \
	tests/core/test_same_events.py::test_a_script_does_the_same_as_in_simpy \
	tests/estimators/test_methods.py \
	tests/execution/test_dask.py \
	tests/execution/test_fingerprint.py \
	tests/execution/test_shipping.py \
	tests/exploring/test_response_surface.py \
	tests/fitting/test_timestamps.py \
	tests/modeling \
	tests/operations/test_trace.py \
	tests/operations/test_untidy_models.py \
	tests/network/test_behaviour.py \
	tests/promises \
	tests/reporting \
	tests/tables \
	tests/test_warnings.py

# To save time, pip compiles nothing, and Python keeps the bytecode of what the tests import.
QUICK_INSTALL = -m pip install --quiet --no-compile --editable ".[test]"
QUICK_RUN = -m pytest -q -n auto $(QUICK_TESTS)
test-lowest test-newest: export PYTHONDONTWRITEBYTECODE =

CORE = $(wildcard desim/modeling/compiled/*.pyx desim/modeling/compiled/*.pxi)
# An editable install compiles the core, so it is done again when the core's source changes.
BUILD = pyproject.toml hatch_build.py $(CORE)
# The environments and the tests of installing share one build for each version of Python.
export DESIM_BUILD_CACHE ?= $(CURDIR)/build/core

.PHONY: demo test test-lowest test-newest lint docs

demo: .venv-demo/installed
	.venv-demo/bin/desim steady-state models/bank.py:bank --output counter.wait --relative 5%

test: .venv/installed
	.venv/bin/python -m pytest -q -n auto

test-lowest: .venv-lowest/installed
	.venv-lowest/bin/python $(QUICK_RUN)

test-newest:
	@set -e; found=$$($(PYTHON) .ci/newest_python.py); \
	if [ -z "$$found" ]; then \
		echo "No Python newer than $$($(PYTHON) -V) is on PATH or in pyenv, so none was tested."; \
	else \
		version=$${found%% *}; python=$${found#* }; \
		echo "Testing on Python $$version, from $$python"; \
		$(MAKE) --no-print-directory .venv-newest/installed-$$version NEWEST="$$python"; \
		.venv-newest/bin/python $(QUICK_RUN); \
	fi

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	PATH=".venv/bin:$$PATH" cython-lint $(CORE)
	.venv/bin/mypy

docs: .venv/installed
	.venv/bin/mkdocs build --strict

.venv-demo/installed: $(BUILD)
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/python -m pip install --quiet --editable .
	touch $@

.venv/installed: $(BUILD)
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable ".[dev]"
	touch $@

.venv-lowest/installed: $(BUILD) .ci/lowest_versions.py
	$(PYTHON) -m venv --clear .venv-lowest
	$(PYTHON) .ci/lowest_versions.py > .venv-lowest/constraints.txt
	.venv-lowest/bin/python $(QUICK_INSTALL) --constraint .venv-lowest/constraints.txt
	touch $@

.venv-newest/installed-%: $(BUILD)
	"$(NEWEST)" -m venv --clear .venv-newest
	.venv-newest/bin/python $(QUICK_INSTALL)
	touch $@
