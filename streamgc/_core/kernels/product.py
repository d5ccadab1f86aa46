"""Distances from dense rows to centers, through a float32 matrix product.

The product gives every distance with a known error. Where that leaves any doubt the distance is
taken in float64, so a nearest center is always that of the plain comparison. Rows are rounded to
float32 in the same way from either dense store, so both give the same results.
"""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc._core.kernels.cells import SINGLE
from streamgc._core.kernels.compilation import inline, kernel, stage
from streamgc._core.kernels.lanes import (
    DOUBLES,
    SINGLES,
    TILE,
    TILES,
    bits_at_most,
    fetch,
    gather,
    gather_one,
    load,
    load_doubles,
    lowest_bit,
    multiply_add,
    score_tile,
    splat,
    square_root,
    store,
    where_less,
)  # fmt: skip
from streamgc._core.kernels.rowwise import scale_of, squared_distance
from streamgc.arrays import Indices, Matrix, Vector

Singles = NDArray[np.float32]
Workspace = tuple[Singles, Indices, Vector, Any]
"""One thread's room: for the lists named below and a table of centers, with −2c and then |c|² for
each; for where a block's rows start; for −origin; and in the rows' type, for that and then for what
each row of a block is multiplied by.

Centers are laid out around a local origin, so that offsets do not cancel, and in a unit that fits
float32.
"""

# Squared lengths, in units of the centers' extent, that float32 holds with room to spare.
_FLOAT32_RANGE = 1e30
# Distances this close differ only by the order in which features were added up, and are a tie.
TIE = 1 - 2.0**-47
# An estimate is kept if its error is bounded by this share of its square.
_ESTIMATE_ERROR = 2.0**-8
# Where the room has a tile's scores, what is known of each row, and then the rows by columns.
_LENGTHS, _LEAST, _NEXT, _HOLDER, _COLUMNS = range(TILE * SINGLES, (TILE + 5) * SINGLES, SINGLES)


class _Latest(threading.local):
    """What each thread has last asked `workspace` for, and been given."""

    pair: tuple[Any, Any] = None, None


_latest = _Latest()


def workspace(k: int, d: int, dtype: np.dtype) -> Workspace:
    """Return room for this thread's next kernel call, on rows of a `dtype`."""
    asked, space = _latest.pair
    if asked != (k, d, dtype):
        cells = np.empty(_COLUMNS + (d + 1) * (SINGLES + k + TILE) + SINGLES, SINGLE)
        space = cells, np.empty(SINGLES, np.int64), np.empty(d), np.empty(d + SINGLES, dtype)
        _latest.pair = (k, d, dtype), space
    return space  # type: ignore[no-any-return]


