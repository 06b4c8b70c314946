PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)

KERNELS := $(wildcard hpcrate/kernels/*.pyx hpcrate/kernels/cpp/*)
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: demo install test lint bench clean

demo: install
	$(BIN)/mpirun -n 2 $(BIN)/hpcrate run --overwrite

install: $(VENV)/.built

test: $(VENV)/.tools
	$(BIN)/python -m pytest -q
	$(BIN)/mpirun -n 3 $(BIN)/python -m pytest -q --only-mpi -p no:cacheprovider tests/parallel

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint hpcrate/kernels/*.pyx
	$(BIN)/mypy

bench: $(VENV)/.tools
	$(BIN)/python benchmarks/search.py
	$(BIN)/python benchmarks/estimators.py
	$(BIN)/python benchmarks/reading.py
	$(BIN)/python benchmarks/maps.py

clean:
	rm -rf $(VENV) build *.egg-info hpcrate/kernels/*.so

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(PIP) -e '.[mpich]'
	@touch $@

$(VENV)/.tools: pyproject.toml | $(VENV)/.built
	$(PIP) $$($(BIN)/python -c "import tomllib; \
	    extras = tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']; \
	    print(*extras['test'], *extras['lint'], *extras['bench'])")
	@touch $@
