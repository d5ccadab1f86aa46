"""Blocks of rows in each store: float64, float32 and sparse."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from streamgc._core.kernels.cells import compact
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.rowwise import Cells
from streamgc.arrays import Indices, Matrix, Vector

NO_VALUES: Vector = np.empty(0)
NO_INDICES: Indices = np.empty(0, np.int64)


class SparseRows:
    """Rows that hold only their non-zeros. A selection of rows shares its cells with the whole.

    Attributes
    ----------
    spans
        Each row's start and stop in `columns` and `values`, (n, 2). Within a row, columns ascend.
    """

    __slots__ = ("columns", "spans", "values", "width")

    def __init__(self, spans: Indices, columns: Indices, values: Vector, width: int) -> None:
        self.spans = spans
        self.columns = columns
        self.values = values
        self.width = width

    @classmethod
    def packed(cls, counts: Indices, columns: Indices, values: Vector, width: int) -> "SparseRows":
        """Return rows that have `counts` cells each, one row after another."""
        spans = np.empty((len(counts), 2), np.int64)
        spans[:, 1] = np.cumsum(counts)
        spans[:, 0] = spans[:, 1] - counts
        return cls(spans, columns, values, width)

    @classmethod
    def unordered(
        cls, counts: Indices, columns: Indices, values: Vector, width: int
    ) -> "SparseRows":
        """As `packed`, for columns in any order; zeros and negative columns are left out."""
        owners = np.repeat(np.arange(len(counts)), counts)
        kept = np.flatnonzero((values != 0) & (columns >= 0))
        order = kept[np.argsort(owners[kept] * width + columns[kept])]
        counts = np.bincount(owners[kept], minlength=len(counts))
        return cls.packed(counts, columns[order], values[order], width)

    @classmethod
    def of(cls, rows: "Rows") -> "SparseRows":
        """Return the same rows, packed."""
        if isinstance(rows, SparseRows):
            counts = rows.counts
            packed = cls.packed(counts, rows.columns, rows.values, rows.width)
            cells = np.repeat(rows.spans[:, 0] - packed.spans[:, 0], counts)
            cells += np.arange(len(cells))
            return cls(packed.spans, rows.columns[cells], rows.values[cells], rows.width)
        owners, columns = np.divmod(np.flatnonzero(rows), max(rows.shape[1], 1))
        values = rows[owners, columns].astype(float)
        return cls.packed(np.bincount(owners, minlength=len(rows)), columns, values, rows.shape[1])

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, which: Any) -> "SparseRows":
        return SparseRows(self.spans[which], self.columns, self.values, self.width)

    def narrowed(self, columns: Indices) -> "SparseRows":
        """Return just some ascending columns."""
        rows = SparseRows.of(self)
        places = np.full(max(self.width, columns[-1] + 1), -1)
        places[columns] = np.arange(len(columns))
        return SparseRows.unordered(rows.counts, places[rows.columns], rows.values, len(columns))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.spans), self.width

    @property
    def counts(self) -> Indices:
        """How many cells each row has."""
        return self.spans[:, 1] - self.spans[:, 0]


Rows: TypeAlias = Matrix | SparseRows
"""An array of rows may also be float32."""


def dense(rows: Rows) -> Matrix:
    """Return rows as an array."""
    if not isinstance(rows, SparseRows):
        return rows
    packed = SparseRows.of(rows)
    out = np.zeros(rows.shape)
    out[np.repeat(np.arange(len(rows)), packed.counts), packed.columns] = packed.values
    return out


def widen(rows: Matrix, d: int) -> Matrix:
    """Give an array d columns: a new feature is 0 in earlier rows."""
    if rows.shape[1] == d:
        return rows
    wide = np.zeros((len(rows), d), rows.dtype)
    wide[:, : rows.shape[1]] = rows
    return wide


def join(parts: Sequence[Rows], d: int) -> Rows:
    """Put blocks of up to d columns one after another; they are sparse if any block is."""
    if not any(isinstance(part, SparseRows) for part in parts):
        return np.concatenate([widen(dense(part), d) for part in parts])
    packed = [SparseRows.of(part) for part in parts]
    fields = zip(*((part.counts, part.columns, part.values) for part in packed), strict=True)
    counts, columns, values = map(np.concatenate, fields)
    return SparseRows.packed(counts, columns, values, d)


def pick(rows: Rows, which: Indices) -> Rows:
    """Return some rows."""
    return rows[which] if isinstance(rows, SparseRows) else rows.take(which, axis=0)


def row_hashes(rows: Rows) -> np.ndarray:
    """Return a hash of each row's values. Equal rows have equal hashes, in any store."""
    hashes = np.empty(len(rows), np.uint64)
    if isinstance(rows, SparseRows):
        _hash_rows(rows.spans, rows.columns, rows.values, hashes)
    else:
        spans = rows.shape[1] * (np.arange(len(rows))[:, None] + np.arange(2))
        _hash_rows(spans, NO_INDICES, compact(rows, rows.dtype).ravel(), hashes)
    return hashes


