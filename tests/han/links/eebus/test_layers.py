"""SHIP, SPINE and the use cases can be lifted out as a library."""

import ast

import pytest

from tests.support.shared import ROOT

PURE = {"collections", "dataclasses", "datetime", "decimal", "enum", "functools", "itertools"}
PURE |= {"json", "math", "re", "typing"}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(("layer", "below"), [("ship", ""), ("spine", ""), ("usecases", "spine")])
def test_a_layer_imports_no_io_no_clock_and_nothing_of_the_gateway(layer, below):
    paths = (ROOT / "han/links/eebus" / layer).glob("*.py")
    names = {name.removeprefix("han.links.eebus.") for path in paths for name in imported(path)}
    roots = {name.partition(".")[0] for name in names}
    assert layer in roots
    assert roots <= PURE | {"fields", "timers", layer, below}
