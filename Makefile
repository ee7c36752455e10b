# Each target sets up all that it needs; a fresh clone wants only Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

# Containers often set this. The tests start many processes, and each would compile the source anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs example-figure test test-long test-windows test-lowest real-neurons voltage mutate lint

demo: .venv/.user
	$(BIN)/bmiloop demo

# Write the references from the code, and build the manual. A broken link fails it.
docs: .venv/.dev
	PYTHONPATH=docs:tests $(BIN)/python -m generate
	$(BIN)/mkdocs build
	@echo 'Open build/site/index.html in a browser. To search it, run $(BIN)/mkdocs serve.'

# Draw the figure of the manual's worked example again, by running the Python on its page.
example-figure: .venv/.dev
	rm -rf build/example
	$(BIN)/bmiloop demo --headless --seed 1 --out build/example/S
	sed -n '/^```python/,/^```$$/p' docs/analysis/example.md | grep -v '^```' > build/example/example.py
	cd build/example && ../../$(BIN)/python example.py
	cp build/example/example.png docs/analysis/

# More workers than cores, because live sessions spend most of their time waiting. Only one more,
# because each must import every library.
test: .venv/.dev
	$(BIN)/pytest -n 3 --dist worksteal

test-long: .venv/.dev
	$(BIN)/pytest -n 3 -m long

# A Windows Python under Wine: the rig with no extras, and then the engine and the readers.
test-windows:
	PYTHON=$(PYTHON) tests/windows/under-wine -rs tests/windows tests/drivers/cerebus/test_live.py
	PYTHON=$(PYTHON) EXTRA=files tests/windows/under-wine -rs tests/engine tests/readers \
		--ignore tests/readers/test_cases.py # which needs the analyses too

# Every library that pyproject.toml names, at the lowest version that it allows. What those import is
# new, and warns that they are old.
test-lowest:
	$(PYTHON) -m venv --clear build/lowest
	build/lowest/bin/python -m pip install --quiet uv
	build/lowest/bin/uv pip install --quiet --python build/lowest --resolution lowest-direct \
		--editable '.[dev]'
	build/lowest/bin/pytest -n 4 --dist worksteal -W ignore::DeprecationWarning

# The table of docs/analysis/drift.md. For some rows only: make real-neurons ARGS='--only learned'
DATA ?= ../shared/data/monkey-two-step
real-neurons: .venv/.dev
	PYTHONPATH=benchmarks $(BIN)/python -m real_neurons '$(DATA)' $(ARGS)

# The accuracy in docs/rig/voltage.md, and the speed in docs/reference/performance.md.
# For one of them only: make voltage ARGS='--only speed'
voltage: .venv/.dev
	$(BIN)/python -m pip install --quiet --editable '.[benchmark]'
	PYTHONPATH=benchmarks $(BIN)/python -m sorting ../shared/data $(ARGS)

# It takes some minutes. To try some mutants only: make mutate MUTANTS=engine.gate
mutate: .venv/.dev
	PYTHONPATH=tests $(BIN)/pytest -p mutation.plugin -qs --tb=no --timeout=0 --mutants='$(MUTANTS)' \
		tests/engine tests/release/test_decisions.py tests/graph/hub tests/graph/test_virtual_*.py \
		tests/graph/test_supervision.py tests/graph/test_recorder.py tests/graph/test_sender.py

# mypy sees the outer folders only in the shape that they are installed in.
lint: .venv/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	rm -rf build/tree && mkdir -p build/tree
	cp -R bmiloop build/tree/ && cp -R drivers gui protocols sim build/tree/bmiloop/
	cd build/tree && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache --strict bmiloop

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "bmiloop needs Python 3.11 or later: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

.venv/.user: pyproject.toml | $(BIN)/python
	@echo 'Installing into .venv, which takes a minute or two.'
	$(BIN)/python -m pip install --quiet --editable '.[all]'
	touch $@

.venv/.dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@ .venv/.user
