"""The core's modules import each other in no circle, not even for type checking."""

import ast
import graphlib
from pathlib import Path

import streamgc._core

ROOT = Path(streamgc._core.__file__).parent


def imported(path):
    """Yield every name that a module's imports might mean a module by."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_core_has_an_order_in_which_to_read_it():
    modules = {
        ".".join(("streamgc._core", *path.relative_to(ROOT).with_suffix("").parts)): path
        for path in ROOT.rglob("[!_]*.py")
    }
    needs = {name: set(imported(path)) & set(modules) for name, path in modules.items()}
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("streamgc._core.engine") < order.index("streamgc._core.upkeep")
