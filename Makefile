PYTHON ?= python3
BIN := .venv/bin
DEMO_BIN := .venv-demo/bin

.PHONY: demo test lint bench

demo: $(DEMO_BIN)/.installed
	$(DEMO_BIN)/streamer demo $(ARGS)

test: $(BIN)/.installed
	$(BIN)/pytest -n 2 --dist loadfile $(ARGS)

lint: $(BIN)/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(BIN)/.installed
	$(BIN)/python tests/benchmarks $(ARGS)

# The demo has an environment of its own, without the test tools, so that it starts sooner.
$(DEMO_BIN)/.installed: pyproject.toml
	$(PYTHON) -m venv .venv-demo
	$(DEMO_BIN)/pip install --quiet --no-compile --editable .
	touch $@

$(BIN)/.installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@