@stage
def _divide(cells: Singles, k: int, d: int) -> tuple[Singles, Singles, int, int]:
    """Return the room from a cache line on, the table, and the number and width of its tiles."""
    room = cells[-np.int64(cells.ctypes.data) // 4 & (SINGLES - 1) :]
    fewest = (k + TILE - 1) // TILE
    least = (k + fewest - 1) // fewest
    width = TILES[0] if least <= TILES[0] else TILES[1] if least <= TILES[1] else TILE
    return room, room[_COLUMNS + d * SINGLES :], (k + width - 1) // width, width


@stage
def _rounding(d: int) -> float:
    """Bound the error of a float32 square, as a share of |row|² + |center|²."""
    return (d + 8) * 2.0**-23


@stage
def _rounded(value: float) -> float:
    """Round a scale to float32; beyond its range, give NaN, which sends a row the exact way."""
    return float(np.float32(value)) if not 0 < value < 1 / _FLOAT32_RANGE else math.nan


@inline
def capped_square(r: float) -> float:
    """Return r², or the most that float32 holds with room to spare."""
    return min(r * r, _FLOAT32_RANGE)


@inline
def _lay_out(centers: Matrix, table: Singles, length: int, origin: Vector, shifts: Any) -> float:
    """Fill `length` rows of `table`, and `origin` and `shifts`; return the unit."""
    k, d = centers.shape
    single = shifts.itemsize == 4
    # The median of three centers is no outlier unless two are.
    for j in range(d):
        a = centers[0, j]
        b = centers[k // 3, j]
        c = centers[2 * k // 3, j]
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
    for n in range(length):
        square = 0.0
        real = min(n, k - 1)
        at = n * (d + 1)
        for j in range(d):
            offset = centers[real, j] * unit + origin[j]
            table[np.uint64(at + j)] = -2 * offset
            square += offset * offset
        table[at + d] = square * (1 - _rounding(d)) if n < k else np.inf
        if not square < _FLOAT32_RANGE:
            origin[0] = np.nan  # so every row is out of range
    for j in range(d):
        shifts[j] = origin[j]
    return unit


@inline
def _gather_block(
    rows: Any, scales: Vector, which: Indices, unit: float, space: Workspace, room: Singles
) -> int:
    """Put up to SINGLES rows side by side in `room`, with their lengths.

    Returns the address of the row that follows them in memory.
    """
    _, starts, origin, shifts = space
    d = len(origin)
    last = len(which) - 1
    j = 0
    factors = shifts[d:]
    columns = room[_COLUMNS:]
    lengths = splat(np.float32(0))
    for lane in range(SINGLES):
        i = which[np.uint64(min(lane, last))]
        starts[lane] = i * rows.shape[1]
        factors[lane] = _rounded(scale_of(scales, i)) * unit if len(scales) else unit
    while j + SINGLES <= d:
        squares = gather(rows, starts, factors, shifts, j, columns)
        lengths = multiply_add(squares, splat(np.float32(1)), lengths)
        j = j + SINGLES
    while j < d:
        column = gather_one(rows, starts, factors, shifts, j)
        store(columns, j * SINGLES, column)
        lengths = multiply_add(column, column, lengths)
        j = j + 1
    store(room, _LENGTHS, lengths)
    return int(np.int64(rows.ctypes.data) + (starts[SINGLES - 1] + rows.shape[1]) * rows.itemsize)


@kernel
def assign(
    rows: Any, scales: Vector, which: Indices, centers: Matrix, exact_from: float, space: Workspace,
    labels: Indices, first: Vector, second: Vector,
) -> None:  # fmt: skip
    """For rows in `which` (n,), write the nearest center, the distance, and a bound on the next.

    The bound is never above the distance to the second nearest center, and close below it. A
    distance under `exact_from` may be too high by 0.2%. If that is NaN, only `labels` are written.
    """
    k, d = centers.shape
    room, table, n_tiles, width = _divide(space[0], k, d)
    unit = _lay_out(centers, table, n_tiles * width, space[2], space[3])
    jitter = unit * 2.0**-23 if len(scales) else 0.0  # how far a scale's rounding moves a point
    back = 1 / unit
    stride = (SINGLES * rows.itemsize + n_tiles - 1) // n_tiles
    error = _rounding(d) + jitter
    slack = 3 * jitter + 1 / _FLOAT32_RANGE
    one = splat(np.float32(1))
    for block in range((len(which) + SINGLES - 1) // SINGLES):
        some = which[block * SINGLES : (block + 1) * SINGLES]
        ahead = _gather_block(rows, scales, some, unit, space, room)
        least = next_ = splat(np.float32(np.inf))
        holder = number = splat(np.float32(0))
        for tile in range(n_tiles):
            start = tile * width * (d + 1)
            later = ahead + tile * d * stride
            score_tile(table, start, width, d, room[_COLUMNS:], room, later, stride)
            for c in range(TILE):
                if c >= TILES[0] and c >= width:  # so that the loop is unrolled
                    break
                score = load(room, c * SINGLES)
                loser = where_less(score, least, least, score)
                next_ = where_less(loser, next_, loser, next_)
                holder = where_less(score, least, number, holder)
                least = where_less(score, least, score, least)
                number = multiply_add(one, one, number)
        store(room, _LEAST, least)
        store(room, _NEXT, next_)
        store(room, _HOLDER, holder)
        for lane in range(len(some)):
            i = some[lane]
            n = np.uint64(block * SINGLES + lane)
            length = np.float64(room[_LENGTHS + lane])
            label = np.int64(room[_HOLDER + lane])
            doubt = 2 * (error * (length + table[np.uint64(label * (d + 1) + d)]) + slack)
            most = room[_LEAST + lane] + length + doubt
            others = room[_NEXT + lane] + length * (1 - error) - slack
            sure = length < _FLOAT32_RANGE and most < others
            labels[n] = label
            if sure and exact_from != exact_from:
                continue
            r = math.sqrt(most) * back
            bound = math.sqrt(others) * back
            if not (sure and r < exact_from and doubt < _ESTIMATE_ERROR * most):
                scale = scale_of(scales, i)
                r = math.inf
                if not sure:
                    bound = math.inf
                for c in range(label if sure else 0, label + 1 if sure else k):
                    distance = math.sqrt(squared_distance(rows, i, scale, centers, c, 0.0))
                    bound = min(bound, max(r, distance))
                    label = np.int64(c) if distance < r * TIE else label
                    r = min(r, distance)
                labels[n] = label
            if exact_from == exact_from:
                first[n] = r
                second[n] = bound


@kernel
def estimate(
    rows: Any, scales: Vector, which: Indices, centers: Matrix, space: Workspace, start: int,
    distances: Matrix, squares: Singles, per_unit: float,
) -> None:  # fmt: skip
    """Write each center's distance to the rows in `which` into `distances` (k, n), from `start` on.

    If that is empty, `squares` (k, n and up to SINGLES more) gets `capped_square` of each instead.
    An estimate's error is at most 0.2%, and usually a thousandth of that.
    """
    k, d = centers.shape
    room, table, n_tiles, width = _divide(space[0], k, d)
    unit = _lay_out(centers, table, n_tiles * width, space[2], space[3])
    jitter = unit * 2.0**-23 if len(scales) else 0.0  # how far a scale's rounding moves a point
    back = splat(1 / unit)
    stride = (SINGLES * rows.itemsize + n_tiles - 1) // n_tiles
    error = _rounding(d) + jitter
    slack = 3 * jitter + 1 / _FLOAT32_RANGE
    share = splat(np.float32(error / _ESTIMATE_ERROR))
    one = splat(np.float32(1))
    factor = splat(np.float32((per_unit / unit) ** 2))
    cap = splat(np.float32(_FLOAT32_RANGE))
    for block in range((len(which) + SINGLES - 1) // SINGLES):
        some = which[block * SINGLES : (block + 1) * SINGLES]
        ahead = _gather_block(rows, scales, some, unit, space, room)
        lengths = load(room, _LENGTHS)
        first = start + block * SINGLES
        wild = ~bits_at_most(lengths, cap)
        place = 0
        for c in range(k):
            place = place + 1 if c and place + 1 < width else 0
            if not place:
                score_tile(table, c * (d + 1), width, d, room[_COLUMNS:], room, ahead, stride)
                ahead += d * stride
            own = table[np.uint64(c * (d + 1) + d)]
            found = multiply_add(lengths, one, load(room, place * SINGLES))
            found = multiply_add(splat(own), splat(np.float32(_rounding(d))), found)
            least = multiply_add(
                lengths, share, splat(np.float32((error * own + slack) / _ESTIMATE_ERROR))
            )
            doubts = (bits_at_most(found, least) | wild) & ((1 << len(some)) - 1)
            if not len(distances):
                found = multiply_add(found, factor, splat(np.float32(0)))
                at = c * squares.shape[1] + first
                store(squares, at, where_less(found, cap, found, cap))
                fetch(squares, at + 2 * SINGLES)  # the processor cannot foresee so many rows
            elif len(some) == SINGLES:
                store(room, _LEAST, square_root(found))
                for half in range(2):
                    roots = load_doubles(room, _LEAST + half * DOUBLES)
                    at = c * distances.shape[1] + first + half * DOUBLES
                    store(distances, at, multiply_add(roots, back, splat(0.0)))
            else:
                store(room, _LEAST, square_root(found))
                for lane in range(len(some)):
                    distances[c, first + lane] = room[_LEAST + lane] / unit
            while doubts:
                lane = lowest_bit(doubts)
                doubts = doubts & (doubts - 1)
                i = some[lane]
                r = math.sqrt(squared_distance(rows, i, scale_of(scales, i), centers, c, 0.0))
                if len(distances):
                    distances[c, first + lane] = r
                else:
                    squares[c, first + lane] = capped_square(r * per_unit)
