"""Kernels that find the nearest center under the Euclidean distance.

A float32 matrix product gives a lower bound on the distance to every center. The distance to the
most promising one is then taken in float64. If that is below every other bound it is the answer;
otherwise the row is near a tie, and all its distances are taken in float64. So the result is
always that of the plain float64 comparison.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import entry_point, inline, kernel
from streamgc._core.lanes import SINGLES, load, multiply_add, smallest, splat, where_less
from streamgc._core.rowwise import Singles, localise, squared_distance
from streamgc.arrays import MAX_MAGNITUDE, Indices, Matrix, Vector

# Rows a tile: four running sums hide the latency of a multiply-add and fit AVX2's registers.
_TILE = 4
# Rows a block: enough independent work for the processor to overlap, yet within its first cache.
_BLOCK = 16
# With fewer rows than this, laying out the centers costs more than it saves.
_FEW_ROWS = 8
# Squared lengths, in units of the centers' extent, that float32 holds with room to spare.
_FLOAT32_RANGE = 1e30
# Distances this close differ only by the order in which features were added up, and are a tie.
_TIE = 1 - 2.0**-51


@kernel
def scan(rows: Matrix, i: int, centers: Matrix) -> tuple[int, float, float]:
    """Return row i's nearest center, the distance to it, and the distance to the next."""
    label, first, second = 0, math.inf, math.inf
    for c in range(len(centers)):
        r = math.sqrt(squared_distance(rows, i, centers, c))
        second = min(second, max(first, r))
        label = c if r < first * _TIE else label
        first = min(first, r)
    return label, first, second


@kernel
def _nearest_to_packed(packed: bytes, table: Matrix) -> tuple[int, float]:
    values, k = np.frombuffer(packed, np.float64), len(table) - 1
    row = np.empty((1, len(values)))
    usable = 0
    for j in range(len(values)):
        row[0, j] = values[j] * table[k, j]
        usable += (abs(values[j]) <= MAX_MAGNITUDE) & (abs(row[0, j]) <= MAX_MAGNITUDE)
    label, first, _ = scan(row, 0, table[:k])
    return (label if usable == len(values) else -1), first


@functools.cache
def packed_nearest() -> Callable[[bytes, Matrix], tuple[int, float]]:
    """Return a function from a packed row to its nearest center and the distance to it.

    It gives −1 for an unusable row. Its second argument is the centers, with the scaling factors
    as one more row.
    """
    return entry_point(_nearest_to_packed, b"", np.empty((1, 1)))


@inline
def _rounding(d: int) -> float:
    """Bound the error of a float32 score, as a share of |row|² + |center|²."""
    return (d + 8) * 2.0**-23


@inline
def _local_frame(centers: Matrix) -> tuple[int, float]:
    """Choose a center as the origin, so that offsets do not cancel, and a unit to fit float32."""
    k, d = centers.shape
    mean = np.zeros((1, d))
    for c in range(k):
        for j in range(d):
            mean[0, j] += centers[c, j] * (1.0 / k)
    origin = scan(mean, 0, centers)[0]
    extent = 0.0
    for c in range(k):
        extent = max(extent, squared_distance(centers, origin, centers, c))
    return origin, (1.0 / math.sqrt(extent) if extent > 0 else 1.0)


