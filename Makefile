PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-slow lint benchmarks docs

demo: .venv/installed
	$(BIN)/flightsw sil inspection --set loop.rate_hz=0.5 --out runs/demo --overwrite

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 -m "not slow"

test-slow: .venv/installed-test .venv/installed-yamcs
	$(BIN)/pytest -q -n 2 -m slow

lint: .venv/installed-test .venv/installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-test
	$(BIN)/python -m benchmarks

docs: .venv/installed
	$(BIN)/python -m hil.files.reference > docs/config.md
	$(BIN)/python -m hil.files.event_reference > docs/events.md

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
