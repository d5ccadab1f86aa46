"""Weighted rows, dense or sparse, and two places to keep more of them than a window holds."""

import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import Table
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


def as_table(names: tuple[Hashable, ...] | None, rows: Any) -> Any:
    """Return rows as a model takes them."""
    return Table(names, rows) if names else rows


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
    """Dense rows in a temporary file. All are added before any is read."""

    def __init__(self, width: int) -> None:
        self.n, self._width = 0, width + 1
        self._file = tempfile.SpooledTemporaryFile(_HELD_BYTES)  # noqa: SIM115

    def add(self, rows: Matrix, weights: Vector) -> None:
        """Append rows."""
        self._file.write(np.column_stack([rows, weights]).tobytes())
        self.n += len(rows)

    def parts(self) -> Iterator[Weighted]:
        """Make one pass."""
        step = max(1, _PART_VALUES // self._width)
        for start in range(0, self.n, step):
            self._file.seek(8 * self._width * start)
            cells = np.frombuffer(self._file.read(8 * self._width * step)).reshape(-1, self._width)
            yield Weighted(cells[:, :-1], cells[:, -1])

    def close(self) -> None:
        """Remove the file."""
        self._file.close()
