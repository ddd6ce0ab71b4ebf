# Each target makes the virtual environment that it needs.
PYTHON ?= python3
EXAMPLES := .venv-examples/bin
DOCS := .venv-docs/bin
TEST := .venv-test/bin

.PHONY: example examples docs test lint benchmarks fuzz

example: .venv-examples/ready
	mkdir -p build
	$(EXAMPLES)/python docs/examples/losses.py build/losses.png

# Only rolling.py needs arch, and only grid.py xarray and Dask, so the examples extra leaves them out.
examples: .venv-examples/ready
	$(EXAMPLES)/python -m pip install --quiet arch distributed xarray
	mkdir -p build
	set -e; for script in docs/examples/*.py; do \
		$(EXAMPLES)/python $$script build/$$(basename $$script .py).png; done

# The site opens at build/docs/index.html.
docs: .venv-docs/ready
	rm -rf build/docs build/docs-source
	$(DOCS)/python docs/site/sources.py build/docs-source
	$(DOCS)/python -m sphinx --quiet --fail-on-warning -c docs/site build/docs-source build/docs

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

fuzz: .venv-fuzz/ready
	.venv-fuzz/bin/python -m benchmarks.fuzz

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
