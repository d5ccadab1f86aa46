PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(dir $(wildcard plugins/*/pyproject.toml))

.PHONY: demo test lint bench bench-all quality kafka kafka-demo clean

demo: $(VENV)/.core
	$(BIN)/streamgc demo

test: $(VENV)/.test
	$(BIN)/python -m pytest

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.memory
	$(BIN)/python -m benchmarks.losses

bench-all: bench
	$(BIN)/python -m benchmarks.survey
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.kafka
	$(BIN)/python -m benchmarks.shards

quality: $(VENV)/.bench
	$(BIN)/python -m benchmarks.quality

kafka: $(VENV)/.core
	$(BIN)/python -m broker

kafka-demo: $(VENV)/.core
	$(BIN)/python -m examples.kafka_demo

clean:
	rm -rf $(VENV) build dist

$(VENV)/.core: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamgc needs Python 3.11 or later; set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.core $(addsuffix pyproject.toml,$(PLUGINS))
	$(BIN)/pip install --quiet --editable '.[test,lint]' $(addprefix --editable ,$(PLUGINS))
	touch $@

$(VENV)/.bench: $(VENV)/.test
	$(BIN)/pip install --quiet --editable '.[bench]'
	touch $@
