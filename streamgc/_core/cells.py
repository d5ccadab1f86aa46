"""Quick checks on every cell of a block of rows."""

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc.arrays import MAX_MAGNITUDE, Array, Matrix, Vector

_FLOAT = np.dtype(np.float64)


def compact(values: Array) -> Matrix:
    """Return `values`, or a copy, as the one kind of array that kernels are compiled for."""
    if values.dtype is _FLOAT and values.flags.carray and type(values) is np.ndarray:
        return values
    return np.array(values, dtype=np.float64, order="C")


def usable(values: Array) -> bool:
    """Whether every cell is a number of at most MAX_MAGNITUDE in size."""
    return _all_within(compact(values).ravel(), MAX_MAGNITUDE)


def finite(values: Array) -> bool:
    """Whether no cell is NaN or infinite."""
    return _all_within(compact(values).ravel(), 1.7976931348623157e308)


@kernel
def _all_within(values: Vector, limit: float) -> bool:
    within = 0
    for i in range(len(values)):
        within += abs(values[i]) <= limit
    return within == len(values)
