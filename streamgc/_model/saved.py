"""Stored arrays, which are checked as they are read."""

import sys
from collections.abc import Mapping

import numpy as np

from streamgc._core.rows import Rows, SparseRows
from streamgc.arrays import MAX_MAGNITUDE

Arrays = Mapping[str, np.ndarray]

_LARGEST = sys.float_info.max
# Python checks so few values sooner than NumPy does. A keyed snapshot has millions of such arrays.
_FEW = 64


def export_rows(name: str, rows: Rows) -> dict[str, np.ndarray]:
    """Return rows as one array, or sparse ones as three."""
    if not isinstance(rows, SparseRows):
        return {f"{name}.rows": rows}
    rows = SparseRows.of(rows)
    return {
        f"{name}.counts": rows.counts,
        f"{name}.columns": rows.columns,
        f"{name}.values": rows.values,
    }


class Saved:
    """Hands out copies of arrays, once their shape and range are known to be safe for kernels."""

    def __init__(self, arrays: Arrays) -> None:
        self.arrays = arrays

    def floats(
        self, name: str, *shape: int | None, low: float | None = None, high: float = _LARGEST,
        gaps: bool = False,
    ) -> np.ndarray:  # fmt: skip
        """Return float64 of a `shape` in which None is any length."""
        return self._take(name, np.float64, shape, -high if low is None else low, high, gaps)

    def counts(self, name: str, *shape: int | None, high: int = 2**62, low: int = 0) -> np.ndarray:
        """Return int64."""
        return self._take(name, np.int64, shape, low, high, gaps=False)

    def rows(self, name: str, d: int, gaps: bool) -> Rows:
        """Return what `export_rows` was given."""
        if f"{name}.counts" not in self.arrays:
            rows = self.floats(f"{name}.rows", None, None, high=MAX_MAGNITUDE, gaps=gaps)
            if len(rows) and rows.shape[1] != d:
                raise ValueError(f"{name}.rows do not fit the features")
            return rows.astype(np.float32) if self.arrays[f"{name}.rows"].itemsize == 4 else rows
        values = self.floats(f"{name}.values", None, high=MAX_MAGNITUDE, gaps=gaps)
        columns = self.counts(f"{name}.columns", len(values), high=d - 1)
        counts = self.counts(f"{name}.counts", None, high=len(values))
        order = np.repeat(np.arange(len(counts)), counts) if counts.sum() == len(values) else None
        if order is None or ((np.diff(order) == 0) & (np.diff(columns) <= 0)).any():
            raise ValueError(f"{name}.counts and {name}.columns do not describe rows")
        return SparseRows.packed(counts, columns, values, d)

    def _take(
        self,
        name: str,
        kind: type,
        shape: tuple[int | None, ...],
        low: float,
        high: float,
        gaps: bool,
    ) -> np.ndarray:
        if not isinstance(given := self.arrays.get(name), np.ndarray):
            raise ValueError(f"{name} is missing")
        fits = given.shape == shape or (
            given.ndim == len(shape)
            and all(wanted in (None, n) for wanted, n in zip(shape, given.shape, strict=True))
        )
        if given.dtype.kind != ("f" if kind is np.float64 else "i") or not fits:
            raise ValueError(f"{name} has the wrong type or shape, {given.shape}")
        array: np.ndarray = np.array(given, kind, order="C")
        if array.size <= _FEW:
            sound = all(low <= v <= high or (gaps and v != v) for v in array.ravel().tolist())
        else:
            sound = bool((((array >= low) & (array <= high)) | (gaps & (array != array))).all())
        if not sound:
            raise ValueError(f"{name} holds a value that is out of range")
        return array
