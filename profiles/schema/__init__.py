"""Protobuf schema of commands and configuration. `make schema` regenerates the code."""
