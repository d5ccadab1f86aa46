"""Quick checks on every cell of a block of rows."""

import ctypes
import sys

import numpy as np

from streamgc._core.kernels import threads
from streamgc._core.kernels.compilation import kernel
from streamgc.arrays import MAX_MAGNITUDE, Array, Matrix, Vector

DOUBLE = np.dtype(np.float64)
SINGLE = np.dtype(np.float32)
_LINE = 64  # bytes
_LARGEST_SINGLE = np.finfo(SINGLE).max


def compact(values: Array, dtype: np.dtype = DOUBLE) -> Matrix:
    """Return `values`, or a copy, as the kind of array that kernels are compiled for."""
    if values.dtype == dtype and values.flags.carray and type(values) is np.ndarray:
        return values
    return np.array(values, dtype=dtype, order="C")


def aligned(shape: tuple[int, int], dtype: np.dtype = DOUBLE, zeros: bool = False) -> Matrix:
    """Return a new array. Wide rows begin on a cache line, which makes kernels twice as fast."""
    make = np.zeros if zeros else np.empty
    if shape[1] < _LINE:
        return make(shape, dtype)
    size = shape[0] * shape[1]
    cells = make(size + _LINE, dtype)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(cells.data)) % _LINE // dtype.itemsize
    return cells[skip : skip + size].reshape(shape)


def usable(values: Array) -> bool:
    """Whether every cell is a number of at most MAX_MAGNITUDE in size."""
    return _within(values, MAX_MAGNITUDE)


def finite(values: Array) -> bool:
    """Whether no cell is NaN or infinite."""
    return _within(values, sys.float_info.max)


def _within(values: Array, limit: float | np.floating) -> bool:
    dtype, limit = (SINGLE, _LARGEST_SINGLE) if values.dtype == SINGLE else (DOUBLE, limit)
    cells = compact(values, dtype).ravel()
    # Reading a cell from memory takes about as long as this many multiply-adds.
    if (work := 16 * len(cells)) < threads.WORTH_SHARING:
        return all_within(cells, limit)
    return all(threads.share(lambda part: all_within(cells[part], limit), len(cells), work))


@kernel
def normalise(weights: Vector, out: Vector) -> None:
    """Write weights over their sum, or 0 if that is."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    for i in range(len(weights)):
        out[i] = weights[i] / total if total else 0.0


@kernel
def all_within(values: Vector, limit: float | np.floating) -> bool:
    """Whether every value is a number of at most this size."""
    within = np.bool_(True)
    for i in range(len(values)):
        within &= abs(values[i]) <= limit
    return bool(within)
