"""Tells noise that lies among the clusters from clusters that are wide or small.

Such noise is too near to be outliers, and cut into enough cells it shows valleys by chance. So
*thin* cells are joined among themselves, and each of their groups must prove to be a peak.

Distances are squared, and in radii, as in `joining`.
"""

from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import median, own_cap, widest_radius
from streamgc._core.search.valleys import FARTHEST, VALLEY, Yardstick
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A cell is dense if it has this share of the usual cluster's rows about its middle.
_DENSE = 1 / 8
# Whatever lies within this many typical distances of a dense place is part of it.
_FRINGE = 1.5
# Fewer thin points than this share do no harm, unless they are outliers.
_LEAST_NOISE = 1 / 32
# Noise falls into groups that are mostly wider than this many typical distances.
_SPRAWL = 2.5


def thin_cells(
    squares: Any, between: Matrix, sizes: Vector, present: Mask, n_fixed: int, yardstick: Yardstick
) -> Mask:
    """Return the cells that are apart from any that is dense, or is a small cluster's middle.

    Less is asked of the cells that lie on `present` centers, so that those do not flicker.
    """
    counts, fringe = np.empty((3, len(squares)), np.int64), (_FRINGE * yardstick.typical) ** 2
    _count_within(squares, np.float32(yardstick.typical**2), np.float32(yardstick.core**2), counts)
    dense = counts[0] * counts[0].sum() >= _DENSE * (counts[0] @ counts[0])
    dense[:n_fixed] = True

    def apart() -> Mask:
        gaps = _least(between, np.flatnonzero(dense))
        thin = gaps > fringe
        many = sizes @ thin > _LEAST_NOISE * squares.shape[1] or gaps.max() > yardstick.cap**2
        return np.asarray(thin & many)

    if dense.all():
        return np.zeros(len(dense), bool)
    if not (thin := apart()).any():
        return thin
    core, ring, errors = (
        counts[1, thin],
        (counts[2] - counts[1])[thin],
        VALLEY / (1 + present[thin]),
    )
    peaks = _stands_out(core, ring, errors)
    if not peaks.any():
        return thin
    if not peaks.all():  # the ring is short of rows at the edge of noise too
        peaks = _stands_out(core, np.maximum(ring, 2 * median(core[~peaks])), errors)
    dense[thin] = peaks
    return apart()


def _stands_out(core: Indices, ring: Indices, errors: Vector) -> Mask:
    """Even on a plane, noise has twice as many rows from the core to the radius as in the core."""
    return np.asarray(2 * core - ring > errors * np.sqrt(2 * (core + ring)))


@kernel
def _count_within(squares: Any, typical: np.float32, core: np.float32, counts: Indices) -> None:
    """Count the points of each place within two squared distances, and within the radius."""
    for c in range(len(squares)):
        row, first, second, third = squares[c], np.int32(0), np.int32(0), np.int32(0)
        for i in range(len(row)):
            first = np.int32(first + (row[i] <= typical))
            second = np.int32(second + (row[i] <= core))
            third = np.int32(third + (row[i] <= np.float32(1)))
        counts[0, c], counts[1, c], counts[2, c] = first, second, third


def _least(table: Any, rows: Indices) -> Vector:
    """Return the least of some rows in each column, with no copy of them."""
    least = np.full(table.shape[1], np.inf, table.dtype)
    _lower(table, rows, least)
    return least


@kernel
def _lower(table: Any, rows: Indices, least: Any) -> None:
    for c in rows:
        row = table[c]
        for i in range(len(row)):
            least[i] = row[i] if row[i] < least[i] else least[i]


