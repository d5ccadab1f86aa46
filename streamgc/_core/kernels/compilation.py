"""How kernels are compiled."""

import gc
import hashlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload

from streamgc._core.kernels import cache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. No flag assumes that values are finite.
# Kernels allocate nothing, so they need no reference counts, which are slow to compile and to run.
_OPTIONS = {
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "nogil": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk if any folder allows.

    Only kernels under `_core` are kept. They may use the constants of `_core` and `arrays`, and
    close over other kernels and over values whose `repr` says all there is to them.
    """
    return _kept(function, _compile(function))


def holding_gil(function: Function) -> Function:
    """Like `kernel`, for one that calls into Python's own library."""
    return _kept(function, _compile(function, nogil=False))


def stage(function: Function) -> Function:
    """Compile a part of one kernel with that kernel alone, which is quicker than `inline`."""
    return cast(Function, _compile(function, inline="always"))


def _kept(function: Function, compiled: Any) -> Function:
    compiled.compile = _uncollected(compiled.compile)
    if cache.covers(function.__code__.co_filename):
        compiled._cache = cache.KernelCache(_full_name(function))
    return cast(Function, compiled)


def _uncollected(compile_: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """The compiler makes millions of objects, and to collect as it goes takes a tenth longer."""

    def call(signature: Any) -> Any:
        if not gc.isenabled():
            return compile_(signature)
        try:
            gc.disable()
            return compile_(signature)
        finally:
            gc.enable()

    return call


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(Function, _compile(function, forceinline=True, no_cpython_wrapper=True))


def entry_point(function: Function, *examples: Any) -> Function:
    """Return a kernel for arguments just like `examples`, which saves checking their types."""
    kinds = (
        each if isinstance(each, numba.types.Type) else numba.typeof(each) for each in examples
    )
    return cast(Function, cast(Any, function).compile(tuple(kinds)))


def by_store(dense: Function, sparse: Callable[..., Any]) -> Function:
    """Return a helper that is `dense` where its first argument is an array, and else `sparse`."""

    def helper(*arguments: Any) -> Any:
        raise TypeError(f"{dense.__name__} can be called only from a kernel")

    def choose(rows: Any, *_: Any) -> Any:
        return dense if isinstance(rows, numba.types.Array) else sparse

    overload(helper, jit_options={**_OPTIONS, "forceinline": True}, strict=False)(choose)
    return cast(Function, helper)


def _compile(function: Any, **options: Any) -> Any:
    if function.__closure__:
        # One factory's functions share a name, and would share files and symbols too.
        held = [cell.cell_contents for cell in function.__closure__]
        key = repr([_full_name(value) if callable(value) else value for value in held])
        function.__qualname__ += "_" + hashlib.sha256(key.encode()).hexdigest()[:16]
    return numba.njit(**_OPTIONS | options)(function)


def _full_name(function: Any) -> str:
    name = getattr(function, "__qualname__", None)
    return f"{function.__module__}.{name}" if name else repr(function)
