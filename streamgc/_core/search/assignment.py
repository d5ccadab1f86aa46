"""A sample as some centers serve it, and what its points would save by being served otherwise.

Even the Huber cost falls when a center is parked on far outliers. A cost that is flat beyond a few
outlier radii does not. It is a function of the metric g alone, so it works for every loss.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS, SAMPLE_ROWS, WIDER, Radii, measure
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix, Vector

_FARTHEST = 1e100


class Assignment(NamedTuple):
    """Points with weights `p` that sum to 1, each one's nearest center, and its two distances."""

    geometry: Geometry
    centers: Matrix
    points: Points
    p: Vector
    labels: Indices
    first: Vector
    second: Vector
    radii: Radii

    @classmethod
    def of(
        cls, geometry: Geometry, centers: Matrix, points: Points, p: Vector,
        radii: Radii | None = None,
    ) -> "Assignment":  # fmt: skip
        """Assign the points. Without `radii`, they are measured."""
        labels, first, second = geometry.nearest(centers, points, math.inf)
        radii = radii or measure(geometry, centers, points, labels, first)
        return cls(geometry, centers, points, p, labels, first, second, radii)

    def to(self, centers: Matrix, caps: Vector) -> "Assignment":
        """Assign the points to other centers, which have these outlier radii."""
        return self.of(self.geometry, centers, self.points, self.p, self.radii._replace(caps=caps))

    def take(self, which: Indices) -> "Assignment":
        """Return some of the points, with the weights that they have here."""
        return self._replace(
            points=self.points.take(which),
            p=self.p[which],
            labels=self.labels[which],
            first=self.first[which],
            second=self.second[which],
        )

    def inliers(self) -> Indices:
        """Return the points that are not outliers. A loss that is not robust has none."""
        if not self.geometry.loss.robust:
            return np.arange(len(self.p))
        return np.flatnonzero(self.first <= self.radii.caps[self.labels])

    def shares(self) -> Vector:
        """Return each center's weight of inliers, and then the outliers' weight."""
        inliers = self.inliers()
        shares = np.bincount(self.labels[inliers], self.p[inliers], len(self.centers))
        return np.append(shares, max(1 - shares.sum(), 0.0))

    def moved(self) -> Matrix:
        """Return the centers, each moved to the middle of its inliers."""
        own = self.inliers()
        return self.geometry.recenter(self.centers, self.points, self.p, self.labels[own], own)

    def settled(self) -> "Assignment":
        """Return the assignment after such a move."""
        return self.to(self.moved(), self.radii.caps)

    def filled(self) -> Points:
        """Return the points with any gaps filled, each from a point that has none and is near it.

        A center that serves only points with a gap would never learn that it fills it wrongly.
        """
        geometry, points = self.geometry, self.points
        if not len(gaps := geometry.gaps(points)):
            return points
        complete = np.delete(np.arange(len(points)), gaps)
        if len(complete) < ENOUGH_ROWS:
            return Points(geometry.complete(points, self.centers, self.labels))
        donors = points.take(complete[:: len(complete) // SAMPLE_ROWS + 1]).matrix()
        nearest = np.zeros(len(points), np.int64)
        nearest[gaps] = geometry.nearest(donors, points.take(gaps)).labels
        return Points(geometry.complete(points, donors, nearest))

    def served_within(self, distances: Vector) -> Vector:
        """Return how near a center must come to points at these distances, to be theirs.

        Merely drawing nearer to noise is worth nothing, but a cluster may be wider than δ.
        """
        if not self.geometry.loss.robust:
            return distances
        return np.minimum(
            distances, np.clip(distances / WIDER, self.radii.radius, WIDER**2 * self.radii.cap)
        )

    def saving(self, far: Vector, near: Vector) -> Vector:
        """Return the cost that points save, in units of δ², as their distances fall."""
        radius, cap, _ = self.radii
        served = near <= self.served_within(far)
        if not self.geometry.loss.robust:
            radius = max(radius, self.first.max())
        far = np.minimum(far, _FARTHEST * radius) / radius
        near = np.minimum(near, _FARTHEST * radius) / radius
        if not self.geometry.loss.robust:
            return np.asarray(served * (far * far - near * near) / 2)
        reach = WIDER * cap / radius
        near = near * (WIDER * reach / np.maximum(far, WIDER * reach))
        return np.asarray(served * (_huber(far, reach) - _huber(near, reach)))

    @property
    def chance_saving(self) -> float:
        """What any center saves by being fitted to the sample: about one usual point's cost."""
        return self.saving(np.array([self.radii.core]), np.zeros(1)).item() / len(self.p)


def _huber(r: Vector, reach: float) -> Vector:
    r = np.minimum(r, reach)
    inner = np.minimum(r, 1.0)
    return np.asarray(inner * (r - inner / 2))
