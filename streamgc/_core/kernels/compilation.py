"""How kernels are compiled and cached."""

import logging
import os
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, so that they vectorise. No flag assumes that values are finite.
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy", "nogil": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk if any folder allows."""
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        pass
    folder = _private_temporary_folder()
    configured, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        return cast(Function, numba.njit(cache=bool(folder), **_OPTIONS)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = configured


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it."""
    return cast(
        Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)
    )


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


def _private_temporary_folder() -> str:
    """Return a folder that only this user can write to, or "". Cached code gets executed."""
    if not hasattr(os, "getuid"):
        return ""
    try:
        folder = Path(tempfile.gettempdir(), f"streamgc-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return ""
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    return str(folder) if ours and not status.st_mode & 0o077 else ""


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("streamgc."):
            self.said = True
            logging.getLogger("streamgc").info(
                "compiling kernels for this machine; later runs start at once"
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
