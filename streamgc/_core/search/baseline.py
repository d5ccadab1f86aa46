"""How a sample lay at the last survey. While new samples lie alike, no survey is needed."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.rows import Points
from streamgc._core.schedule import ALARM
from streamgc.arrays import Indices, Matrix, Vector


class Baseline(NamedTuple):
    """Some centers, their points' median distances, and the shares within and beyond those."""

    centers: Matrix
    medians: Vector
    shares: Vector

    @classmethod
    def of(cls, geometry: Geometry, centers: Matrix, points: Points) -> "Baseline":
        """Note how some points lie."""
        labels, r, _ = geometry.nearest(centers, points, math.inf)
        counts = np.bincount(labels, minlength=len(centers))
        middle = np.minimum(np.cumsum(counts) - (counts + 1) // 2, len(r) - 1)
        medians = r[np.lexsort((r, labels))[middle]]
        return cls(centers, medians, _shares(labels, r, medians))

    def fits(self, geometry: Geometry, points: Points) -> bool:
        """Whether as many other points lie alike, but for chance."""
        labels, r, _ = geometry.nearest(self.centers, points, math.inf)
        shifts = np.sqrt(_shares(labels, r, self.medians)) - np.sqrt(self.shares)
        return bool(np.abs(shifts).max() * math.sqrt(len(r)) < ALARM * math.sqrt(2))


def _shares(labels: Indices, r: Vector, medians: Vector) -> Vector:
    return np.bincount(2 * labels + (r > medians[labels]), minlength=2 * len(medians)) / len(r)
