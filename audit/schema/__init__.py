"""Protobuf schema of records. `make schema` regenerates the code."""
