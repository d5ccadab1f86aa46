"""Machine code on disk.

Numba's own cache looks only at the file that defines a kernel, so it misses a change to a helper
or a constant. It also trusts its files, and keeps an index that two writers can muddle. Here each
kernel and signature has one file with a checksum, in a folder named for all the kernel sources.

This leans on private names of Numba, whose version is bounded for that reason. If one of them
fails, kernels are compiled in each process, and `failures` says why.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize

from streamgc._atomic import atomic_write

log = logging.getLogger("streamgc")

_CORE = Path(__file__).parent.parent
_NAME = "streamgc-kernels"
# Several installs may share a folder, so a few editions are kept beside the one in use.
_EDITIONS_KEPT = 4
_CHECKSUM_BYTES = hashlib.sha256().digest_size

failures: list[Exception] = []
"""Why each kernel that this process compiled and could not keep was not kept."""


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """The files of one kernel, behind the two methods that Numba's dispatcher calls."""

    def __init__(self, name: str) -> None:
        self._name = name

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled kernel, or None if there is no sound copy."""
        target_context.refresh()
        with contextlib.suppress(Exception):  # whatever is wrong, compiling mends it
            path = _FOLDER / self._file_name(sig, target_context.codegen())
            content = path.read_bytes()
            checksum = content[:_CHECKSUM_BYTES]
            code = content[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, code):
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(code))
        _explain_the_pause()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a compiled kernel, or add to `failures`."""
        try:
            if cres.library.has_dynamic_globals:
                raise ValueError(f"{self._name} holds an address that is good for one process")
            if _edition() != _EDITION:
                raise ValueError("streamgc's files changed while it was running")
            path = folder() / self._file_name(sig, cres.codegen)
            code = serialize.dumps(cres._reduce())
            with atomic_write(path) as file:
                file.write(_checksum(path, code) + code)
            _remove_old_editions(path.parent)
        except Exception as error:
            failures.append(error.with_traceback(None))

    def _file_name(self, signature: Any, codegen: Any) -> str:
        key = repr((self._name, [*map(_describe, signature)], codegen.magic_tuple()))
        return f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def covers(source: str) -> bool:
    """Whether a change to this file gives a new edition, so that its kernels may be kept."""
    return Path(source).is_relative_to(_CORE) and os.path.isfile(source)


def folder() -> Path:
    """Return the folder that kernels are kept in. Raises OSError if it cannot be written."""
    try:
        _FOLDER.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=_FOLDER).close()
    except OSError as error:
        raise OSError(
            f"cannot write to {_FOLDER.parent}: {error.strerror}; "
            "set NUMBA_CACHE_DIR to a writable folder"
        ) from None
    return _FOLDER


def _edition() -> str:
    """Name everything that machine code depends on, but for the processor."""
    versions = (sys.implementation.cache_tag, *(m.__version__ for m in (numba, llvmlite, np)))
    digest = hashlib.sha256(repr((versions, numba.config.BOUNDSCHECK, numba.config.OPT)).encode())
    for source in [_CORE.parent / "arrays.py", *sorted(_CORE.rglob("*.py"))]:
        with contextlib.suppress(OSError):  # a zipped install, or an editor's dangling link
            digest.update(source.read_bytes() + os.fsencode(source.name))
    return digest.hexdigest()[:16]


# Taken at import, so that it names the code that is running, whatever is installed later.
_EDITION = _edition()
_FOLDER = Path(numba.config.CACHE_DIR or platformdirs.user_cache_dir(), _NAME, _EDITION).absolute()


def _describe(kind: Any) -> Any:
    """Spell a Numba type out. Its own name leaves out a named tuple's module and fields."""
    if isinstance(kind, numba.types.BaseTuple):
        return repr(getattr(kind, "instance_class", tuple)), [*map(_describe, kind)]
    return str(kind)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(f"{_EDITION}/{path.name}".encode() + code).digest()


def _remove_old_editions(current: Path) -> None:
    with contextlib.suppress(OSError):  # another process is doing the same
        others = [other for other in current.parent.iterdir() if other != current]
        others.sort(key=lambda other: other.stat().st_mtime_ns, reverse=True)
        for other in others[_EDITIONS_KEPT:]:
            shutil.rmtree(other, ignore_errors=True)


@functools.cache
def _explain_the_pause() -> None:
    try:
        folder()
    except OSError as error:
        log.warning("compiling kernels, as every run will have to: %s", error)
    else:
        # A program that has not asked for our log would not show a mere note.
        level = logging.INFO if log.handlers or log.isEnabledFor(logging.INFO) else logging.WARNING
        log.log(level, "compiling kernels for this machine; later runs start at once")
