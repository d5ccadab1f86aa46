"""Kernels that keep a radial loss's gradient as running sums.

Where φ(r) = r²/2, a row adds mass · (center − row) to its cluster's gradient. The sum of those
terms can follow a moving center without a look at the rows. Such rows are *held*. A step visits
only the others, and those whose bounds no longer prove their center or their zone.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Array, Indices, Matrix, Vector
from streamgc.core.bounds import Bounds, loosen
from streamgc.core.jit import inline, kernel
from streamgc.core.nearest import assign, squared_distance

# Rounding error grows with all that has passed through a sum. Once that is this many times what
# the sum holds, it is rebuilt, which keeps the error near 1e-12 even after a huge row has left.
_WEAR_LIMIT = 3e3


class Running(NamedTuple):
    """The sums over held rows, as of `centers`."""

    centers: Matrix  # (k, d)
    gradient: Matrix  # (k, d)
    weight: Vector  # (k,)
    wear: Matrix  # (k, 2): mass, and mass times distance, that has left since the last rebuild
    held: Vector  # (capacity,): the mass with which each row is counted, or 0

    @classmethod
    def empty(cls, capacity: int, k: int, d: int) -> "Running":
        """Return sums that hold no row."""
        shapes = [(k, d), (k, d), k, (k, 2), capacity]
        return cls(*(np.zeros(shape) for shape in shapes))


@inline
def _count(points: Matrix, i: int, c: int, mass: float, sums: Running) -> None:
    """Add a row to cluster c's sums; a negative mass takes it out."""
    for j in range(sums.centers.shape[1]):
        sums.gradient[c, j] += mass * (sums.centers[c, j] - points[i, j])
    sums.weight[c] += mass


@inline
def _let_go(points: Matrix, i: int, c: int, sums: Running) -> None:
    mass = sums.held[i]
    _count(points, i, c, -mass, sums)
    sums.wear[c, 0] += mass
    sums.wear[c, 1] += mass * math.sqrt(squared_distance(points, i, sums.centers, c))
    sums.held[i] = 0.0


@kernel
def release(points: Matrix, slots: Indices, bounds: Bounds, sums: Running) -> None:
    """Forget the rows in `slots`, which are about to be overwritten."""
    for i in slots:
        if sums.held[i]:
            _let_go(points, i, bounds.labels[i], sums)
        bounds.upper[i] = np.inf


@inline
def _follow(centers: Matrix, sums: Running) -> Vector:
    """Carry the sums over to the new centers, and return how far each has moved."""
    moves = np.empty(len(centers))
    for c in range(len(centers)):
        moves[c] = math.sqrt(squared_distance(centers, c, sums.centers, c))
        sums.wear[c, 1] += sums.weight[c] * moves[c]
        for j in range(centers.shape[1]):
            sums.gradient[c, j] += sums.weight[c] * (centers[c, j] - sums.centers[c, j])
            sums.centers[c, j] = centers[c, j]
    return moves


@inline
def _doubtful(mass: Vector, zone: float, bounds: Bounds, held: Vector) -> Indices:
    """Return the rows that are not known to be held rightly."""
    flags = np.empty(len(mass), np.uint8)
    for i in range(len(mass)):  # apart from the next loop, so that it vectorises
        proven = (bounds.upper[i] < bounds.lower[i]) & (bounds.upper[i] <= zone)
        flags[i] = (held[i] != mass[i]) | ((mass[i] > 0) & ~proven)
    slots, count = np.empty(len(mass) + 1, np.int64), 0
    for i in range(len(mass)):
        slots[np.uint64(count)] = i
        count += flags[i]
    return slots[:count]


@inline
def _relabel(points: Matrix, slots: Indices, centers: Matrix, bounds: Bounds) -> None:
    """Make the label and the upper bound of each row in `slots` exact."""
    unsure, count = np.empty(len(slots) + 1, np.int64), 0
    for i in slots:
        if bounds.upper[i] < np.inf:
            bounds.upper[i] = math.sqrt(squared_distance(points, i, centers, bounds.labels[i]))
        unsure[count] = i
        count += bounds.upper[i] >= bounds.lower[i]
    assign(points, unsure[:count], centers, bounds.labels, bounds.upper, bounds.lower)


@inline
def _rebuild_worn(points: Matrix, size: int, radius: float, labels: Indices, sums: Running) -> None:
    worn, any_worn = np.empty(len(sums.weight), np.bool_), False
    for c in range(len(worn)):
        allowed = _WEAR_LIMIT * sums.weight[c]
        worn[c] = sums.wear[c, 0] > allowed or sums.wear[c, 1] > allowed * radius
        if worn[c]:
            any_worn = True
            sums.weight[c] = sums.wear[c, 0] = sums.wear[c, 1] = 0.0
            for j in range(sums.gradient.shape[1]):
                sums.gradient[c, j] = 0.0
    for i in range(size if any_worn else 0):
        if sums.held[i] and worn[labels[i]]:
            _count(points, i, labels[i], sums.held[i], sums)


@kernel
def survey(
    points: Matrix, mass: Vector, centers: Matrix, zone: float, radius: float,
    bounds: Bounds, sums: Running,
) -> tuple[Indices, Vector]:  # fmt: skip
    """Bring labels and sums up to date; return the rows beyond `zone` and their distances.

    `radius` is the size of a typical cluster, against which rounding error is judged.
    """
    loosen(bounds.labels, bounds.upper, bounds.lower, len(mass), _follow(centers, sums))
    slots = _doubtful(mass, zone, bounds, sums.held)
    before = np.empty(len(slots), np.int64)
    for n, i in enumerate(slots):
        before[n] = bounds.labels[i]
    _relabel(points, slots, centers, bounds)

    outer, distances, count = np.empty(len(slots), np.int64), np.empty(len(slots)), 0
    for n, i in enumerate(slots):
        c, r = bounds.labels[i], bounds.upper[i]
        due = mass[i] if r <= zone else 0.0
        if sums.held[i] and (sums.held[i] != due or c != before[n]):
            _let_go(points, i, before[n], sums)
        if due and not sums.held[i]:
            _count(points, i, c, due, sums)
            sums.held[i] = due
        if mass[i] and not due:
            outer[count], distances[count] = i, r
            count += 1
    _rebuild_worn(points, len(mass), radius, bounds.labels, sums)
    return outer[:count], distances[:count]


@kernel
def total(
    points: Matrix, mass: Vector, outer: Indices, distances: Vector, slopes: Vector, caps: Vector,
    labels: Indices, sums: Running,
) -> tuple[Array, Matrix]:  # fmt: skip
    """Add the outer rows, of slope φ'(r), to the held ones; rows beyond `caps` are summed apart."""
    k, d = sums.centers.shape
    gradient, weight = np.zeros((2, k, d)), np.zeros((2, k))
    for c in range(k):
        weight[0, c] = sums.weight[c]
        for j in range(d):
            gradient[0, c, j] = sums.gradient[c, j]
    for n, i in enumerate(outer):
        c, far = labels[i], int(distances[n] > caps[labels[i]])
        pull = mass[i] * (slopes[n] / distances[n])
        for j in range(d):
            gradient[far, c, j] += pull * (sums.centers[c, j] - points[i, j])
        weight[far, c] += mass[i]
    return gradient, weight
