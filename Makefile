# Each target makes the virtual environment that it needs.
PYTHON ?= python3
EXAMPLES := .venv-examples/bin
TEST := .venv-test/bin

.PHONY: example examples test lint benchmarks

example: .venv-examples/ready
	mkdir -p build
	$(EXAMPLES)/python docs/examples/losses.py build/losses.png

examples: example
	$(EXAMPLES)/python docs/examples/returns.py build/returns.png
	$(EXAMPLES)/python docs/examples/kernels.py
	$(EXAMPLES)/python docs/examples/compare.py
	$(EXAMPLES)/python docs/examples/layer.py
	$(EXAMPLES)/python docs/examples/rainfall.py
	$(EXAMPLES)/python docs/examples/surge.py build/surge.png

test: .venv-test/ready
	$(TEST)/python -m pytest -q -n auto --dist worksteal

lint: .venv-test/ready
	$(TEST)/ruff check .
	$(TEST)/ruff format --check .
	$(TEST)/mypy

# make benchmarks RUN="league 1000" runs one module, or one section of it.
RUN ?= speed
benchmarks: .venv-test/ready
	$(TEST)/python -m benchmarks.$(RUN)

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
