# Each target sets up what it needs, in .venv. Only Python 3.11 or later has to be there.

PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
INSTALL = $(BIN)/python -m pip install --quiet

# The tests start many Python processes, which are twice as slow without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-ros mutate lint docs release test-oldest benchmark pictures

demo: $(VENV)/.base
	cd example_suts/python_aeb && $(BIN)/pytest --scenario-protocol=demo.toml \
		--scenario-sut=radar-camera --scenario-sut=camera-only --scenario-html="$(CURDIR)/build/demo.html"

test: $(VENV)/.dev
	$(BIN)/pytest -n auto --dist=worksteal -rs

# With the tests and parameters that are marked as thorough.
test-all:
	ALL_TESTS=1 $(MAKE) test

mutate: $(VENV)/.dev
	$(INSTALL) 'cosmic-ray>=8.4'
	$(BIN)/python scripts/mutate.py

# DDS looks for its peers by multicast, so this gets a network that has nothing but loopback.
test-ros: $(VENV)/.dev .venv-ros/.installed
	ROS_PYTHON=$(CURDIR)/.venv-ros/bin/python unshare --net --map-root-user \
		sh -c 'ip link set lo up && $(BIN)/pytest tests/hosting/ros2_bridge.py'

.venv-ros/.installed: example_suts/ros2_bridge/requirements.txt
	$(PYTHON) -m venv .venv-ros
	.venv-ros/bin/python -m pip install --quiet -r $<
	touch $@

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# A broken link or anchor is an error.
docs: $(VENV)/.dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/manual
	@echo "The manual: build/manual/index.html"

release: $(VENV)/.dev
	rm -rf dist
	$(BIN)/python -m build
	$(BIN)/python scripts/check_release.py dist

# The suite with every dependency at the lowest version that pyproject.toml allows.
test-oldest:
	PIP_CONSTRAINT=$(CURDIR)/tests/oldest-versions.txt $(MAKE) test VENV=.venv-oldest

benchmark: $(VENV)/.dev
	$(INSTALL) -r benchmarks/requirements.txt
	$(BIN)/python benchmarks/peers.py
	$(BIN)/python benchmarks/commands.py
	$(BIN)/python benchmarks/release.py
	$(BIN)/python benchmarks/native.py

pictures: $(VENV)/.dev
	$(BIN)/python scripts/pictures.py

$(VENV)/.base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.base
	$(INSTALL) --editable '.[dev,catalogue,dask,fmu,openscenario]'
	$(INSTALL) --editable '.[carla]' || echo "CARLA has no client for this Python; its tests will be skipped."
	touch $@
