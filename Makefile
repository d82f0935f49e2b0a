PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable

.PHONY: demo test compiled lint model constraints wheels lowest

demo: .venv/product
	$(BIN)/gridshed demo

# The tests start many processes, so bytecode is kept even where the environment says otherwise.
test: .venv/tools
	$(MAKE) --jobs 2 lint compiled
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses 3 --dist loadfile --no-loadscope-reorder

# Or each of the first tests would compile the simulator for itself.
compiled: .venv/tools
	$(BIN)/gridshed simulate ieee39 --until 1 --out build/still.csv >/dev/null

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Rebuilds the shipped model.
model: .venv/product
	$(BIN)/gridshed dataset config/ieee39/scheme.yaml -n 1000 --seed 1 --out build/ieee39.csv
	$(BIN)/gridshed train build/ieee39.csv --seed 1 --out config/ieee39/model.json --report build/ieee39.html

# Pins whatever pyproject.toml asks for that is not pinned yet.
constraints: .venv/tools
	$(BIN)/uv pip compile pyproject.toml --all-extras --no-header --no-annotate --quiet -o constraints.txt

# Fails unless every dependency of the product, as pinned, has a wheel for 64-bit ARM Linux.
wheels: .venv/tools
	$(BIN)/uv pip compile pyproject.toml --constraint constraints.txt --only-binary :all: \
		--python-platform aarch64-manylinux_2_28 --python-version 3.11 --quiet >/dev/null

# Runs the demo on the lowest versions that pyproject.toml allows.
lowest: .venv/tools
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install --quiet --python build/lowest --resolution lowest-direct --editable .
	build/lowest/bin/gridshed demo --headless --plot build/lowest/demo.png

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/tools: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $@ .venv/product
