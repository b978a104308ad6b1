# Needs only Python 3.11+ and make. It fetches uv if that is missing, and builds the environment in .venv.
PYTHON ?= python3
UV := $(shell command -v uv 2>/dev/null || echo .tools/bin/uv)
BIN := .venv/bin
# A file stays on one worker, as its tests share fixtures. Without bytecode each worker would compile the tests.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --numprocesses logical --maxprocesses 4 --dist loadfile

.PHONY: demo serve test test-slow test-scaled bench chaos soak lint install

demo: install
	@$(BIN)/sluicegate demo

serve: install
	@$(BIN)/sluicegate serve

test: $(UV)
	@$(UV) sync --locked --all-extras
	$(PYTEST) -m "not slow"

# The tests that start another program, such as Chromium or a server, or sweep every page or operation.
test-slow: $(UV)
	@$(UV) sync --locked --all-extras
	$(PYTEST) -m slow

# Both of those on throwaway PostgreSQL and Redis servers, without the parts that use no store.
test-scaled: $(UV)
	@$(UV) sync --locked --all-extras
	TEST_STORE=postgresql $(PYTEST) -m store

bench: $(UV) .tools/litellm/bin/litellm
	@$(UV) sync --locked --all-extras
	$(BIN)/python -m benchmarks.gateways --litellm .tools/litellm/bin/litellm

# For example: make chaos ARGS="--seeds 1-20"
chaos soak: $(UV)
	@$(UV) sync --locked --all-extras
	$(BIN)/python -m benchmarks.$@ $(ARGS)

.tools/litellm/bin/litellm: | $(UV)
	$(UV) venv --quiet --allow-existing .tools/litellm
	$(UV) pip install --quiet --compile-bytecode --python .tools/litellm "litellm[proxy]"

lint: $(UV)
	@$(UV) sync --locked --all-extras
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	SLUICEGATE_DATA_DIR=.tools/lint $(BIN)/mypy
	$(BIN)/lint-imports

install: $(UV)
	@$(UV) sync --locked --inexact --no-dev --extra local

# Some systems ship Python without venv's pip, and others without pip.
.tools/bin/uv:
	@echo "Fetching uv into .tools"
	@{ $(PYTHON) -m venv .tools && .tools/bin/python -m pip install --quiet uv; } \
		|| $(PYTHON) -m pip install --quiet --upgrade --target .tools uv
