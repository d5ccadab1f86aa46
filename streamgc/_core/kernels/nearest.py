"""The nearest center under the Euclidean distance, for points in any store."""

import math
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.kernels import product, threads
from streamgc._core.kernels.cells import SINGLE, aligned
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.lanes import DOUBLES, SINGLES
from streamgc._core.kernels.product import TIE, Singles, capped_square
from streamgc._core.kernels.rowwise import CANCELLED, scale_of, squared_distance
from streamgc._core.rows import Points, SparseRows, dense
from streamgc.arrays import Indices, Matrix, Vector

# Distances that are held at once, where a whole table of them is taken.
_TABLE_CELLS = 2**18
# Reading a cell takes about as long as this many multiply-adds, and so does comparing a distance.
_OVERHEAD = 8
# Fewer multiply-adds than this take less time in float64 than a product takes to set up.
_EXACT_WORK = 2**16
# The same where the nearest two are wanted. It also spares small models the longest compilation.
_PLAIN_WORK = 2**13
LABELS_ONLY = math.nan
_NO_DISTANCES = np.empty((0, 0))
_NO_SQUARES = np.empty((0, 0), SINGLE)


class Nearest(NamedTuple):
    """Each point's nearest center, the distance to it, and a close lower bound on the next."""

    labels: Indices
    first: Vector
    second: Vector


def nearest(centers: Matrix, points: Points, exact_from: float = 0.0) -> Nearest:
    """Assign points to centers.

    A first distance under `exact_from` may be 0.2% too high; with LABELS_ONLY there may be none.
    """
    n = len(points)
    measured = exact_from == exact_from or isinstance(points.rows, SparseRows)
    found = Nearest(np.empty(n, np.int64), np.empty(n * measured), np.empty(n * measured))
    assign(centers, points, exact_from, np.arange(n), *found)
    return found


def assign(
    centers: Matrix, points: Points, exact_from: float, which: Indices, labels: Indices,
    first: Vector, second: Vector,
) -> None:  # fmt: skip
    """Write what `nearest` returns into arrays that are at least as long as `which`."""
    rows = points.rows
    scales = points.scales
    n = len(which)
    k, d = centers.shape
    if isinstance(rows, SparseRows):
        _assign_sparse(centers, points, which, Nearest(labels, first, second))
    elif n * k * (d if d > DOUBLES else DOUBLES) < _PLAIN_WORK:
        _assign_plainly(rows, scales, which, centers, labels, first, second)
    elif _work(n, k, d) < threads.WORTH_SHARING:
        space = product.workspace(k, d, rows.dtype)
        product.assign(rows, scales, which, centers, exact_from, space, labels, first, second)
    else:
        _assign_on_threads(centers, rows, scales, exact_from, which, Nearest(labels, first, second))


