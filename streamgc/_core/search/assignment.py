"""A sample as some centers serve it."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS, SAMPLE_ROWS, Radii, measure
from streamgc._core.rows import Points
from streamgc._core.search.savings import Terms, saving
from streamgc.arrays import Indices, Mask, Matrix, Vector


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
        geometry, centers, points, p, labels, first, second, radii = self
        columns = p[which], labels[which], first[which], second[which]
        return Assignment(geometry, centers, points.take(which), *columns, radii)

    def are_inliers(self) -> Mask:
        """Tell which points are not outliers. A loss that is not robust has none."""
        if not self.geometry.loss.robust:
            return np.ones(len(self.p), bool)
        return self.first <= self.radii.caps[self.labels]

    def inliers(self) -> Indices:
        """Return their positions."""
        return self.are_inliers().nonzero()[0]

    def shares(self) -> Vector:
        """Return each center's weight of inliers, and then the outliers' weight."""
        weights = self.p * self.are_inliers()
        shares = np.bincount(self.labels, weights, len(self.centers) + 1).astype(float)
        shares[-1] = max(1 - shares.sum(), 0.0)
        return shares

    def moved(self) -> Matrix:
        """Return the centers, each moved to the middle of its inliers."""
        own = self.inliers()
        return self.geometry.recenter(self.centers, self.points, self.p, self.labels[own], own)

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

    @property
    def terms(self) -> Terms:
        """How savings are reckoned."""
        radius, cap, _ = self.radii
        robust = bool(self.geometry.loss.robust)
        return float(radius if robust else max(radius, self.first.max())), float(cap), robust

    @property
    def chance_saving(self) -> float:
        """What any center saves by being fitted to the sample: about one usual point's cost."""
        return saving(float(self.radii.core), 0.0, self.terms) / len(self.p)
