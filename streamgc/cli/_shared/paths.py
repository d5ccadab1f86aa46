"""Checks on the files that a command is to read and write."""

import errno
import itertools
import os
import stat
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def check_paths(reads: Mapping[str, str | None], writes: Mapping[str, str | None]) -> None:
    """Refuse, before any work, a file that cannot be written or that serves two purposes.

    The keys say what each path is for; `-` is stdin among `reads` and stdout among `writes`.
    """
    sources = {role: _identity(path, sys.stdin) for role, path in reads.items() if path}
    targets = {role: _identity(path, sys.stdout) for role, path in writes.items() if path}
    pairs = [*itertools.product(targets, sources), *itertools.combinations(targets, 2)]
    for first, second in pairs:
        same = targets[first] is not None and targets[first] == (sources | targets)[second]
        if same and (first, second) != ("--save", "--resume"):
            name = "stdout" if writes[first] == "-" else f"{first} {writes[first]}"
            raise ValueError(f"{name} is the same file as {second}; choose another")
    for path in writes.values():
        if path and path != "-":
            target = Path(os.path.realpath(path))
            if target.is_dir() or path.endswith(("/", os.sep)):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
            if os.path.exists(path) and not os.path.isfile(path):
                continue
            if not target.parent.is_dir():
                raise ValueError(f"{path}: the folder {target.parent} does not exist")
            if not os.access(target.parent, os.W_OK):
                raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)


def _identity(path: str, standard: Any) -> object:
    """Return what every name of one file has in common; None for a pipe or a device."""
    try:
        status = os.fstat(standard.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError):
        return None if path == "-" else os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