@kernel
def _hash_rows(spans: Indices, columns: Indices, values: Vector, hashes: np.ndarray) -> None:
    """Mix each value's bits with its column. Zero gives zero, so sparse and dense rows agree."""
    for i in range(len(spans)):
        total = np.uint64(0)
        for at in range(spans[i, 0], spans[i, 1]):
            column = columns[at] if len(columns) else at - spans[i, 0]
            odd = np.uint64(2 * column + 1) * np.uint64(0x9E3779B97F4A7C15)
            bits = np.float64(values[np.uint64(at)]).view(np.uint64)
            bits *= np.uint64(bits << np.uint64(1) != 0)  # −0 becomes 0
            for _ in range(3):
                bits = (bits ^ (bits >> np.uint64(32))) * odd
            total += bits
        hashes[i] = total


class Batch(NamedTuple):
    """Rows (n, d) with their weights and times (n,).

    Without `weights` each is 1, and without `times` a row's time is its number in the stream.
    """

    rows: Rows
    weights: Vector | None = None
    times: Vector | None = None

    def take(self, which: slice | Indices) -> "Batch":
        """Return some of the rows."""
        rows, weights, times = self
        return Batch(
            rows[which],
            None if weights is None else weights[which],
            None if times is None else times[which],
        )

    def columns(self, first: int) -> tuple[Vector, Vector]:
        """Return the weights and times in full, given the `first` row's number."""
        n = len(self.rows)
        weights = np.ones(n) if self.weights is None else self.weights
        return weights, np.arange(float(first), first + n) if self.times is None else self.times


def join_batches(batches: Sequence[Batch], d: int, first: int = 0) -> Batch:
    """Put batches one after another, with weights and times in full."""
    firsts = np.cumsum([first, *(len(batch.rows) for batch in batches)]).tolist()
    weights, times = zip(*map(Batch.columns, batches, firsts), strict=True)
    rows = join([batch.rows for batch in batches], d)
    return Batch(rows, np.concatenate(weights), np.concatenate(times))


class Points:
    """Rows as a loss sees them. Each is multiplied by its scale, if there are `scales`.

    So the rows of a model under the cosine loss stay in their store, and need no second copy.
    """

    __slots__ = ("rows", "scales")

    def __init__(self, rows: Rows, scales: Vector = NO_VALUES) -> None:
        self.rows = rows
        self.scales = scales

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def cells(self) -> Matrix | Cells:
        """The rows as kernels take them."""
        rows = self.rows
        return (rows.spans, rows.columns, rows.values) if isinstance(rows, SparseRows) else rows

    def take(self, which: Indices) -> "Points":
        """Return some of the points."""
        return Points(pick(self.rows, which), self.scales[which] if len(self.scales) else NO_VALUES)

    def matrix(self) -> Matrix:
        """Return the points as a float64 array, which may be the rows themselves."""
        rows = np.asarray(dense(self.rows), float)
        return rows * self.scales[:, None] if len(self.scales) else rows
