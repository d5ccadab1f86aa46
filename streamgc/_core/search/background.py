"""Tells noise that lies among the clusters from clusters that are wide or small.

Such noise is too near to be outliers, and cut into enough cells it shows valleys by chance. So
*thin* cells are joined among themselves, and each of their groups must prove to be a peak.

Distances are squared, and in radii, as in `joining`.
"""

import math
from typing import Any

import numpy as np

from streamgc._core.radii import median, own_cap, widest_radius
from streamgc._core.search.valleys import VALLEY, Yardstick
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A cell is dense if it has this share of the usual cluster's rows about its middle.
_DENSE = 1 / 8
# Whatever lies within this many typical distances of a dense place is part of it.
_FRINGE = 1.5
# Fewer thin points than this share do no harm, unless they are outliers.
_LEAST_NOISE = 1 / 32


def thin_cells(
    squares: Any, between: Matrix, sizes: Vector, present: Mask, n_fixed: int, yardstick: Yardstick
) -> Mask:
    """Return the cells that are apart from any that is dense, or is a small cluster's middle.

    Less is asked of the cells that lie on `present` centers, so that those do not flicker.
    """
    counts, fringe = _count(squares <= yardstick.typical**2), (_FRINGE * yardstick.typical) ** 2
    dense = counts * counts.sum() >= _DENSE * (counts @ counts)
    dense[:n_fixed] = True

    def apart() -> Mask:
        gaps = between[dense].min(axis=0)
        thin = gaps > fringe
        many = sizes @ thin > _LEAST_NOISE * squares.shape[1] or gaps.max() > yardstick.cap**2
        return np.asarray(thin & many)

    if not (thin := apart()).any():
        return thin
    table = squares[thin]
    core, errors = _count(table <= yardstick.core**2), VALLEY / (1 + present[thin])
    ring = _count(table <= 1) - core
    peaks = _stands_out(core, ring, errors)
    if peaks.any() and not peaks.all():  # the ring is short of rows at the edge of noise too
        peaks = _stands_out(core, np.maximum(ring, 2 * median(core[~peaks])), errors)
    dense[thin] = peaks
    return apart()


def _stands_out(core: Indices, ring: Indices, errors: Vector) -> Mask:
    """Even on a plane, noise has twice as many rows from the core to the radius as in the core."""
    return np.asarray(2 * core - ring > errors * np.sqrt(2 * (core + ring)))


def _count(table: Mask) -> Indices:
    """Count along rows of whole lanes, several times as fast as a sum does."""
    return np.asarray(np.bitwise_count(table.view(np.uint32)).sum(axis=1, dtype=np.int64))


class Strays:
    """The points that are apart from every `dense` group."""

    def __init__(self, squares: Any, between: Matrix, dense: Indices, yardstick: Yardstick) -> None:
        self._squares, self._between, self._dense = squares, between, dense
        self._points = np.flatnonzero(squares[dense].min(0) > (_FRINGE * yardstick.typical) ** 2)
        self._least_width, self._cap = yardstick.core**2, yardstick.cap

    def are_flat_at(self, group: int, own: Vector, present: bool) -> bool:
        """Whether a group, whose points lie at these `own` distances, is no peak among them.

        A ball that holds half of its points is moved towards each of the nearest dense groups. It
        must empty on the way: clearly, or less so for a `present` cluster. Nor may it hold most of
        those groups, for in many dimensions all the noise is one peak, with the clusters inside.
        """
        dense = self._dense[np.argsort(self._between[group, self._dense])]
        lines = self._between[group, dense]
        width = max(median(own), self._least_width)
        if lines[(len(lines) - 1) // 2] < width:
            return True
        if width > self._cap**2:  # its rows would be outliers, but for a radius of its own
            r = np.sqrt(np.maximum(own, 0.0), dtype=float)
            if not own_cap(r, widest_radius(math.sqrt(lines[0]), self._cap)):
                return True
        here, lines = self._squares[group, self._points], lines[:3, None]
        there = self._squares[dense[:3]].take(self._points, axis=1)
        # It stops half way, and once it has left its place. Either may be another cluster's.
        steps = np.minimum([[[math.inf]], [[2 * math.sqrt(width)]]] / np.sqrt(lines), 0.5)
        moved = here + steps * (there - here - (1 - steps) * lines)
        peak, valley = np.count_nonzero(here <= width), (moved <= width).sum(2).min(0).max()
        depth = math.sqrt(2 * peak) - math.sqrt(2 * valley)
        return bool(4 * valley > peak and depth <= VALLEY / (1 + present))
