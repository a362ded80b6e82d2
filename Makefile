PYTHON ?= python3
BIN := .venv/bin
# Those that lean most on the dependencies, and need no optional library and no solver.
CORE_TESTS := $(addprefix tests/,acquisition algorithms/test_contract.py analysis archives definition models operators storage \
	study/test_mending.py adapters/cli/test_explaining.py adapters/simulator/test_coupling.py)
# No test in these depends on how long anything takes.
COMPUTING_TESTS := $(addprefix tests/,acquisition algorithms analysis archives core definition models operators problems)
NEED_EXTRAS := test_a_pandas_table or test_tables_and_reprs or against_the_first_release
# Starting Python takes seconds under Wine, so slow tests in which the system plays no part are left out.
SAME_ON_WINDOWS := test_check_suggests or test_check_says or test_check_shows_what_a_template or test_damage_anywhere \
	or test_blocks or test_meanings or test_rounding_faults or test_units.py or test_crash_codes \
	or test_the_search_forgets or test_another_algorithm_takes_over or test_a_false_alarm or taken_from_such_a_run \
	or (test_arrays and not (test_what_a_function_may_return or test_a_function_that_hangs))
WINDOWS_TESTS := $(addprefix tests/,rigs/test_windows.py study core storage adapters/simulator) \
	$(addprefix --ignore tests/,study/test_any_run.py core/test_by_name.py adapters/simulator/test_precision.py) \
	--ignore tests/adapters/simulator/test_real_dakota.py \
	--deselect tests/adapters/simulator/test_inputs.py::test_a_unit_that_changes_between_runs_and_drivers_keeps_the_ranking
AS_ROOT := $(if $(filter 0,$(shell id -u)),,sudo --preserve-env)

.PHONY: demo test test-slow test-computing test-others test-oldest test-xopt test-slurm test-gridengine test-windows lint docs

demo: .venv/installed
	$(BIN)/asktell run examples/welded_beam/study.toml

test: .venv/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal

test-slow: .venv/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal -m slow

test-computing: .venv/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal -m '' $(COMPUTING_TESTS)

test-others: .venv/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal -m '' $(addprefix --ignore ,$(COMPUTING_TESTS))

test-oldest: .venv-oldest/installed
	.venv-oldest/bin/python -m pytest -n auto --dist worksteal $(CORE_TESTS) tests/rigs/test_own_readers.py \
		-k 'not ($(NEED_EXTRAS))'

test-xopt: .venv-xopt/installed
	.venv-xopt/bin/python -m pytest tests/rigs/test_xopt.py

# Most of these tests wait for the queue, so many run at a time.
test-slurm: .venv/installed-test
	$(AS_ROOT) .ci/with-slurm $(BIN)/python -m pytest -n 8 -m 'not alone' tests/rigs/test_*slurm.py
	$(AS_ROOT) .ci/with-slurm $(BIN)/python -m pytest -m alone tests/rigs/test_slurm.py

test-gridengine: .venv/installed-test
	$(AS_ROOT) .ci/with-gridengine $(BIN)/python -m pytest tests/rigs/test_gridengine.py

test-windows: .venv-windows/python
	.venv-windows/python -m pytest -n 2 --dist worksteal --timeout 200 $(WINDOWS_TESTS) -m 'not posix and not slow' \
		-k 'not ($(NEED_EXTRAS) or $(SAME_ON_WINDOWS))'

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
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

# The libraries of the manual's own readers are here, since pyNastran needs NumPy 1.
.venv-oldest/installed: pyproject.toml
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/python -m pip install --quiet --editable . pytest pytest-xdist hypothesis $$($(PYTHON) .ci/oldest.py) \
		pyNastran meshio spicelib
	touch $@

.venv-windows/python: pyproject.toml .ci/windows-python .venv/installed
	PYTHON=$(BIN)/python .ci/windows-python .venv-windows

# One version of PyTorch is named so that a build for the CPU can be supplied.
.venv-xopt/installed: pyproject.toml
	$(PYTHON) -m venv .venv-xopt
	.venv-xopt/bin/python -m pip install --quiet --editable '.[gest]' pytest hypothesis torch==2.13.0 'xopt>=3.2'
	touch $@
