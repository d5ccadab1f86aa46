"""Weighted rows, dense or sparse, and two places to keep more of them than a window holds."""

import tempfile
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import Coded, Table
from streamgc.arrays import Matrix, Vector

# A pass over the rows holds this many values at a time.
_PART_VALUES = 2**20
# Rows are kept in memory up to this size, and on disk beyond it.
_HELD_BYTES = 2**24


class Weighted(NamedTuple):
    """Rows (n, d), as an array or a SciPy CSR matrix, and their weights (n,)."""

    rows: Any
    weights: Vector

    @property
    def n(self) -> int:
        return len(self.weights)

    @property
    def dense(self) -> bool:
        return isinstance(self.rows, np.ndarray)

    @property
    def n_values(self) -> int:
        """How many numbers are stored."""
        return int(self.rows.size)

    def take(self, which: Any) -> "Weighted":
        """Return some rows, by position or by mask."""
        return Weighted(self.rows[which], self.weights[which])


Passes = Callable[[], Iterator[Weighted]]
"""Goes through all the rows, a part at a time, each time that it is called."""


class Heading(NamedTuple):
    """The columns' names, if they have any. Those among `categories` hold keys of `words`."""

    names: tuple[Hashable, ...] | None = None
    categories: tuple[Hashable, ...] = ()
    words: Mapping[float, str] = MappingProxyType({})

    def table(self, rows: Any) -> Any:
        """Return rows as a model takes them."""
        if self.names and self.categories:
            return Coded(self.names, rows, self.categories, self.words)
        return Table(self.names, rows) if self.names else rows


def join(parts: Sequence[Weighted]) -> Weighted:
    """Return the rows of all `parts`."""
    rows, weights = zip(*parts, strict=True)
    if parts[0].dense:
        return Weighted(np.concatenate(rows), np.concatenate(weights))
    from scipy import sparse

    return Weighted(sparse.vstack(rows, format="csr"), np.concatenate(weights))


def in_memory(data: Weighted) -> Passes:
    """Go through rows that are already held, with no copy of them all."""
    step = max(1, _PART_VALUES * data.n // max(1, data.n_values))
    return lambda: (data.take(slice(start, start + step)) for start in range(0, data.n, step))


class Spool:
    """Dense rows in temporary files. All are added before any is read."""

    def __init__(self, width: int) -> None:
        self.n, self._width = 0, width
        self._rows = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115
        self._weights = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115

    def add(self, rows: Matrix, weights: Vector) -> None:
        """Append rows."""
        self._rows.write(np.ascontiguousarray(rows, float).data)
        self._weights.write(np.ascontiguousarray(weights, float).data)
        self.n += len(rows)

    def parts(self) -> Iterator[Weighted]:
        """Make one pass."""
        step = max(1, _PART_VALUES // self._width)
        return (self.read(start, step) for start in range(0, self.n, step))

    def read(self, start: int, n: int) -> Weighted:
        """Return up to n consecutive rows."""
        n = min(n, self.n - start)
        part = Weighted(np.empty((n, self._width)), np.empty(n))
        for file, array in zip((self._rows, self._weights), part, strict=True):
            file.seek(start * array.strides[0])
            file.readinto(array.data)
        return part

    def close(self) -> None:
        """Remove the files."""
        self._rows.close()
        self._weights.close()