def are_flat(
    squares: Any, between: Matrix, groups: Indices, own: list[Vector], present: Mask,
    dense: Indices, yardstick: Yardstick,
) -> Mask:  # fmt: skip
    """Return the thin `groups` that are noise, given the distances to their `own` points.

    Each has a ball that holds half of those. It must empty on its way to each of the nearest
    `dense` groups: clearly, or less so for a `present` cluster. Nor may it hold most of those
    groups, for in many dimensions all noise is one peak, with the clusters inside.
    """
    sizes, none = np.array([len(part) for part in own]), np.zeros(len(groups), bool)
    widths = np.maximum([median(part) for part in own], yardstick.core**2)
    # Beside a cluster with most of the rows all others are thin, but they are narrow, or part.
    if median(np.repeat(widths, sizes)) < (_SPRAWL * yardstick.typical) ** 2:
        return none
    strays = _least(squares, dense) > (_FRINGE * yardstick.typical) ** 2
    balls = _Balls(squares, between, groups, widths, strays)
    if len(large := groups[20 * sizes >= sizes.max()]) > 1:
        left = balls.towards(large, min(len(large) - 1, 2)).mean(axis=1)
        if 3 * sizes @ ((left + 1) / (balls.counts + 1)) < 2 * sizes.sum():
            return none

    lines, valley = np.sort(between[groups[:, None], dense]), balls.towards(dense, 3).max(axis=1)
    depth = np.sqrt(2 * balls.counts) - np.sqrt(2 * valley)
    flat: Mask = (depth <= VALLEY / (1 + present)) & (4 * valley > balls.counts)
    flat |= lines[:, (len(dense) - 1) // 2] < widths
    # Rows beyond the outlier radius stay outliers, unless their cluster can have one of its own.
    for at in np.flatnonzero(~flat & (widths > yardstick.cap**2)).tolist():
        r, distance = np.sqrt(np.maximum(own[at], 0.0), dtype=float), max(lines[at, 0], 0.0) ** 0.5
        flat[at] = not own_cap(r, widest_radius(distance, yardstick.cap))
    return flat


class _Balls:
    """Counts some `points` within a squared width of each group's middle, or of places near it."""

    def __init__(
        self, squares: Any, between: Matrix, groups: Indices, widths: Vector, points: Mask
    ) -> None:
        self._squares, self._between, self._points = squares, between, points
        self._groups, self._widths = groups[:, None], widths[:, None]
        self.counts = self._moved(self._groups, 0 * self._widths, 0 * self._widths)[:, 0]

    def towards(self, others: Indices, most: int) -> Indices:
        """Return the count that is left as each ball is moved towards the `most` nearest `others`.

        It stops half way, and once it has left its place. Either may be a third cluster's place.
        """
        lines = np.where(self._groups == others, np.inf, self._between[self._groups, others])
        there = others[np.argsort(lines)[:, :most]]
        lines = np.maximum(np.sort(lines)[:, :most], 1 / FARTHEST)  # a ring has one at 0
        early = self._moved(there, np.minimum(2 * np.sqrt(self._widths / lines), 0.5), lines)
        return np.asarray(np.minimum(early, self._moved(there, np.full(lines.shape, 0.5), lines)))

    def _moved(self, there: Indices, steps: Matrix, lines: Matrix) -> Indices:
        """Count after a move by these shares of the squared `lines` to other groups."""
        bounds, counts = self._widths + steps * (1 - steps) * lines, np.empty(steps.shape, np.int64)
        there = np.ascontiguousarray(there)
        _count_moved(self._squares, self._points, self._groups[:, 0], there, steps, bounds, counts)
        return counts


@kernel
def _count_moved(
    squares: Any, points: Mask, groups: Indices, there: Indices, steps: Matrix, bounds: Matrix,
    counts: Indices,
) -> None:  # fmt: skip
    for g in range(len(groups)):
        for t in range(there.shape[1]):
            a, b, count = squares[groups[g]], squares[there[g, t]], np.int32(0)
            step, bound = np.float32(steps[g, t]), np.float32(bounds[g, t])
            for i in range(len(points)):
                count = np.int32(count + (points[i] & (a[i] + step * (b[i] - a[i]) <= bound)))
            counts[g, t] = count
