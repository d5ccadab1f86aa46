"""Distances from dense rows to centers, through a float32 matrix product.

The product gives every distance with a known error. Where that leaves any doubt the distance is
taken in float64, so a nearest center is always that of the plain comparison. Rows are rounded to
float32 in the same way from either dense store, so both give the same results.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc._core.kernels.cells import SINGLE, aligned
from streamgc._core.kernels.compilation import kernel, stage
from streamgc._core.kernels.lanes import (
    DOUBLES,
    SINGLES,
    TILE,
    bits_at_most,
    load,
    load_doubles,
    lowest_bit,
    multiply_add,
    score_tile,
    shift_to_singles,
    splat,
    square_root,
    store,
    transpose,
    where_less,
)  # fmt: skip
from streamgc._core.kernels.rowwise import scale_of, squared_distance
from streamgc.arrays import Indices, Matrix, Vector

Singles = NDArray[np.float32]
Workspace = tuple[Singles, Singles, tuple[Singles, Vector]]
"""One thread's room: for rows, zeroed; for a table of centers, with −2c and then |c|² for each,
padded to whole tiles; and for −origin, in both types.

Centers are laid out around a local origin, so that offsets do not cancel, and in a unit that fits
float32.
"""

# Squared lengths, in units of the centers' extent, that float32 holds with room to spare.
_FLOAT32_RANGE = 1e30
# Distances this close differ only by the order in which features were added up, and are a tie.
TIE = 1 - 2.0**-47
# An estimate is kept if its error is bounded by this share of its square.
_ESTIMATE_ERROR = 2.0**-8
# Where a workspace has a tile's scores, what is known of each row, and then the rows.
_LENGTHS, _LEAST, _NEXT, _HOLDER, _ROWS = range(TILE * SINGLES, (TILE + 5) * SINGLES, SINGLES)


def workspace(k: int, d: int) -> Workspace:
    """Return room for one thread's work."""
    shape = 2 * SINGLES + _ROWS // SINGLES, d + SINGLES
    room: Any = (
        aligned(shape, SINGLE, zeros=True).ravel()
        if d > SINGLES
        else np.zeros(shape[0] * shape[1], SINGLE)
    )
    table = np.empty((-(-k // TILE) * TILE, d + 1), SINGLE)
    return room, table, (room[-d:], np.empty(d))


@stage
def _rounding(d: int) -> float:
    """Bound the error of a float32 square, as a share of |row|² + |center|²."""
    return (d + 8) * 2.0**-23


@stage
def _rounded(value: float) -> float:
    """Round a scale to float32; beyond its range, give NaN, which sends a row the exact way."""
    return float(np.float32(value)) if not 0 < value < 1 / _FLOAT32_RANGE else math.nan


@stage
def _lay_out(
    centers: Matrix, single: bool, table: Singles, shifts: tuple[Singles, Vector]
) -> float:
    """Fill `table` and `shifts`; return the unit."""
    (k, d), origin = centers.shape, shifts[1]
    # The median of three centers is no outlier unless two are.
    for j in range(d):
        a, b, c = centers[0, j], centers[k // 3, j], centers[2 * k // 3, j]
        origin[j] = max(min(a, b), min(max(a, b), c))
    extent = size = 0.0
    for n in range(k):
        square = 0.0
        for j in range(d):
            offset = centers[n, j] - origin[j]
            square += offset * offset
        extent = max(extent, square)
    for j in range(d):
        size += origin[j] * origin[j]
    unit = np.exp2(-np.ceil(np.log2(extent) / 2)) if extent > 1e-300 else 1.0
    if single:  # still a power of two, so that rows are multiplied by it exactly
        unit = min(max(unit, 2.0**-100), 2.0**100)
    near = single or size * unit * unit < 2.0**32
    for j in range(d):
        origin[j] *= -unit
        origin[j] = (
            np.float32(min(max(origin[j], -_FLOAT32_RANGE), _FLOAT32_RANGE)) if near else origin[j]
        )
    for n in range(len(table)):
        length, real = 0.0, min(n, k - 1)
        for j in range(d):
            offset = centers[real, j] * unit + origin[j]
            table[n, j] = -2 * offset
            length += offset * offset
        table[n, d] = length * (1 - _rounding(d)) if n < k else np.inf
        if not length < _FLOAT32_RANGE:
            origin[0] = np.nan  # so every row is out of range
    for j in range(d):
        shifts[0][j] = origin[j]
    return unit


@stage
def _gather_block(
    rows: Any, scales: Vector, which: Indices, shifts: Any, unit: float, room: Singles
) -> int:
    """Put up to SINGLES rows side by side in `room`, with their lengths; return where."""
    d = len(shifts[1])
    stride, whole = (d + SINGLES - 1) & -SINGLES, d & -DOUBLES
    for lane in range(len(which)):
        i, at, j = which[lane], _ROWS + lane * stride, 0
        factor = _rounded(scale_of(scales, i)) * unit if len(scales) else unit
        while j < whole:
            shift_to_singles(rows, i * rows.shape[1] + j, factor, shifts, j, room, at + j)
            j += DOUBLES
        for n in range(d & (DOUBLES - 1)):
            column = np.uint64(whole + n)
            room[np.uint64(at + whole + n)] = (
                rows[np.uint64(i), column] * factor + shifts[1][column]
            )
    columns, lengths = _ROWS + SINGLES * stride, splat(np.float32(0))
    for j in range(stride // SINGLES):
        squares = transpose(
            room, _ROWS + j * SINGLES, stride, room, columns + j * SINGLES * SINGLES
        )
        lengths = multiply_add(squares, splat(np.float32(1)), lengths)
    store(room, _LENGTHS, lengths)
    return columns


@kernel
def assign(
    rows: Any, scales: Vector, which: Indices, centers: Matrix, exact_from: float, space: Workspace,
    labels: Indices, first: Vector, second: Vector,
) -> None:  # fmt: skip
    """For rows in `which` (n,), write the nearest center, the distance, and a bound on the next.

    The bound is never above the distance to the second nearest center, and close below it. A
    distance under `exact_from` may be too high by 0.2%. If that is NaN, only `labels` are written.
    """
    room, table, shifts = space
    unit = _lay_out(centers, rows.itemsize == 4, table, shifts)
    jitter = unit * 2.0**-23 if len(scales) else 0.0  # how far a scale's rounding moves a point
    (k, d), back = centers.shape, 1 / unit
    error, slack = _rounding(d) + jitter, 3 * jitter + 1 / _FLOAT32_RANGE
    for block in range((len(which) + SINGLES - 1) // SINGLES):
        some = which[block * SINGLES : (block + 1) * SINGLES]
        columns = room[_gather_block(rows, scales, some, shifts, unit, room) :]
        least = next_ = splat(np.float32(np.inf))
        holder = splat(np.float32(0))
        for tile in range(len(table) // TILE):
            score_tile(table, tile * TILE * (d + 1), d, columns, room)
            for c in range(TILE):
                score = load(room, c * SINGLES)
                loser = where_less(score, least, least, score)
                next_ = where_less(loser, next_, loser, next_)
                holder = where_less(score, least, splat(np.float32(tile * TILE + c)), holder)
                least = where_less(score, least, score, least)
        store(room, _LEAST, least)
        store(room, _NEXT, next_)
        store(room, _HOLDER, holder)
        for lane in range(len(some)):
            i, n = some[lane], np.uint64(block * SINGLES + lane)
            length, label = np.float64(room[_LENGTHS + lane]), np.int64(room[_HOLDER + lane])
            doubt = 2 * (error * (length + table[np.uint64(label), np.uint64(d)]) + slack)
            most = room[_LEAST + lane] + length + doubt
            others = room[_NEXT + lane] + length * (1 - error) - slack
            sure, labels[n] = length < _FLOAT32_RANGE and most < others, label
            if sure and exact_from != exact_from:
                continue
            r, bound = math.sqrt(most) * back, math.sqrt(others) * back
            if not (sure and r < exact_from and doubt < _ESTIMATE_ERROR * most):
                scale, r = scale_of(scales, i), math.inf
                if not sure:
                    bound = math.inf
                for c in range(label if sure else 0, label + 1 if sure else k):
                    distance = math.sqrt(squared_distance(rows, i, scale, centers, c, 0.0))
                    bound = min(bound, max(r, distance))
                    label = np.int64(c) if distance < r * TIE else label
                    r = min(r, distance)
                labels[n] = label
            if exact_from == exact_from:
                first[n], second[n] = r, bound


@kernel
def estimate(
    rows: Any, scales: Vector, which: Indices, centers: Matrix, space: Workspace, distances: Matrix
) -> None:
    """Write each center's distance to the rows in `which`, a range, into `distances` (k, n).

    An estimate's error is at most 0.2%, and usually a thousandth of that.
    """
    room, table, shifts = space
    unit = _lay_out(centers, rows.itemsize == 4, table, shifts)
    jitter = unit * 2.0**-23 if len(scales) else 0.0  # how far a scale's rounding moves a point
    (k, d), back = centers.shape, splat(1 / unit)
    error, slack = _rounding(d) + jitter, 3 * jitter + 1 / _FLOAT32_RANGE
    share = splat(np.float32(error / _ESTIMATE_ERROR))
    for block in range((len(which) + SINGLES - 1) // SINGLES):
        some = which[block * SINGLES : (block + 1) * SINGLES]
        columns = room[_gather_block(rows, scales, some, shifts, unit, room) :]
        lengths, one = load(room, _LENGTHS), splat(np.float32(1))
        wild = ~bits_at_most(lengths, splat(np.float32(_FLOAT32_RANGE)))
        for c in range(k):
            if c % TILE == 0:
                score_tile(table, c * (d + 1), d, columns, room)
            own = table[c, d]
            squares = multiply_add(lengths, one, load(room, c % TILE * SINGLES))
            squares = multiply_add(splat(own), splat(np.float32(_rounding(d))), squares)
            least = multiply_add(
                lengths, share, splat(np.float32((error * own + slack) / _ESTIMATE_ERROR))
            )
            doubts, at = bits_at_most(squares, least) | wild, c * distances.shape[1] + some[0]
            store(room, _LEAST, square_root(squares))
            if len(some) == SINGLES:
                for half in range(2):
                    roots = load_doubles(room, _LEAST + half * DOUBLES)
                    store(distances, at + half * DOUBLES, multiply_add(roots, back, splat(0.0)))
            else:
                for lane in range(len(some)):
                    distances[c, some[lane]] = room[_LEAST + lane] / unit
            doubts &= (1 << len(some)) - 1
            while doubts:
                i, doubts = some[lowest_bit(doubts)], doubts & (doubts - 1)
                distances[c, i] = math.sqrt(
                    squared_distance(rows, i, scale_of(scales, i), centers, c, 0.0)
                )