def _assign_sparse(centers: Matrix, points: Points, which: Indices, out: Nearest) -> None:
    size = max(_TABLE_CELLS // len(centers), 1)
    for start in range(0, len(which), size):
        part = slice(start, min(start + size, len(which)))
        table = exact_distances(centers, points.take(which[part]))
        two_least(table, out.labels[part], out.first[part], out.second[part])


def _assign_on_threads(
    centers: Matrix, rows: Matrix, scales: Vector, exact_from: float, which: Indices, out: Nearest
) -> None:
    n = len(which)
    k, d = centers.shape

    def assign_part(part: slice) -> None:
        space = product.workspace(k, d, rows.dtype)
        found = out.labels[part], out.first[part], out.second[part]
        product.assign(rows, scales, which[part], centers, exact_from, space, *found)

    threads.share(assign_part, n, _work(n, k, d))


def _work(n: int, k: int, d: int) -> int:
    """Return how many multiply-adds take as long as a product does."""
    return n * (k + _OVERHEAD) * (d + _OVERHEAD)


def distances(centers: Matrix, points: Points) -> Matrix:
    """Return each center's distance to each point, (k, n), good to about six digits."""
    if not _worth_a_product(centers, points):
        return exact_distances(centers, points)
    found = np.empty((len(centers), len(points)))
    _estimate(centers, points, np.arange(len(points)), found, _NO_SQUARES, 1.0)
    return found


def squares(centers: Matrix, points: Points, order: Indices, unit: float) -> Singles:
    """Return what `as_squares` makes of `distances`, with no table of those on the way."""
    if not _worth_a_product(centers, points):
        return as_squares(exact_distances(centers, points), order, unit)
    table = _room_for_squares(len(centers), len(order))
    _estimate(centers, points, order, _NO_DISTANCES, table, 1 / unit)
    table[:, len(order) :] = np.nan
    return table


def as_squares(distances: Matrix, order: Indices, unit: float) -> Singles:
    """Return the columns of `distances` in some `order`, in a `unit`, squared and as float32.

    Columns of NaN fill each row up to whole lanes.
    """
    table = _room_for_squares(len(distances), len(order))
    _square(distances, order, 1 / unit, table)
    return table


def _room_for_squares(k: int, n: int) -> Singles:
    # An odd number of cache lines, or all of a column would compete for one place in the cache.
    return aligned((k, (-(-n // SINGLES) | 1) * SINGLES), SINGLE)  # type: ignore[return-value]


def _worth_a_product(centers: Matrix, points: Points) -> bool:
    work = len(points) * len(centers) * max(centers.shape[1], DOUBLES)
    return work >= _EXACT_WORK and not isinstance(points.rows, SparseRows)


def _estimate(centers: Matrix, points: Points, which: Indices, *out: Any) -> None:
    rows = dense(points.rows)
    n = len(which)
    k, d = centers.shape

    def estimate(part: slice) -> None:
        space = product.workspace(k, d, rows.dtype)
        product.estimate(rows, points.scales, which[part], centers, space, part.start, *out)

    threads.share(estimate, n, _work(n, k, d))


def exact_distances(centers: Matrix, points: Points) -> Matrix:
    """Return each center's distance to each point, (k, n), in float64."""
    found = np.empty((len(centers), len(points)))
    _all_distances(points.cells, points.scales, centers, found)
    return found


def distances_by_point(centers: Matrix, points: Points) -> Matrix:
    """Return each point's distance to each center, (n, k), good to about twelve digits."""
    k, d = centers.shape
    if not _worth_a_product(centers, points) or min(k, d) < DOUBLES:
        return np.ascontiguousarray(exact_distances(centers, points).T)
    found = np.empty((len(points), k))
    origin = np.median(centers, axis=0)
    offsets = centers - origin
    squares = np.vecdot(offsets, offsets)
    rows = dense(points.rows)
    shifted = np.empty((min(_TABLE_CELLS // d + 1, len(rows)), d))
    for start in range(0, len(rows), len(shifted)):
        table = found[start : start + len(shifted)]
        _shift(rows, points.scales, start, origin, shifted[: len(table)])
        np.matmul(shifted[: len(table)], offsets.T, out=table)
        _from_products(rows, points.scales, start, centers, shifted, squares, table)
    return found


@kernel
def _shift(rows: Matrix, scales: Vector, start: int, origin: Vector, out: Matrix) -> None:
    for n in range(len(out)):
        row = rows[start + n]
        scale = scale_of(scales, start + n)
        for j in range(len(origin)):
            out[n, j] = scale * row[j] - origin[j]


@kernel
def _from_products(
    rows: Any, scales: Vector, start: int, centers: Matrix, shifted: Matrix, squares: Vector,
    table: Matrix,
) -> None:  # fmt: skip
    """Turn products into distances. Where too many digits cancel, the distance is taken afresh."""
    for n in range(len(table)):
        length = 0.0
        for j in range(shifted.shape[1]):
            length += shifted[n, j] * shifted[n, j]
        sound = True
        for c in range(len(centers)):
            square = length + squares[c] - 2 * table[n, c]
            kept = square > CANCELLED * (length + squares[c])
            table[n, c] = math.sqrt(square) if kept else -1.0
            sound &= kept
        for c in range(0 if sound else len(centers)):
            if table[n, c] < 0:
                scale = scale_of(scales, start + n)
                table[n, c] = math.sqrt(squared_distance(rows, start + n, scale, centers, c, 0.0))


def own_distances(centers: Matrix, points: Points, labels: Indices) -> Vector:
    """Return each point's distance to the center that it is labelled with."""
    found = np.empty(len(labels))
    _own_distances(points.cells, points.scales, centers, _lengths(centers, points), labels, found)
    return found


def _lengths(centers: Matrix, points: Points) -> Vector:
    """Return the centers' squared lengths, which only sparse points need."""
    sparse = isinstance(points.rows, SparseRows)
    return np.vecdot(centers, centers) if sparse else np.empty(len(centers))


@kernel
def _assign_plainly(
    rows: Any, scales: Vector, which: Indices, centers: Matrix, labels: Indices, first: Vector,
    second: Vector,
) -> None:  # fmt: skip
    """As `product.assign`, from every distance. `first` and `second` may be empty."""
    for n in range(len(which)):
        label = 0
        least = np.inf
        next_ = np.inf
        scale = scale_of(scales, which[n])
        for c in range(len(centers)):
            square = squared_distance(rows, which[n], scale, centers, c, 0.0)
            label = c if square < least * TIE * TIE else label
            least, next_ = min(least, square), min(next_, max(least, square))
        labels[n] = label
        if len(first):
            first[n] = math.sqrt(least)
            second[n] = math.sqrt(next_)


@kernel
def _all_distances(rows: Any, scales: Vector, centers: Matrix, out: Matrix) -> None:
    for c in range(len(centers)):
        length = 0.0
        for value in centers[c]:
            length += value * value
        for i in range(out.shape[1]):
            out[c, i] = math.sqrt(
                squared_distance(rows, i, scale_of(scales, i), centers, c, length)
            )


@kernel
def _square(distances: Matrix, order: Indices, per_unit: float, out: Singles) -> None:
    for c in range(len(out)):
        for n, i in enumerate(order):
            out[c, n] = capped_square(distances[c, np.uint64(i)] * per_unit)
        for n in range(len(order), out.shape[1]):
            out[c, n] = np.nan


@kernel
def _own_distances(
    rows: Any,
    scales: Vector,
    centers: Matrix,
    squared_lengths: Vector,
    labels: Indices,
    out: Vector,
) -> None:
    for i, c in enumerate(labels):
        out[i] = math.sqrt(
            squared_distance(rows, i, scale_of(scales, i), centers, c, squared_lengths[c])
        )


@kernel
def distances_over_gaps(centers: Matrix, rows: Matrix, out: Matrix) -> None:
    """Write each center's distance to each row into `out` (k, n), leaving out NaN cells."""
    for i in range(len(rows)):
        for c in range(len(centers)):
            total = 0.0
            for j in range(centers.shape[1]):
                square = (rows[i, j] - centers[c, j]) ** 2
                total += square if square > 0 else 0.0
            out[c, i] = math.sqrt(total)


@kernel
def two_least(table: Matrix, labels: Indices, first: Vector, second: Vector) -> None:
    """Write which row of `table` (k, n) is least in each column, that value, and the next."""
    for i in range(len(labels)):
        labels[i] = 0
        first[i] = np.inf
        second[i] = np.inf
    for c in range(len(table)):
        for i in range(len(labels)):
            second[i] = min(second[i], max(first[i], table[c, i]))
            labels[i] = c if table[c, i] < first[i] * TIE else labels[i]
            first[i] = min(first[i], table[c, i])
