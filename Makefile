PYTHON ?= python3
BIN := .venv/bin
PYTEST ?= $(BIN)/pytest

.PHONY: demo test test-slow lint

demo: .venv/installed
	$(BIN)/streamfilt run samples/noisy.mp4 clean.mp4 -y
	@echo "Compare samples/noisy.mp4 with clean.mp4"

# Live streams run in real time, so their tests get the machine to themselves.
test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: .venv/installed-dev
	$(PYTEST) -q -m "$(MARKS)" tests/live
	$(PYTEST) -q -m "$(MARKS)" -n 2 --dist loadfile --ignore tests/live

lint: .venv/installed-dev
	$(BIN)/ruff check . .ci/install-check
	$(BIN)/ruff format --check . .ci/install-check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ .venv/installed
