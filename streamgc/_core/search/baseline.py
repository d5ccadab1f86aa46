"""How a sample lay at the last survey. While new samples lie alike, no survey is needed."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import Radii
from streamgc._core.rows import Points
from streamgc._core.schedule import ALARM
from streamgc.arrays import Indices, Matrix, Vector

N_EDGES = 3


class Baseline(NamedTuple):
    """Some centers, the edges of rings around each (k, 3), and each ring's share of the points."""

    centers: Matrix
    edges: Matrix
    shares: Vector

    @classmethod
    def of(cls, geometry: Geometry, centers: Matrix, radii: Radii, points: Points) -> "Baseline":
        """Count points within their center's median distance, δ and outlier radius, and beyond."""
        labels, r, _ = geometry.nearest(centers, points, math.inf)
        counts = np.bincount(labels, minlength=len(centers))
        middle = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(r) - 1)
        medians = r[np.lexsort((r, labels))[middle]]
        edges = np.column_stack([medians, radii.caps * (radii.radius / radii.cap), radii.caps])
        return cls(centers, edges, _shares(labels, r, edges))

    def fits(self, geometry: Geometry, points: Points) -> bool:
        """Whether as many other points lie alike, but for chance in both samples."""
        labels, r, _ = geometry.nearest(self.centers, points, math.inf)
        shifts = np.sqrt(_shares(labels, r, self.edges)) - np.sqrt(self.shares)
        return bool(np.abs(shifts).max() * math.sqrt(len(r)) < ALARM * math.sqrt(2))


def _shares(labels: Indices, r: Vector, edges: Matrix) -> Vector:
    rings = (N_EDGES + 1) * labels + (r[:, None] > edges[labels]).sum(axis=1)
    return np.bincount(rings, minlength=(N_EDGES + 1) * len(edges)) / len(r)
