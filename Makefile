# `make run` and `make test` each set up all that they need: the virtual environment, the dependencies and ngspice.
PYTHON ?= python3
DESIGN ?= table1
VENV := .venv
BIN := $(VENV)/bin
# Python compiles and keeps the modules that are used, which is much quicker than pip compiling them all.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE
PYTEST := PATH="$(abspath $(BIN)):$$PATH" OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile --no-loadscope-reorder -q -rsfE

.PHONY: run test test-slow test-second-ngspice test-oldest benchmark ngspice

run: $(VENV)/.run ngspice
	$(BIN)/circgen run "$(DESIGN)"

test: $(VENV)/.test ngspice
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(PYTEST) -m "not slow"

test-slow: $(VENV)/.test ngspice
	$(PYTEST) -m slow

# The engines again, and the decks in the plain command, on the ngspice of Debian 12's backports.
test-second-ngspice: $(VENV)/.test ngspice
	library=$$(sh scripts/install_second_ngspice.sh $(VENV)/second-ngspice) && \
		NGSPICE_LIBRARY_PATH=$$library EXPECTED_NGSPICE=46 $(PYTEST) -m "not slow" \
		tests/engines tests/ngspice tests/spice --ignore tests/engines/pss --ignore tests/engines/test_plain_deck.py
	second=$(abspath $(VENV))/second-ngspice/usr && \
		NGSPICE_COMMAND=$$second/bin/ngspice NGSPICE_COMMAND_SCRIPTS=$$second/share/ngspice/scripts \
		$(PYTEST) tests/engines/test_plain_deck.py

# Most tests again, in an environment of their own, on the oldest version of each library that pyproject.toml allows.
test-oldest: $(VENV)/.oldest ngspice
	$(subst $(BIN),$(VENV)/oldest/bin,$(PYTEST)) -m "not slow" -W ignore::DeprecationWarning \
		--ignore tests/check --ignore tests/engines/transient --ignore tests/ngspice --ignore tests/spice \
		--ignore tests/study --ignore tests/cli/test_synthesis_commands.py --ignore tests/engines/test_plain_deck.py

benchmark: $(VENV)/.benchmark ngspice
	for script in transient_sweep pss_against_vacask noise_against_vacask pss_scaling pss_long_line switches_against_vacask large_tone monte_carlo design tune \
			reading transient_accuracy oscillation design_confirmed floor_plans copper bring_up stated_errors verdicts; do \
		$(BIN)/python benchmarks/$$script.py || exit 1; \
	done

ngspice: | $(BIN)/python
	@sh scripts/install_ngspice.sh $(VENV)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "circgen needs Python 3.11 or newer: make PYTHON=python3.11")'
	@$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); echo "On Debian or Ubuntu, run: sudo apt-get install python3-venv"; exit 1; }

$(VENV)/.run: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(VENV)/.oldest: pyproject.toml | $(BIN)/python
	$(BIN)/python -m venv --clear $(VENV)/oldest
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml >$(VENV)/oldest/versions.txt
	$(subst $(BIN),$(VENV)/oldest/bin,$(INSTALL)) ".[test]" --constraint $(VENV)/oldest/versions.txt
	@touch $@

$(VENV)/.test $(VENV)/.benchmark: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	@touch $@ $(VENV)/.run
