# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: demo install console test kernels lint bench clean

demo: .venv/.installed
	$(BIN)/autotuner demo

install: .venv/.installed
	@echo "Now: source $(BIN)/activate"

console: .venv/.installed
	$(BIN)/autotuner demo --serve

bench: .venv/.installed
	$(BIN)/autotuner bench --report bench.html

# Tests in real time go after the rest, and those that judge timing go last and alone.
PUNCTUAL := tests/cli/test_tune.py::test_the_plc_ends_in_automatic_with_good_gains tests/drivers tests/sim
test: kernels
	$(BIN)/pytest -q -n auto --dist worksteal -m "not wire"
	$(BIN)/pytest -q -m wire -n 2 --dist worksteal $(addprefix --deselect=,$(PUNCTUAL))
	$(BIN)/pytest -q -m wire $(PUNCTUAL)

# Once, before the tests' processes would each do it.
kernels: .venv/.developing
	$(BIN)/python -c "from autotuner.runs.workers import warm_up; warm_up(); warm_up(coupled=True)"

lint: .venv/.developing
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf .venv build dist *.egg-info

.venv/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: make PYTHON=python3.11')"
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	@echo "Installing into .venv. This takes a few minutes, once."
	@$(INSTALL) -e .
	touch $@

.venv/.developing: .venv/.installed
	$(INSTALL) -e ".[test,lint]"
	touch $@
