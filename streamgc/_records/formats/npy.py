"""Read NumPy's .npy: a matrix, one column, or records with named fields. Nothing is unpickled."""

import math
import tokenize
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from streamgc._records.formats.columnar import BLOCK_BYTES, BLOCK_VALUES, Column, ColumnarSource
from streamgc._records.objects import MAX_FIELDS, MAX_RECORD_BYTES
from streamgc.arrays import Indices

# Room for thousands of named fields; the header is parsed as a Python literal.
_MOST_HEADER_BYTES = 2**18
# The cost of a block is also in its columns, so wide rows come in blocks of at least this many.
_LEAST_ROWS = 256


class NpySource(ColumnarSource):
    """A batch is an array."""

    description = "a NumPy array"

    def __init__(self, file: BinaryIO, advance: Callable[[float], None]) -> None:
        self._file, self._advance = file, advance
        try:
            version = npy.read_magic(file)
            read = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
            self._shape, self._by_columns, self._dtype = read(file, _MOST_HEADER_BYTES)
        except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
            raise ValueError(f"the .npy file is damaged: {error}") from None
        self._start, fields = file.tell(), self._dtype.names
        self._width = math.prod(self._shape[1:])
        self._check_shape()
        self.named = fields is not None
        self.header = list(fields or (f"column_{j + 1}" for j in range(self._width)))
        if fields and version >= (3, 0):  # which differs from 2.0 only in being UTF-8
            self.header = [name.encode("latin1").decode() for name in fields]
        self._take_sample()

    def _check_shape(self) -> None:
        shape, dtype = self._shape, self._dtype
        if dtype.hasobject:
            raise ValueError(
                "the .npy file holds pickled objects, which are not safe to load; save numbers"
            )
        if not 1 <= len(shape) <= (1 if dtype.names else 2) or min(shape) < 0:
            raise ValueError(f"the array has shape {shape}; reshape it to rows × features")
        if not (shape[0] and self._width and dtype.itemsize):
            raise ValueError("the input has no rows")
        self._values = self._width * sum(
            math.prod(dtype[name].shape) if name else 1 for name in dtype.names or [""]
        )
        if self._values > MAX_FIELDS or self._width * dtype.itemsize > MAX_RECORD_BYTES:
            raise ValueError(
                f"rows are larger than the limit of {MAX_FIELDS:,} values "
                f"or {MAX_RECORD_BYTES:,} bytes"
            )
        if self._file.seek(0, 2) < self._start + math.prod(shape) * dtype.itemsize:
            raise ValueError("the .npy file is cut short")

    def batches(self) -> Iterator[np.ndarray]:
        n, d = self._shape[0], self._width
        step = max(_LEAST_ROWS, BLOCK_VALUES // max(1, self._values))
        step = max(1, min(step, 2 * BLOCK_BYTES // (d * self._dtype.itemsize)))
        for start in range(0, n, step):
            rows = min(step, n - start)
            self._advance(start / n)
            if self._by_columns:
                yield np.stack([self._read(j * n + start, rows) for j in range(d)], axis=1)
            else:
                yield self._read(start * d, rows * d).reshape(rows, d)

    def _read(self, start: int, count: int) -> np.ndarray:
        self._file.seek(self._start + start * self._dtype.itemsize)
        return np.frombuffer(self._file.read(count * self._dtype.itemsize), self._dtype)

    def take(self, batch: np.ndarray, rows: Indices) -> np.ndarray:
        return batch[rows]

    def column(self, batch: np.ndarray, j: int) -> Column:
        cells: Any = batch[self._dtype.names[j]][:, 0] if self._dtype.names else batch[:, j]
        if cells.dtype.kind in "fiu":
            numbers: np.ndarray = cells.astype(float) if cells.dtype.itemsize > 8 else cells
            return numbers
        if cells.dtype.kind == "S":
            cells = np.strings.decode(cells, "utf-8", "replace")
        return list((cells.astype(str) if cells.dtype.kind in "Mmc" else cells).tolist())
