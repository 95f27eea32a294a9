# Every target sets up what it needs in .venv. All that it asks of the machine is Python 3.11 or newer.
PYTHON ?= python3
NOTEBOOKS ?= $(shell find nbs -name '*.ipynb' -not -path '*/.*' | sort)
export PATH := $(CURDIR)/.venv/bin:$(PATH)
# pip is told not to compile the hundreds of modules that nobody imports, so Python must keep those that it does.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo lab test lint pytest export outputs docs bench bench-earlier bench-large

demo: .venv/.package
	.venv/bin/btclust demo --out btclust-demo

# In a container the user is often root. The server still listens on localhost alone, and wants its token.
lab: .venv/.lab
	.venv/bin/jupyter lab --allow-root --ServerApp.root_dir=. nbs/guide/01_start.ipynb

test: .venv/.dev
	$(MAKE) --no-print-directory -j2 lint pytest

lint: .venv/.dev
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

# One worker more than two cores, since many tests wait for a process to start.
pytest: .venv/.dev
	.venv/bin/pytest -n 3 --dist worksteal

export: .venv/.dev
	.venv/bin/ruff format -q .
	.venv/bin/nbdev-export
	.venv/bin/python .ci/readme.py

outputs: export
	find btclust -name '*.nb[ic]' -delete
	for notebook in $(NOTEBOOKS); do .venv/bin/nbdev-test --save --n-workers 0 $$notebook || exit 1; done
	.venv/bin/python .ci/tidy.py $(NOTEBOOKS)
	.venv/bin/nbdev-clean
	.venv/bin/python .ci/readme.py

docs:
	$(PYTHON) .ci/site/build.py

bench: .venv/.dev
	find btclust -name '*.nb[ic]' -delete
	.venv/bin/python benchmarks/speed.py $(CASES)

bench-earlier: .venv/.dev
	.venv/bin/python benchmarks/earlier.py $(CASES)

bench-large: .venv/.dev
	.venv/bin/python benchmarks/large.py $(CASES)

.venv/bin/python:
	$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("btclust needs Python 3.11 or newer: set PYTHON")'
	$(PYTHON) -m venv .venv

.venv/.package: settings.ini | .venv/bin/python
	.venv/bin/python -m pip install -q -e .
	touch $@

.venv/.dev: settings.ini | .venv/bin/python
	.venv/bin/python -m pip install -q --no-compile -e '.[dev,experiments,dask,parquet,excel,rdf]'
	touch $@

.venv/.lab: .venv/.dev
	.venv/bin/python -m pip install -q -e '.[lab]'
	touch $@
