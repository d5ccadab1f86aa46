"""Kernels that keep a radial loss's gradient as running sums.

Where φ(r) = r²/2, a row adds mass · (center − row) to its cluster's gradient. The sum of those
terms can follow a moving center without a look at the rows. Such rows are *held*. A step visits
only the others, and those whose bounds no longer prove their center or their zone.

Indexes are cast to unsigned in inner loops, which spares Numba's test for a negative one.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Matrix, Vector
from streamgc.core.bounds import Bounds, loosen
from streamgc.core.jit import inline, kernel
from streamgc.core.rowwise import add_pull, squared_distance

# Rounding error grows with all that has passed through a sum. Once that is this many times what
# the sum holds, it is rebuilt, which keeps the error near 1e-12 even after a huge row has left.
_WEAR_LIMIT = 3e3
# Rows whose bounds are loosened and then tested while they are still in the first cache.
_BLOCK = 512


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
        shapes = [(k, d), (k, d), (k,), (k, 2), (capacity,)]
        return cls(*(np.zeros(shape) for shape in shapes))


@inline
def _count(points: Matrix, i: int, c: int, mass: float, sums: Running) -> None:
    """Add a row to cluster c's sums; a negative mass takes it out."""
    add_pull(points, i, sums.centers, c, mass, sums.gradient, c)
    sums.weight[c] += mass


@inline
def _let_go(points: Matrix, slot: int, bounds: Bounds, sums: Running) -> None:
    i = np.uint64(slot)
    c, mass = np.uint64(bounds.labels[i]), sums.held[i]
    if mass:
        _count(points, slot, bounds.labels[i], -mass, sums)
        sums.wear[c, 0] += mass
        sums.wear[c, 1] += mass * bounds.upper[i]
        sums.held[i] = 0.0


@kernel
def release(points: Matrix, slots: Indices, bounds: Bounds, sums: Running) -> None:
    """Forget the rows in `slots`, which are about to be overwritten."""
    for n in range(len(slots)):
        _let_go(points, slots[n], bounds, sums)
        bounds.upper[np.uint64(slots[n])] = np.inf


@inline
def _follow(centers: Matrix, sums: Running, moves: Vector) -> None:
    """Carry the sums over to the new centers, and write how far each has moved."""
    for c in range(len(centers)):
        moves[c] = math.sqrt(squared_distance(centers, c, sums.centers, c))
        sums.wear[c, 1] += sums.weight[c] * moves[c]
        add_pull(sums.centers, c, centers, c, sums.weight[c], sums.gradient, c)
        for j in range(centers.shape[1]):
            sums.centers[c, j] = centers[c, j]


@inline
def _list_doubtful(
    mass: Vector, zone: float, moves: Vector, bounds: Bounds, held: Vector, slots: Indices,
    flags: Indices,
) -> int:  # fmt: skip
    """Loosen the bounds, list the rows that are not known to be held rightly, and count them."""
    count = 0
    for start in range(0, len(mass), _BLOCK):
        stop = min(start + _BLOCK, len(mass))
        loosen(bounds, start, stop, moves)
        for n in range(stop - start):  # apart from the next loop, so that it vectorises
            i = np.uint64(start + n)
            proven = (bounds.upper[i] < bounds.lower[i]) & (bounds.upper[i] <= zone)
            flags[n] = (held[i] != mass[i]) | ((mass[i] > 0) & ~proven)
        for n in range(stop - start):
            slots[np.uint64(count)] = start + n
            count += flags[n]
    return count


@kernel
def survey(
    points: Matrix, mass: Vector, centers: Matrix, zone: float, bounds: Bounds, sums: Running,
    lists: Indices, moves: Vector,
) -> tuple[int, int]:  # fmt: skip
    """Move to new centers. List the rows to visit, and those of them that need assigning.

    They go to `lists[0]` and `lists[1]`, and their counts are returned. The others in
    `lists[0]` are left with an exact upper bound.
    """
    visits, unsure, n_unsure = lists[0], lists[1], 0
    _follow(centers, sums, moves)
    n_visits = _list_doubtful(mass, zone, moves, bounds, sums.held, visits, unsure)
    for n in range(n_visits):
        i = np.uint64(visits[n])
        if bounds.upper[i] < np.inf:
            squared = squared_distance(points, visits[n], centers, bounds.labels[i])
            bounds.upper[i] = math.sqrt(squared)
        unsure[np.uint64(n_unsure)] = visits[n]
        n_unsure += bounds.upper[i] >= bounds.lower[i]
    for n in range(n_unsure):
        _let_go(points, unsure[n], bounds, sums)
    return n_visits, n_unsure


@kernel
def sort_out(
    points: Matrix, mass: Vector, zone: float, radius: float, bounds: Bounds, sums: Running,
    visits: Indices, distances: Vector,
) -> int:  # fmt: skip
    """Hold the visited rows that are within `zone`; move the others to the front of `visits`.

    Their distances are written and their count returned. Rounding error is judged against the
    `radius` of a typical cluster, or the center's own length if that is less.
    """
    count = 0
    for n in range(len(visits)):
        slot, i = visits[n], np.uint64(visits[n])
        due = mass[i] if bounds.upper[i] <= zone else 0.0
        if sums.held[i] != due:
            _let_go(points, slot, bounds, sums)
            if due:
                _count(points, slot, bounds.labels[i], due, sums)
                sums.held[i] = due
        visits[np.uint64(count)], distances[np.uint64(count)] = slot, bounds.upper[i]
        count += mass[i] > due
    _rebuild_worn(points, len(mass), radius, bounds.labels, sums)
    return count


@inline
def _rebuild_worn(points: Matrix, size: int, radius: float, labels: Indices, sums: Running) -> None:
    worn = False
    for c in range(len(sums.weight)):
        allowed = _WEAR_LIMIT * sums.weight[c]
        length = 0.0
        for j in range(sums.centers.shape[1]):
            length += abs(sums.centers[c, j])
        if sums.wear[c, 0] > allowed or sums.wear[c, 1] > allowed * min(radius, length):
            worn, sums.weight[c], sums.wear[c, 0], sums.wear[c, 1] = True, 0.0, 0.0, -1.0
            for j in range(sums.gradient.shape[1]):
                sums.gradient[c, j] = 0.0
    for i in range(size if worn else 0):
        if sums.wear[labels[i], 1] < 0 and sums.held[i]:  # the mark set above
            _count(points, i, labels[i], sums.held[i], sums)
    for c in range(len(sums.weight)):
        sums.wear[c, 1] = max(sums.wear[c, 1], 0.0)


@kernel
def total(
    points: Matrix, mass: Vector, outer: Indices, distances: Vector, slopes: Vector, caps: Vector,
    labels: Indices, sums: Running, gradient: Matrix, weight: Vector,
) -> None:  # fmt: skip
    """Write the held sums plus the outer rows, of slope φ'(r), into zeroed (2k, d) and (2k,)."""
    k, d = sums.centers.shape
    for c in range(k):
        weight[c] = sums.weight[c]
        for j in range(d):
            gradient[c, j] = sums.gradient[c, j]
    for n in range(len(slopes)):
        i = np.uint64(outer[n])
        slot = labels[i] + k * (distances[n] > caps[np.uint64(labels[i])])
        pull = mass[i] * (slopes[n] / distances[n])
        add_pull(points, outer[n], sums.centers, labels[i], pull, gradient, slot)
        weight[np.uint64(slot)] += mass[i]
