PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint

demo: $(VENV)/installed
	$(BIN)/streamfilt run samples/noisy.mp4 clean.mp4 -y
	@echo "Compare samples/noisy.mp4 with clean.mp4"

# Live streams run in real time, so no other test runs beside theirs.
test: MARKS = not slow
test-slow: MARKS = slow
test test-slow: $(VENV)/installed-dev
	$(if $(NO_LIVE),,$(BIN)/pytest -q -m "$(MARKS)" tests/live)
	$(BIN)/pytest -q -m "$(MARKS)" -n 2 --dist worksteal --ignore tests/live

lint: $(VENV)/installed-dev
	$(BIN)/ruff check . .ci/install-check
	$(BIN)/ruff format --check . .ci/install-check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	@touch $@ $(VENV)/installed
