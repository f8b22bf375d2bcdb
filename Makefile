PYTHON ?= python3
PORT ?= 9092
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable

.PHONY: setup demo test lint kafka faults bench

setup: .venv/.installed

.venv/.installed: pyproject.toml constraints.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) '.[test,lint]'
	$(BIN)/python -m compileall -q twin streams replay dashboards twinctl plant_twin
	touch $@

.venv/.peers: .venv/.installed
	$(INSTALL) '.[bench]'
	touch $@

demo: setup
	$(BIN)/twinctl demo

# Three processes suit two cores, since many tests wait on a server.
test: setup
	$(BIN)/pytest --numprocesses 3 --dist loadfile

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

kafka: setup
	$(BIN)/python -m tests.servers.kafka --port $(PORT)

faults: setup
	PLANT_TWIN_FAULTS=long $(BIN)/pytest --capture no tests/faults

# `make bench ONLY="day steps"` runs some of them.
bench: setup .venv/.peers
	$(BIN)/python -m benchmarks $(ONLY)
