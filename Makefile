PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/installed

.PHONY: report test test-slow test-lowest lint bench bench-release coverage mutants baseline reports docs tutorials scores

report: $(READY)
	$(BIN)/spinbench run quick

test: $(READY)
	$(BIN)/pytest --numprocesses 2 --dist worksteal

test-slow: $(READY)
	$(BIN)/pytest -m slow --numprocesses 2 --dist worksteal

# The same tests, with the oldest release of each dependency that pyproject.toml allows.
test-lowest: $(READY)
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python $(VENV)-lowest
	$(BIN)/uv pip install --quiet --python $(VENV)-lowest --resolution lowest-direct --editable '.[dev,cluster]'
	$(VENV)-lowest/bin/pytest --numprocesses 2 --dist worksteal

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/pytest tests/benchmarks/test_*.py --benchmark-columns=min,rounds

# Whole commands, beside a release that is installed from git into a second environment.
RELEASE ?= e4c2952
bench-release: $(READY)
	$(PYTHON) -m venv --clear build/release
	build/release/bin/python -m pip install --quiet "git+file://$(CURDIR)@$(RELEASE)"
	$(BIN)/python tests/benchmarks/beside_release.py build/release/bin/spinbench

coverage: $(READY)
	$(BIN)/python tests/mutants/branches.py

mutants: $(READY)
	$(BIN)/python tests/mutants/run.py

baseline: $(READY)
	$(BIN)/spinbench check --update --baseline spinbench/suites/regression.baseline.json

reports: $(READY)
	$(BIN)/spinbench run paper
	$(BIN)/spinbench run atlas
	$(BIN)/python docs/tools/scores.py

scores: $(READY)
	$(BIN)/python docs/tools/scores.py

tutorials: $(READY)
	$(BIN)/python docs/tools/refresh.py

docs: $(READY)-docs
	$(BIN)/python docs/tools/build_site.py

$(READY)-docs: $(READY)
	$(BIN)/python -m pip install --quiet --editable '.[docs]'
	touch $@

$(READY): pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "spinbench needs Python 3.11 or newer: make PYTHON=/path/to/python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@
