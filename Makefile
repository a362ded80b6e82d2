PYTHON ?= python3
BIN := .venv/bin
# Those that need no optional library and no solver.
CORE_TESTS := $(addprefix tests/,algorithms analysis archives core definition models operators storage study \
	adapters/cli adapters/simulator/test_coupling.py adapters/simulator/test_inputs.py adapters/simulator/test_reading.py)
NEED_EXTRAS := test_tables_and_reprs or test_predictions_match_scikit_learn or against_the_first_release

.PHONY: demo test test-oldest test-xopt lint docs

demo: .venv/installed
	$(BIN)/asktell run examples/welded_beam/study.toml

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto

test-oldest: .venv-oldest/installed
	.venv-oldest/bin/python -m pytest -n auto $(CORE_TESTS) -k 'not ($(NEED_EXTRAS))'

test-xopt: .venv-xopt/installed
	.venv-xopt/bin/python -m pytest tests/rigs/test_xopt.py

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-test
	$(BIN)/mkdocs build --strict

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-test: .venv/installed
	$(BIN)/python -m pip install --quiet --editable '.[test,lint,docs]'
	touch $@

.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable . pytest pytest-xdist hypothesis $$($(PYTHON) .ci/oldest.py)
	touch $@

# One version of PyTorch is named so that a build for the CPU can be supplied.
.venv-xopt/installed: pyproject.toml
	$(PYTHON) -m venv .venv-xopt
	.venv-xopt/bin/python -m pip install --quiet --editable '.[gest]' pytest hypothesis torch==2.13.0 'xopt>=3.2'
	touch $@