@inline
def _lay_out(centers: Matrix, origin: int, unit: float) -> Singles:
    """Store centers SINGLES abreast: for each group their indexes, |c|², then −2c by feature."""
    k, d = centers.shape
    table = np.zeros(-(-k // SINGLES) * (d + 2) * SINGLES, np.float32)
    local = np.empty((1, d), np.float32)
    for c in range(len(table) // (d + 2)):
        at = c // SINGLES * (d + 2) * SINGLES + c % SINGLES
        table[at] = c
        table[at + SINGLES] = np.inf
        if c < k:
            length = localise(centers, c, centers, origin, unit, local, 0)
            table[at + SINGLES] = length * (1 - _rounding(d))
            for j in range(d):
                table[np.uint64(at + (j + 2) * SINGLES)] = -2 * local[0, j]
    return table


@inline
def _keep_two(kept: Any, score: Any, index: Any) -> Any:
    """Update each lane's least score, its center, and its second least score."""
    least, holder, second = kept
    loser = where_less(score, least, least, score)
    return (
        where_less(score, least, score, least),
        where_less(score, least, index, holder),
        where_less(loser, second, loser, second),
    )


@inline
def _conclude(kept: Any, ranks: Singles, slot: int) -> None:
    """Write the best center of all lanes, and the least score of any other, to ranks[slot]."""
    least, holder, second = kept
    best = splat(smallest(least))
    winner = smallest(where_less(best, least, splat(np.float32(np.inf)), holder))
    others = where_less(splat(winner), holder, least, second)
    ranks[slot, 0] = winner
    ranks[slot, 1] = smallest(where_less(holder, splat(winner), least, others))


@inline
def _rank_tile(table: Singles, block: Singles, at: int, ranks: Singles) -> None:
    """Score rows block[at : at + _TILE] against every center, as |c|² − 2 row·c."""
    d = block.shape[1]
    kept0 = kept1 = kept2 = kept3 = (
        splat(np.float32(np.inf)),
        load(table, 0),
        splat(np.float32(np.inf)),
    )
    for group in range(0, len(table), (d + 2) * SINGLES):
        score0 = score1 = score2 = score3 = load(table, group + SINGLES)
        for j in range(d):
            column = load(table, group + (j + 2) * SINGLES)
            score0 = multiply_add(splat(block[at, j]), column, score0)
            score1 = multiply_add(splat(block[at + 1, j]), column, score1)
            score2 = multiply_add(splat(block[at + 2, j]), column, score2)
            score3 = multiply_add(splat(block[at + 3, j]), column, score3)
        index = load(table, group)
        kept0 = _keep_two(kept0, score0, index)
        kept1 = _keep_two(kept1, score1, index)
        kept2 = _keep_two(kept2, score2, index)
        kept3 = _keep_two(kept3, score3, index)
    _conclude(kept0, ranks, at)
    _conclude(kept1, ranks, at + 1)
    _conclude(kept2, ranks, at + 2)
    _conclude(kept3, ranks, at + 3)


@kernel
def assign(
    rows: Matrix, which: Indices, centers: Matrix, labels: Indices, first: Vector, second: Vector
) -> None:
    """For each row in `which`, write its nearest center, the distance, and a bound on the next.

    The bound is never above the distance to the second nearest center, and close below it.
    """
    if len(which) < _FEW_ROWS:
        for i in which:
            labels[i], first[i], second[i] = scan(rows, i, centers)
        return
    origin, unit = _local_frame(centers)
    table = _lay_out(centers, origin, unit)
    block = np.zeros((_BLOCK, centers.shape[1]), np.float32)
    lengths = np.empty(_BLOCK)
    ranks = np.empty((_BLOCK, 2), np.float32)
    trusted, scale = 1 - _rounding(centers.shape[1]), (1 / unit) ** 2
    for start in range(0, len(which), _BLOCK):
        count = min(_BLOCK, len(which) - start)
        for slot in range(count):
            lengths[slot] = localise(rows, which[start + slot], centers, origin, unit, block, slot)
        for tile in range(0, count, _TILE):
            _rank_tile(table, block, tile, ranks)
        for slot in range(count):
            i, at = which[start + slot], np.uint64(which[start + slot])
            if lengths[slot] < _FLOAT32_RANGE:
                label = int(ranks[slot, 0])
                near = squared_distance(rows, i, centers, label)
                next_ = (ranks[slot, 1] + lengths[slot] * trusted - 1 / _FLOAT32_RANGE) * scale
                if near < next_ * _TIE**2:
                    labels[at], first[at], second[at] = label, math.sqrt(near), math.sqrt(next_)
                    continue
            labels[i], first[i], second[i] = scan(rows, i, centers)


@kernel
def all_distances(points: Matrix, rows: Matrix, distances: Matrix) -> None:
    """Write the distance from each point to each row, over the cells that are not NaN."""
    for start in range(0, len(rows), _BLOCK):
        for c in range(len(points)):
            for i in range(start, min(start + _BLOCK, len(rows))):
                total = squared_distance(rows, i, points, c)
                if total != total:
                    total = 0.0
                    for j in range(points.shape[1]):
                        square = (rows[i, j] - points[c, j]) ** 2
                        total += square if square > 0 else 0.0
                distances[c, np.uint64(i)] = math.sqrt(total)
