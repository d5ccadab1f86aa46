"""Centers as seen from a sample, and the capped cost by which they are judged.

Even the Huber cost falls when a center is parked on far outliers. A cost that is flat beyond a few
outlier radii does not. It is a function of the metric g alone, so it works for every loss.
"""

import math

import numpy as np

from streamgc._core.drafts import Draftable
from streamgc._core.geometry import Geometry
from streamgc._core.radii import LEAST_ROWS, REACH, Radii, measure, median
from streamgc._core.rows import Points
from streamgc.arrays import Array, Indices, Mask, Matrix, Vector

# A wide cluster's typical point costs as much as one at this share of the reach: less than if it
# had no center, but enough that a group of small clusters is worth telling apart.
_WIDE_LEVEL = 0.5


class Appraisal(Draftable):
    """A sample of points with weights `p` that sum to 1, and the yardstick that `centers` give it.

    Attributes
    ----------
    labels, first, second
        Each point's nearest center, the distance to it, and that to the next.
    least_rows
        How many rows make a cluster: fewer than usual while there are few for each center.
    reach
        The distance beyond which the cost is flat.
    limit, stretch
        For each point, the distance at which it is lost, and what its distances are divided by.
        They differ only in a wide cluster, whose points would all cost the same otherwise.
    """

    def __init__(
        self,
        geometry: Geometry,
        centers: Matrix,
        points: Points,
        p: Vector,
        radii: Radii | None = None,
    ) -> None:
        self.geometry, self.centers, self.points, self.p = geometry, centers, points, p
        self.labels, self.first, self.second = geometry.nearest(centers, points, math.inf)
        self.radii = radii or measure(geometry, centers, points, self.labels, self.first)
        self.least_rows = min(max(len(p) // min(2 * len(centers), 32), 1), LEAST_ROWS)
        radius, cap, self.caps = self.radii
        self._unit, self._bend, self.reach = radius, 1.0, REACH * cap
        if not geometry.loss.robust:
            self._unit = max(radius, self.first.max())
            self._bend = self.reach = math.inf
            self.caps = np.full(len(centers), math.inf)
        self.limit, self.stretch = np.full(len(p), self.reach), np.ones(len(p))
        self.widths = np.ones(len(centers))  # the stretch of each center's points
        for c in np.flatnonzero(self.caps > self.reach).tolist():
            members = (self.labels == c) & (self.first <= self.caps[c])
            if members.any():
                self.widths[c] = self.widen(members, self.first, self.caps[c])

    def take(self, which: Indices) -> "Appraisal":
        """Return some of the points, with the weights and the yardstick that they have here."""
        part = self.draft()
        part.points, part.p = self.points.take(which), self.p[which]
        part.labels = self.labels[which]
        part.first, part.second = self.first[which], self.second[which]
        part.limit, part.stretch = self.limit[which], self.stretch[which]
        return part

    def widen(self, members: Mask, r: Vector, cap: float) -> float:
        """Treat some points, at distances `r`, as a wide cluster; return their stretch."""
        stretch = max(1.0, median(r[members]) / (_WIDE_LEVEL * self.reach))
        self.limit[members] = np.maximum(self.limit[members], cap)
        self.stretch[members] = np.maximum(self.stretch[members], stretch)
        return stretch

    def cost(self, r: Array) -> Array:
        """Return the capped Huber cost of distances that are already divided by their stretch."""
        length = np.minimum(r, min(self.reach, 1e100 * self._unit)) / self._unit
        inner = np.minimum(length, self._bend)
        return np.asarray(inner * (length - 0.5 * inner))

    def costs(self, r: Vector, which: Indices | slice = slice(None)) -> Vector:
        """Return the weighted cost of some points, at distances `r`."""
        return self.p[which] * self.cost(r / self.stretch[which])

    def places(self, which: Indices) -> Matrix:
        """Return some points as centers."""
        points = self.points.take(which)
        return self.geometry.project(
            self.geometry.complete(points, self.centers, self.labels[which])
        )

    def near(self) -> Indices:
        """Return the points that are within reach of a center."""
        return np.flatnonzero(self.first <= self.limit)

    def inliers(self) -> Indices:
        """Return the points that are not outliers."""
        return np.flatnonzero(self.first <= np.minimum(self.caps[self.labels], self.limit))

    def weights(self, which: Indices) -> Vector:
        """Return how much of the weight of some points each center has."""
        return np.bincount(self.labels[which], self.p[which], len(self.centers)).astype(float)

    def settled(self) -> Matrix:
        """Return the centers, each moved to the middle of its points that are not outliers."""
        near = self.inliers()
        return self.geometry.recenter(self.centers, self.points, self.p, self.labels[near], near)
