"""Where a window's rows are kept: row number n is in slot n mod capacity.

A ring is never changed where it matters. `written` fills slots that hold no row of the window,
and returns the ring to use from then on. So the window that came before stays whole.
"""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from streamgc._core.kernels.cells import SINGLE, aligned
from streamgc._core.rows import Rows, SparseRows, dense, widen
from streamgc.arrays import Indices

Cells = TypeVar("Cells", bound=np.ndarray)

# Spare columns make a new feature cheap; they may take up to 256 MiB.
_SPARE_CELLS = 2**25


def put(slots: np.ndarray, number: int, values: np.ndarray) -> None:
    """Write `values` for the rows from `number` on."""
    start = number % len(slots)
    room = len(slots) - start
    if len(values) <= room:
        slots[start : start + len(values)] = values
    else:
        slots[start:] = values[:room]
        slots[: len(values) - room] = values[room:]


def get(slots: Cells, numbers: range) -> Cells:
    """Return the values of some rows, oldest first; they may be a view."""
    start = numbers.start % len(slots)
    over = start + len(numbers) - len(slots)
    if over <= 0:
        return slots[start : start + len(numbers)]  # type: ignore[return-value]
    return np.concatenate([slots[start:], slots[:over]])  # type: ignore[return-value]


@dataclass(slots=True)
class Ring:
    """Rows by slot. An array may have spare columns, which are zero; sparse rows, spare cells."""

    slots: Rows
    width: int = 0
    used: int = 0  # cells of sparse rows

    @classmethod
    def empty(cls, capacity: int) -> "Ring":
        """Return a ring that has no store yet."""
        return cls(np.zeros((capacity, 0), SINGLE))

    def take(self, slots: Indices) -> Rows:
        """Return the rows in some slots."""
        rows = self.slots
        if isinstance(rows, SparseRows):
            return SparseRows(rows.spans[slots], rows.columns, rows.values, self.width)
        if rows.shape[1] == self.width:
            return rows.take(slots, axis=0)
        return np.ascontiguousarray(rows[slots, : self.width])

    def read(self, numbers: range) -> Rows:
        """Return a copy of some rows, oldest first."""
        slots = self.slots
        if isinstance(slots, SparseRows):
            return SparseRows(
                get(slots.spans, numbers).copy(), slots.columns, slots.values, self.width
            )
        return get(slots, numbers)[:, : self.width].copy()

    def view(self, numbers: range) -> Rows:
        """Return what `read` does, but not to be kept or changed."""
        slots = self.slots
        whole = isinstance(slots, np.ndarray) and slots.shape[1] == self.width
        return get(dense(slots), numbers) if whole else self.read(numbers)

    def written(self, kept: range, rows: Rows) -> "Ring":
        """Add rows after those `kept`, and move those to the store of the new ones if need be."""
        ring = self
        slots = self.slots
        d = rows.shape[1]
        if isinstance(rows, SparseRows):
            return self._with_sparse(kept, SparseRows.of(rows))
        if isinstance(slots, SparseRows):
            return (
                Ring.empty(len(slots)).written(kept[:0], dense(self.read(kept))).written(kept, rows)
            )
        if d > self.width or rows.dtype.itemsize > slots.dtype.itemsize:
            ring = self.widened(kept, d, np.result_type(slots, rows))
            slots = dense(ring.slots)
        if d < slots.shape[1]:  # a change that was given up may have written to spare columns
            put(slots[:, d:], kept.stop, np.zeros((len(rows), 1)))
            slots = slots[:, :d]
        put(slots, kept.stop, rows)
        return ring

    def widened(self, kept: range, d: int, dtype: np.dtype | None = None) -> "Ring":
        """Make room for d features, with some to spare once they have begun to multiply."""
        slots = self.slots
        if isinstance(slots, SparseRows):
            return Ring(slots, d, self.used)
        dtype = slots.dtype if dtype is None else dtype
        if d > slots.shape[1] or dtype != slots.dtype:
            spare = min(d, _SPARE_CELLS // len(slots)) if kept and d > self.width else 0
            wide = aligned((len(slots), d + spare), dtype, zeros=True)
            if kept:
                put(wide[:, : self.width], kept.start, get(slots[:, : self.width], kept))
            slots = wide
        return Ring(slots, d)

    def narrowed(self, kept: range, columns: Indices) -> "Ring":
        """Return a ring with only some ascending `columns`."""
        rows = self.read(kept)
        if isinstance(rows, SparseRows):
            rows = rows.narrowed(columns)
        else:
            rows = widen(rows, max(self.width, columns[-1] + 1)).take(columns, axis=1)
        return Ring.empty(len(self.slots)).written(range(kept.start, kept.start), rows)

    def _with_sparse(self, kept: range, rows: SparseRows) -> "Ring":
        slots = self.slots
        used = self.used
        count = len(rows.values)
        if not isinstance(slots, SparseRows) or used + count > len(slots.values):
            old = SparseRows.of(self.read(kept))
            used = len(old.values)
            room = 2 * (len(old.values) + count)
            spans = np.zeros((len(slots), 2), np.int64)
            slots = SparseRows(spans, np.zeros(room, np.int64), np.zeros(room), 0)
            slots.columns[:used] = old.columns
            slots.values[:used] = old.values
            put(spans, kept.start, old.spans)
        slots.columns[used : used + count] = rows.columns
        slots.values[used : used + count] = rows.values
        put(slots.spans, kept.stop, rows.spans + used)
        return Ring(slots, rows.width, used + count)
