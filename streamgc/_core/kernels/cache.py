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
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize

from streamgc._atomic import atomic_write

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
        """Return the compiled kernel, or None if no folder has a sound copy."""
        target_context.refresh()
        for place in _folders()[0]:
            with contextlib.suppress(Exception):  # whatever is wrong, compiling mends it
                path = place / self._file_name(sig, target_context.codegen())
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
            path.parent.mkdir(parents=True, exist_ok=True)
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
    """Return the folder that kernels are written to. Raises OSError if there is none."""
    places, writable = _folders()
    if not writable:
        tried = ", ".join(str(place.parent) for place in places)
        raise OSError(f"cannot write to any of {tried}; set NUMBA_CACHE_DIR to a writable folder")
    return places[-1]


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


def _describe(kind: Any) -> Any:
    """Spell a Numba type out. Its own name leaves out a named tuple's module and fields."""
    if isinstance(kind, numba.types.BaseTuple):
        return repr(getattr(kind, "instance_class", tuple)), [*map(_describe, kind)]
    return str(kind)


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(f"{_EDITION}/{path.name}".encode() + code).digest()


@functools.cache
def _folders() -> tuple[list[Path], bool]:
    """Return the folders to read, and whether the last can be written.

    Those before it are read-only, as in an image that root built and another user runs.
    """
    places = []
    for root in _roots():
        places.append(root / _EDITION)
        with contextlib.suppress(OSError):
            places[-1].mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=places[-1], buffering=0) as probe:
                probe.write(b"a full disk can still make an empty file")
            return places, True
    return places, False


def _roots() -> Iterator[Path]:
    """Yield the places for a cache, best first."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR, _NAME).absolute()
    yield _CORE / "__pycache__" / _NAME
    users = os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME")
    if os.path.isabs(users := users or os.path.expanduser("~/.cache")):
        yield Path(users, _NAME)
    if private := _private_temporary_folder():
        yield private


def _private_temporary_folder() -> Path | None:
    """Return a folder that only this user can write to. Cached code gets executed."""
    if not hasattr(os, "getuid"):
        return None
    try:
        place = Path(tempfile.gettempdir(), f"{_NAME}-{os.getuid()}")
        place.mkdir(mode=0o700, exist_ok=True)
        status = place.lstat()
    except OSError:
        return None
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    return place if ours and not status.st_mode & 0o077 else None


def _remove_old_editions(current: Path) -> None:
    with contextlib.suppress(OSError):  # another process is doing the same
        others = [other for other in current.parent.iterdir() if other != current]
        others.sort(key=lambda other: other.stat().st_mtime_ns, reverse=True)
        for other in others[_EDITIONS_KEPT:]:
            shutil.rmtree(other, ignore_errors=True)


@functools.cache
def _explain_the_pause() -> None:
    logging.getLogger("streamgc").info(
        "compiling kernels for this machine; later runs start at once"
    )
