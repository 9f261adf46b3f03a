# Needs only make and Python 3.11+. To choose the Python: make demo PYTHON=python3.12
PYTHON ?= python3
BIN = .venv/bin
# Each of pytest's workers has one core, so threads in the linear algebra only get in the way.
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo test quick lint docs benchmarks

demo: .venv/installed
	@$(BIN)/sellby solve example1
	@echo
	@$(BIN)/sellby solve example2
	@echo
	@echo "Next: source $(BIN)/activate, then sellby --help"

test: .venv/installed-test
	$(PYTEST)

quick: .venv/installed-test
	$(PYTEST) -m "not slow"

lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-docs
	$(BIN)/mkdocs build
	@echo "Open site/index.html"

benchmarks: .venv/installed-test
	for name in startup throughput audit additions shop sensitivity million agreement kinks stock proof boxes hard_proofs blocks portfolio fit series advice clear daily_exact daily_rule order; do \
		$(BIN)/python benchmarks/$$name.py || exit; \
	done

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("sellby needs Python 3.11+")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# This extra includes all the others.
.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@ .venv/installed .venv/installed-test .venv/installed-docs

.venv/installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	@touch $@
