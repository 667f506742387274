PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
# The tests start many processes; without cached bytecode each would compile everything anew.
unexport PYTHONDONTWRITEBYTECODE

TEST_TOOLS = curl=curl openssl=openssl mosquitto_sub=mosquitto-clients socat=socat \
	chromium=chromium softhsm2-util=softhsm2 tshark=tshark ip=iproute2 nft=nftables \
	unshare=util-linux pdftotext=poppler-utils git=git
BENCHMARKS = $(basename $(notdir $(shell grep -l '^if __name__' benchmarks/*.py)))

.PHONY: demo test lint soak bench schema openapi packages test-tools

demo: $(VENV)/.installed
	$(BIN)/smgw demo --once

test: $(VENV)/.installed-for-tests test-tools
	$(BIN)/pytest -q -n 4 --dist worksteal

lint: $(VENV)/.installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

soak: $(VENV)/.installed-for-tests
	KILL_ROUNDS=200 $(BIN)/pytest -q --timeout 0 tests/smgw/faults/test_kill.py

bench: $(VENV)/.installed-for-tests
	@scripts/need-tools mosquitto=mosquitto
	@for name in $(BENCHMARKS); do echo "== $$name"; $(BIN)/python -m benchmarks.$$name || exit; done

schema:
	$(BIN)/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. */schema/*.proto

openapi:
	$(BIN)/python -m scripts.openapi

packages: $(BIN)/pip
	PYTHON=$(abspath $(BIN))/python scripts/try-packages

# After the environment, which may need apt too.
test-tools: | $(BIN)/pip
	@scripts/need-tools $(TEST_TOOLS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"smgw needs Python 3.11 or later; name one, as in: make PYTHON=python3.11")'
	@PYTHON=$(PYTHON) scripts/need-tools venv=python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check --no-compile -e .
	@touch $@

$(VENV)/.installed-for-tests: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check --no-compile -e '.[test]'
	@touch $@ $(VENV)/.installed
