# The Python that creates .venv, and further arguments for demo, the tests and bench.
PYTHON ?= python3
ARGS ?=
SYSTEMS ?= floors ubuntu-22.04 ubuntu-24.04

BIN := .venv/bin
SHARE := .venv/share/stl_planner
PACKAGING := pyproject.toml setup.py package.xml CMakeLists.txt $(wildcard launch action action/* cmake/* msg msg/* scripts/* srv srv/*)
MESSAGES := stl_planner/msg/__init__.py

export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
# .venv has its own ROS, which must not mix with a sourced one or with another environment's.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE
ifdef ROS_DISTRO
unexport AMENT_PREFIX_PATH LD_LIBRARY_PATH PYTHONPATH RMW_IMPLEMENTATION
endif

.PHONY: demo test test-slow test-systems lint bench setup

demo: setup
	$(BIN)/stl-planner demo $(or $(ARGS),busy-delivery --plot demo.gif)

test: setup
	$(BIN)/pytest -n 2 --dist loadgroup $(ARGS)

test-slow: setup
	$(BIN)/pytest -m slow $(ARGS)

test-systems:
	for system in $(SYSTEMS); do .ci/systems $$system $(ARGS) || exit; done

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/bench.stamp
	$(BIN)/python -m benchmarks $(ARGS)

setup: .venv/setup.stamp

.venv/setup.stamp: EXTRAS := ros,dev
.venv/bench.stamp: EXTRAS := ros,dev,bench
# The links let `ros2 launch` find the checkout's own files. It does not look into a linked folder.
.venv/setup.stamp .venv/bench.stamp: $(PACKAGING) $(MESSAGES)
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --editable '.[$(EXTRAS)]'
	rm -rf $(SHARE)/config $(SHARE)/launch
	mkdir -p $(SHARE)/launch
	ln -s ../../../config $(SHARE)
	ln -s $(addprefix ../../../../,$(wildcard launch/*.py)) $(SHARE)/launch
	touch .venv/setup.stamp $@

# The install writes this file. Naming it makes set-up run again when it has been cleaned away.
$(MESSAGES):
