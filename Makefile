PYTHON ?= python3
VENV ?= .venv
FOCALD_DATA ?= ../shared/data
TOOLS = $(FOCALD_DATA)/../tools
BIN := $(abspath $(VENV))/bin

.PHONY: demo test validate lint clean

demo: $(VENV)/demo.stamp
	$(BIN)/focald demo

# Tests start hundreds of processes. Where Python may not write bytecode, each would compile the source again.
test: lint
	$(BIN)/python -m compileall -q stations pipeline daemon
	$(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder -m "not accuracy" $(PYTEST_ARGS)

# The accuracy goals and the trials of awkward input, by the scripts that come with the reference data.
validate: $(VENV)/test.stamp
	status=0; \
	$(BIN)/python $(TOOLS)/goals.py find learn sources waveforms --focald $(BIN)/focald || status=1; \
	FOCALD_DATA=$(FOCALD_DATA) $(BIN)/python benchmarks/arrivals.py || status=1; \
	FOCALD_DATA=$(FOCALD_DATA) $(BIN)/python benchmarks/wrong_gains.py || status=1; \
	FOCALD_DATA=$(FOCALD_DATA) $(BIN)/pytest -m accuracy || status=1; \
	FOCALD=$(BIN)/focald $(BIN)/python $(TOOLS)/trials.py build/trials || status=1; \
	exit $$status

# mypy wants the three folders under the name that they install as.
lint: $(VENV)/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/types/focald
	for part in stations pipeline daemon; do ln -sfn ../../../$$part build/types/focald/$$part; done
	cd build/types && $(BIN)/mypy --config-file ../../pyproject.toml -p focald

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "focald needs Python 3.11: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.stamp: pyproject.toml constraints.txt | $(VENV)/pyvenv.cfg
	@echo "Installing focald and its $* dependencies into $(VENV) ..."
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	touch $@

clean:
	rm -rf $(VENV) build dist *.egg-info
