"""What kernels do to one row, whatever its store.

`rows` is a float64 or float32 array, which may have more columns than `centers`, or the `Cells` of
sparse rows. A row's point is the row times its `scale`. All arithmetic is float64, so float32 rows
give just what the same values do as float64. Indexes are cast to unsigned in inner loops, which
spares Numba's test for a negative one.
"""

import math
from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import by_store, inline
from streamgc._core.kernels.lanes import (
    DOUBLES,
    add_up,
    fetch,
    load,
    load_doubles,
    multiply_add,
    splat,
    store,
)
from streamgc.arrays import Indices, Matrix, Vector

Index = Any  # any kind of integer
Cells = tuple[Indices, Indices, Vector]
"""Each row's start and stop (n, 2) in the other two: columns, ascending in a row, and values."""

# A difference below this share of its terms has lost too many digits.
CANCELLED = 2.0**-12


@inline
def scale_of(scales: Vector, i: int) -> float:
    """Return row i's scale; with no `scales` it is 1."""
    return scales[np.uint64(i)] if len(scales) else 1.0


def _dense_distance(
    rows: Any, i: int, scale: float, centers: Matrix, c: Index, squared_length: float
) -> float:
    """Return |point − centers[c]|². Only sparse rows need the center's `squared_length`."""
    d = centers.shape[1]
    total = 0.0
    whole = d & -DOUBLES
    start = i * rows.shape[1]
    if whole:
        squares = splat(0.0)
        j = 0
        while j < whole:
            offsets = multiply_add(
                load_doubles(rows, start + j), splat(-scale), load(centers, c * d + j)
            )
            squares = multiply_add(offsets, offsets, squares)
            j += DOUBLES
        total = add_up(squares)
    for n in range(d & (DOUBLES - 1)):
        at = np.uint64(whole + n)
        offset = centers[np.uint64(c), at] - scale * rows[np.uint64(i), at]
        total += offset * offset
    return total


def _sparse_distance(
    rows: Cells, i: int, scale: float, centers: Matrix, c: Index, squared_length: float
) -> float:
    spans, columns, values = rows
    start = spans[i, 0]
    stop = spans[i, 1]
    total = 0.0
    covered = 0.0
    for n in range(np.uint64(start), np.uint64(stop)):
        center = centers[np.uint64(c), np.uint64(columns[n])]
        total += (center - scale * values[n]) ** 2
        covered += center * center
    rest = max(squared_length - covered, 0.0)
    if total + rest >= CANCELLED * squared_length:
        return total + rest
    for j in range(centers.shape[1]):
        if start < stop and columns[start] == j:
            start += 1
        else:
            total += centers[c, j] ** 2
    return total


def _dense_pull(
    rows: Any, i: int, scale: float, centers: Matrix, c: Index, pull: float, sums: Matrix, at: int,
    following: int,
) -> float:  # fmt: skip
    """Add pull · (centers[c] − point) to sums[at]; return how much of centers[c] is still to add.

    That is 0 for a dense row. A sparse row leaves it all, to be added once for many rows. The
    `following` row is fetched meanwhile.
    """
    d = centers.shape[1]
    j = 0
    whole = d & -DOUBLES
    start = i * rows.shape[1]
    while j < whole:
        fetch(rows, following * rows.shape[1] + j)
        offsets = multiply_add(
            load_doubles(rows, start + j), splat(-scale), load(centers, c * d + j)
        )
        store(sums, at * d + j, multiply_add(splat(pull), offsets, load(sums, at * d + j)))
        j += DOUBLES
    for n in range(d & (DOUBLES - 1)):
        column = np.uint64(whole + n)
        offset = centers[np.uint64(c), column] - scale * rows[np.uint64(i), column]
        sums[np.uint64(at), column] += pull * offset
    return 0.0


def _sparse_pull(
    rows: Cells, i: int, scale: float, centers: Matrix, c: Index, pull: float, sums: Matrix,
    at: int, following: int,
) -> float:  # fmt: skip
    spans, columns, values = rows
    for n in range(np.uint64(spans[i, 0]), np.uint64(spans[i, 1])):
        sums[np.uint64(at), np.uint64(columns[n])] -= pull * (scale * values[n])
    return pull


def _dense_length(rows: Any, i: int, scale: float, d: int) -> float:
    """Return the squared length of a point of d features."""
    # Two sums, so that one need not wait for the other.
    whole = d & -2 * DOUBLES
    start = i * rows.shape[1]
    even = splat(0.0)
    odd = splat(0.0)
    j = 0
    while j < whole:
        values = multiply_add(load_doubles(rows, start + j), splat(scale), splat(-0.0))
        others = multiply_add(load_doubles(rows, start + j + DOUBLES), splat(scale), splat(-0.0))
        even = multiply_add(values, values, even)
        odd = multiply_add(others, others, odd)
        j += 2 * DOUBLES
    total: float = add_up(even) + add_up(odd)
    for j in range(whole, d):
        total += (scale * rows[i, j]) ** 2
    return total


def _sparse_length(rows: Cells, i: int, scale: float, d: int) -> float:
    spans, _, values = rows
    total = 0.0
    for n in range(spans[i, 0], spans[i, 1]):
        total += (scale * values[n]) ** 2
    return total


is_dense: Any = by_store(lambda rows: True, lambda rows: False)
squared_distance = by_store(_dense_distance, _sparse_distance)
add_pull = by_store(_dense_pull, _sparse_pull)
squared_length = by_store(_dense_length, _sparse_length)


@inline
def in_unit(value: float, factor: float, knee: float) -> float:
    """Return a value as a `Geometry` scales it."""
    return factor * (math.asinh(value / knee) if knee else value)
