PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-postgresql lint bench mutants

run: .venv/.runtime
	$(BIN)/python manage.py serve $(ARGS)

test: .venv/.dev
	$(BIN)/pytest $(ARGS)

test-postgresql: .venv/.dev
	$(BIN)/python -m tests.support.postgres $(BIN)/pytest $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

mutants: .venv/.dev
	$(BIN)/python -m pytest -q -p tests.mutation $(ARGS)

bench: .venv/.dev
	$(BIN)/python -m pip install --quiet --group bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

.venv/.runtime: requirements.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Roomkey needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet 'pip>=25.1' -r requirements.txt
	@touch $@

# Node is optional: it runs the vendors' JavaScript SDKs, and tests skip without them.
.venv/.dev: .venv/.runtime pyproject.toml tests/js/package.json
	$(BIN)/python -m pip install --quiet --group dev
	if command -v npm >/dev/null; then npm install --prefix tests/js --silent --no-package-lock; fi
	@touch $@
