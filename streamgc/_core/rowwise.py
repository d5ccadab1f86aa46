"""The three things that kernels do to one row, eight features at a time and then one by one.

`rows` may have more columns than `centers`; those are ignored.
"""

import numpy as np
from numpy.typing import NDArray

from streamgc._core.kernels.compilation import inline
from streamgc._core.lanes import DOUBLES, add_up, load, multiply_add, splat, store, subtract
from streamgc.arrays import Matrix

Singles = NDArray[np.float32]


@inline
def squared_distance(rows: Matrix, i: int, centers: Matrix, c: int) -> float:
    """Return |rows[i] − centers[c]|²."""
    d, total = centers.shape[1], 0.0
    if d >= DOUBLES:
        squares = splat(0.0)
        for j in range(0, d - DOUBLES + 1, DOUBLES):
            offsets = subtract(load(rows, i * rows.shape[1] + j), load(centers, c * d + j))
            squares = multiply_add(offsets, offsets, squares)
        total = add_up(squares)
    for j in range(d - d % DOUBLES, d):
        total += (rows[np.uint64(i), np.uint64(j)] - centers[np.uint64(c), np.uint64(j)]) ** 2
    return total


@inline
def add_pull(
    rows: Matrix, i: int, centers: Matrix, c: int, pull: float, sums: Matrix, slot: int
) -> None:
    """Add pull · (centers[c] − rows[i]) to sums[slot]."""
    d = centers.shape[1]
    for j in range(0, d - DOUBLES + 1, DOUBLES):
        offsets = subtract(load(centers, c * d + j), load(rows, i * rows.shape[1] + j))
        store(sums, slot * d + j, multiply_add(splat(pull), offsets, load(sums, slot * d + j)))
    for j in range(d - d % DOUBLES, d):
        offset = centers[np.uint64(c), np.uint64(j)] - rows[np.uint64(i), np.uint64(j)]
        sums[np.uint64(slot), np.uint64(j)] += pull * offset


@inline
def localise(
    rows: Matrix, i: int, centers: Matrix, c: int, unit: float, out: Singles, slot: int
) -> float:
    """Write unit · (rows[i] − centers[c]) to out[slot], and return its squared length."""
    d, total = centers.shape[1], 0.0
    if d >= DOUBLES:
        squares = splat(0.0)
        for j in range(0, d - DOUBLES + 1, DOUBLES):
            offsets = subtract(load(rows, i * rows.shape[1] + j), load(centers, c * d + j))
            scaled = multiply_add(offsets, splat(unit), splat(-0.0))
            store(out, slot * d + j, scaled)
            squares = multiply_add(scaled, scaled, squares)
        total = add_up(squares)
    for j in range(d - d % DOUBLES, d):
        value = (rows[np.uint64(i), np.uint64(j)] - centers[np.uint64(c), np.uint64(j)]) * unit
        out[np.uint64(slot), np.uint64(j)] = value
        total += value * value
    return total
