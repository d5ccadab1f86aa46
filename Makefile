PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(dir $(wildcard plugins/*/pyproject.toml))
FLOORS := $(VENV)-floors
CORE_TESTS := tests/core tests/model tests/test_estimator.py tests/test_river.py tests/test_snapshot.py
WORKERS ?= 2
# Installed without its dependencies, among which is torch. The extra test-topics has what it needs.
BERTOPIC := bertopic>=0.17.4,<0.18

.PHONY: demo quick test floors lint bench bench-all quality ablate soak kafka kafka-demo clean

demo: $(VENV)/.core
	$(BIN)/streamgc demo

quick: $(VENV)/.test
	$(BIN)/python -m pytest -n $(WORKERS) -m 'not slow' --ignore tests/kafka --ignore tests/distributed

# Kernels and bytecode come first, or each process that a test starts might compile its own.
# There is one more worker, since those with a broker mostly wait.
test: $(VENV)/.test
	$(BIN)/python -m compileall -q streamgc
	$(BIN)/streamgc compile
	$(BIN)/python -m pytest -n $$(($(WORKERS) + 1))

floors: $(FLOORS)/.test
	$(FLOORS)/bin/python -m pytest $(CORE_TESTS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# DATA is a folder of real sets, and IN_TIME_ORDER=a,b names those not to shuffle.
# ONLY='learn news_t' runs just the workloads that have those words.
# A missed target fails the run, but only once every table is printed.
bench: $(VENV)/.bench $(if $(DATA),$(VENV)/.bench-texts)
	status=0; \
	$(BIN)/python -m benchmarks.workloads $(ONLY) $(if $(DATA),--data '$(DATA)') \
		$(if $(IN_TIME_ORDER),--in-time-order $(IN_TIME_ORDER)) || status=1; \
	$(if $(ONLY),,$(BIN)/python -m benchmarks.interfaces $(if $(DATA),--data '$(DATA)') || status=1;) \
	for part in $(if $(ONLY),,speed fleet memory losses); do \
		$(BIN)/python -m benchmarks.$$part || status=1; \
	done; \
	exit $$status

bench-all: bench
	$(BIN)/python -m benchmarks.survey
	$(BIN)/python -m benchmarks.explanations
	$(BIN)/python -m benchmarks.files
	$(BIN)/python -m benchmarks.fit
	$(BIN)/python -m benchmarks.kafka
	$(BIN)/python -m benchmarks.dashboard
	$(BIN)/python -m benchmarks.shards

# DATA and IN_TIME_ORDER are as above. MODELS=streamgc runs just our own columns.
# ONLY=battery, ONLY=streams or ONLY=scores prints just those tables.
quality: $(VENV)/.bench $(if $(DATA),$(VENV)/.bench-texts)
	$(BIN)/python -m benchmarks.quality $(if $(DATA),'$(DATA)') \
		$(if $(IN_TIME_ORDER),--in-time-order $(IN_TIME_ORDER)) $(if $(MODELS),--models $(MODELS)) \
		$(if $(ONLY),--tables $(ONLY))

# DATA adds its shapes, pendigits and texts to the panel.
# ONLY=radii halves and doubles just the constants that have that word.
ablate: $(VENV)/.bench $(if $(DATA),$(VENV)/.bench-texts)
	$(BIN)/python -m benchmarks.ablate $(ONLY) $(if $(DATA),--data '$(DATA)')

# FAULTS=20 runs a short one.
soak: $(VENV)/.test
	$(BIN)/python -m tests.kafka.soak $(if $(FAULTS),--faults $(FAULTS))

kafka: $(VENV)/.core
	$(BIN)/python -m broker

kafka-demo: $(VENV)/.core
	$(BIN)/python -m examples.kafka_demo

clean:
	rm -rf $(VENV) $(FLOORS) build dist

$(VENV)/.core: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamgc needs Python 3.11 or later; set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.test: $(VENV)/.core $(addsuffix pyproject.toml,$(PLUGINS))
	$(BIN)/pip install --quiet --editable '.[test,lint]' $(addprefix --editable ,$(PLUGINS))
	$(BIN)/pip install --quiet --no-deps '$(BERTOPIC)'
	touch $@

$(VENV)/.bench: $(VENV)/.test
	$(BIN)/pip install --quiet --editable '.[bench]'
	touch $@

$(VENV)/.bench-texts: $(VENV)/.bench
	$(BIN)/pip install --quiet --editable '.[bench-texts]'
	touch $@

$(FLOORS)/.test: pyproject.toml .ci/floors.py
	$(PYTHON) -m venv --clear $(FLOORS)
	$(FLOORS)/bin/python .ci/floors.py > $(FLOORS)/floors.txt
	$(FLOORS)/bin/pip install --quiet --constraint $(FLOORS)/floors.txt --editable '.[test-core]'
	touch $@
