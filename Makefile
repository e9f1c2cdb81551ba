PYTHON ?= python3
BIN := .venv/bin
# uv installs in seconds what takes pip minutes.
INSTALL := $(BIN)/uv pip install --quiet --python $(BIN)/python --constraints constraints.txt

.PHONY: demo test lint bench model pins clean

demo: .venv/.core
	$(BIN)/advisor demo $(ARGS)

# The tests start hundreds of processes. With no bytecode kept, each would compile every library anew.
test: .venv/.dev
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/.dev node_modules/.installed tests/interop/node_modules/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/python .ci/check_scripts.py

# Installs what the modules under benchmarks/ need.
bench: .venv/.dev
	$(INSTALL) --editable '.[bench]'

model: .venv/.dev
	work=$$(mktemp -d) && trap 'rm -r "$$work"' EXIT \
	&& $(BIN)/advisor-sim --design "$$work/design.csv" \
	&& $(BIN)/advisor train config/reformer.toml "$$work/design.csv" --out "$$work/reformer.onnx" \
	&& $(BIN)/python -m simulator.boiler > config/boiler.csv \
	&& $(BIN)/advisor train config/boiler.toml config/boiler.csv --out "$$work/boiler.onnx" \
	&& cp "$$work/reformer.onnx" "$$work/boiler.onnx" config/

pins: $(BIN)/uv
	$(BIN)/uv pip compile pyproject.toml --all-extras --universal --python-version 3.11 \
		--quiet --no-header --no-annotate --output-file constraints.txt

clean:
	rm -rf .venv build dist node_modules tests/interop/node_modules

$(BIN)/uv:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet uv

.venv/.core: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --compile-bytecode --editable .
	touch $@

.venv/.dev: pyproject.toml constraints.txt | $(BIN)/uv
	$(INSTALL) --editable '.[dev]'
	touch $@

# Only `lint` needs Node.js.
node_modules/.installed: package.json
tests/interop/node_modules/.installed: tests/interop/package.json
node_modules/.installed tests/interop/node_modules/.installed:
	npm install --prefix $(dir $(@D)) --no-package-lock --no-audit --no-fund --loglevel=error
	touch $@
