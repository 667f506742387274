PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: schema
schema:
	$(BIN)/python -m grpc_tools.protoc -I. --python_out=. --pyi_out=. */schema/*.proto
