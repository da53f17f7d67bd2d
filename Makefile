# Each target makes the virtual environment that it needs.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST := OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --dist loadfile

.PHONY: demo test test-all cross lint bench campaign invariance ordinary figures

demo: $(VENV)/.has-core
	$(BIN)/polyocp-compile examples/four_tank.py
	$(BIN)/python examples/closed_loop.py

test: $(VENV)/.has-dev
	$(PYTEST) -m "not slow"

test-all: test $(VENV)/ros
	$(PYTEST) -m slow

cross: $(VENV)/.has-dev $(VENV)/.has-zig
	$(BIN)/pytest tests/deployment/test_cross_builds.py

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.has-bench
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.real_plants
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.first_release
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.step_time
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.changing_matrices
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.nonlinear

campaign: $(VENV)/.has-core
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.campaign

invariance: $(VENV)/.has-dev
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.invariance

ordinary: $(VENV)/.has-core
	OMP_NUM_THREADS=1 $(BIN)/python -m benchmarks.ordinary_specs

figures: $(VENV)/.has-plot
	$(BIN)/python examples/paper_figures.py

$(BIN)/python:
	@$(PYTHON) .ci/prerequisites.py
	$(PYTHON) -m venv $(VENV)

# Apart, as ROS 2's wheels would restart every Python of the environment with their own libraries.
$(VENV)/ros: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-warn-script-location --ignore-installed --prefix $@ \
		ros-rclpy ros-std-msgs ros-rmw-fastrtps-cpp

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	@$(BIN)/python .ci/prerequisites.py
	$(BIN)/python -m pip install --quiet --editable ".$(if $(filter core,$*),,[$*])"
	touch $@
