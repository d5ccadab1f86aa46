"""How kernels are compiled."""

import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from streamgc._core.kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. No flag assumes that values are finite.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk if any folder allows.

    Only kernels under `_core` are kept. They may use the constants of `_core` and `arrays`, and
    close over other kernels and over values whose `repr` says all there is to them.
    """
    compiled = _compile(function)
    if cache.covers(function.__code__.co_filename):
        compiled._cache = cache.KernelCache(_full_name(function))
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, _compile(function, forceinline=True, no_cpython_wrapper=True))


def entry_point(function: Function, *examples: Any) -> Function:
    """Return a kernel for arguments just like `examples`, which saves checking their types."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, examples))))


def unchecked(function: Function) -> Function:
    """Call a kernel through its `entry_point` for the first call's arguments.

    For kernels with many arrays, all made by the engine, where checking them costs microseconds.
    """
    found: list[Function] = []

    def call(*arguments: Any) -> Any:
        if not found:
            found.append(entry_point(function, *arguments))
        return found[0](*arguments)

    return cast(Function, call)


def _compile(function: Any, **options: bool) -> Any:
    if function.__closure__:
        # One factory's functions share a name, and would share files and symbols too.
        held = [cell.cell_contents for cell in function.__closure__]
        key = repr([_full_name(value) if callable(value) else value for value in held])
        function.__qualname__ += "_" + hashlib.sha256(key.encode()).hexdigest()[:16]
    return numba.njit(**options, **_OPTIONS)(function)


def _full_name(function: Any) -> str:
    name = getattr(function, "__qualname__", None)
    return f"{function.__module__}.{name}" if name else repr(function)
