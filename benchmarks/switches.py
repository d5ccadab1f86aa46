"""Finds the numeric constants of the core, and gives one another value for a while."""

import ast
import contextlib
import functools
import importlib
import inspect
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any
from unittest import mock

import numba
from numba.extending import is_jitted

from streamgc import _core

PREFIX = f"{_core.__name__}."
# Their constants are facts of JSON and of CPython.
_FACTUAL = {"kernels.cpython", "kernels.splicing", "kernels.templates"}


@functools.cache
def modules() -> dict[str, ModuleType]:
    """Return the modules of the core, by their names within it."""
    root = Path(_core.__file__).parent
    names = (".".join(p.relative_to(root).with_suffix("").parts) for p in root.rglob("[!_]*.py"))
    return {name: importlib.import_module(PREFIX + name) for name in sorted(set(names) - _FACTUAL)}


def constants() -> dict[str, Any]:
    """Return each upper-case number, or tuple of numbers, as `module.NAME` where it is defined."""
    found = {}
    for where, module in modules().items():
        for statement in _statements(module):
            if isinstance(statement, ast.Assign | ast.AnnAssign) and not _is_range(statement.value):
                for name in _assigned(statement):
                    if name.isupper() and _is_numeric(value := getattr(module, name)):
                        found[f"{where}.{name}"] = value
    return found


def _assigned(statement: ast.AST) -> list[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return [name.id for name in names if isinstance(name.ctx, ast.Store)]


def _is_range(value: ast.expr | None) -> bool:
    """Names that are unpacked from a range are column indexes."""
    return isinstance(value, ast.Call) and ast.unparse(value.func) == "range"


def _is_numeric(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_numeric, value))
    return isinstance(value, int | float) and not isinstance(value, bool)


@contextlib.contextmanager
def switched(constant: str, value: Any) -> Iterator[None]:
    """Give `module.NAME` a value, in its module, in those that import it, and in kernels.

    Constants and default arguments that are worked out from it follow. Machine code has its
    constants built in. So a kernel that reads this one, or calls a kernel that does, gives way to
    a fresh copy, which never touches the cache on disk.
    """
    where, name = constant.rsplit(".", 1)
    with contextlib.ExitStack() as stack:
        pending = [(modules()[where], name, value)]
        replaced = set()
        while pending:
            home, name, new = pending.pop()
            holders = _holders(home, name)
            for module in holders:
                stack.enter_context(mock.patch.object(module, name, new))
            for module in modules().values():
                if module not in holders and not any(v is home for v in vars(module).values()):
                    continue
                pending += [(module, *each) for each in _derived(module, name)]
                for function, defaults in _defaults(module, name):
                    stack.callback(setattr, function, "__defaults__", function.__defaults__)
                    function.__defaults__ = defaults
                for key, kernel in _kernels(module).items():
                    if name in _names(kernel.py_func.__code__) and (module, key) not in replaced:
                        replaced.add((module, key))
                        pending.append((module, key, _fresh(kernel)))
        yield


def _derived(module: ModuleType, name: str) -> Iterator[tuple[str, Any]]:
    """Yield the numeric constants whose definitions mention `name`, worked out anew."""
    for statement in _statements(module):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and _mentions(statement.value, name):
            target, *others = _assigned(statement)
            if target != name and not others and _is_numeric(getattr(module, target)):
                yield target, _evaluated(statement.value, module)


def _defaults(module: ModuleType, name: str) -> Iterator[tuple[Any, tuple[Any, ...]]]:
    """Yield the plain functions whose defaults mention `name`, with those worked out anew."""
    for statement in _statements(module):
        if isinstance(statement, ast.FunctionDef) and not statement.decorator_list:
            defaults = statement.args.defaults
            if any(_mentions(default, name) for default in defaults):
                values = tuple(_evaluated(default, module) for default in defaults)
                yield getattr(module, statement.name), values


def _mentions(expression: ast.expr | None, name: str) -> bool:
    nodes = ast.walk(expression) if expression else ()
    return any(name in (getattr(node, "id", None), getattr(node, "attr", None)) for node in nodes)


def _evaluated(expression: ast.expr, module: ModuleType) -> Any:
    return eval(ast.unparse(expression), vars(module))


@functools.cache
def _statements(module: ModuleType) -> list[ast.stmt]:
    return ast.parse(inspect.getsource(module)).body


def _holders(home: ModuleType, name: str) -> list[ModuleType]:
    return [home] + [m for m in modules().values() if (home.__name__, name) in _imports(m)]


@functools.cache
def _imports(module: ModuleType) -> set[tuple[str | None, str]]:
    nodes = _statements(module)
    return {(n.module, a.name) for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names}


def _kernels(module: ModuleType) -> dict[str, Any]:
    return {
        name: value
        for name, value in vars(module).items()
        if is_jitted(value) and value.py_func.__module__ == module.__name__
    }


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))


def _fresh(kernel: Any) -> Any:
    return numba.jit(**kernel.targetoptions)(kernel.py_func)
