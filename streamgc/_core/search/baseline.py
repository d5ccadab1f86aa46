"""Tells whether the stream has changed since the last survey.

Overlapping clusters can be cut in many ways, and each survey would find another. So a settled
stream is surveyed again only once its rows lie differently. They are counted in rings around the
centers as those were then, so that what the model has done since does not pass for a change. A
cluster that stands alone can be cut in one way only, so its rings go where it goes.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Points
from streamgc._core.search.appraisal import Appraisal
from streamgc.arrays import Indices, Matrix, Vector

# Where rings end: in standard deviations above the mean distance of a center's rows. The last keeps
# far outliers from hiding a small cluster that grows beside a large one.
_EDGES = (0.0, 1.5, 4.0, 10.0)
N_RINGS = len(_EDGES) + 1
# The square root of a count varies by ½ whatever its size. This shift in it is a change; a
# little more with many centers, so that chance gives one no more often.
_CHANGE = 3.0
# So is a move in the middle of a center's rows by this share of their distance, beyond chance.
_SLIDE = 0.25


class Baseline(NamedTuple):
    """A sample's rows by their nearest center and their distance from it."""

    centers: Matrix  # (b, d), with no rows if there is no baseline
    edges: Matrix  # (b, N_RINGS − 1)
    counts: Indices  # (b, N_RINGS)

    @classmethod
    def none(cls, d: int) -> "Baseline":
        """Return one that no sample fits."""
        return cls(np.empty((0, d)), np.empty((0, N_RINGS - 1)), np.empty((0, N_RINGS), np.int64))

    @classmethod
    def of(cls, sample: Appraisal) -> "Baseline":
        """Count a sample."""
        k, inliers, unit = len(sample.centers), sample.inliers(), sample.first.max() or 1.0
        labels, r = sample.labels[inliers], sample.first[inliers] / unit
        sizes = np.maximum(np.bincount(labels, minlength=k), 1)
        means = np.bincount(labels, r, k) / sizes
        deviations = np.sqrt(np.bincount(labels, (r - means[labels]) ** 2, k) / sizes)
        edges = unit * (means[:, None] + deviations[:, None] * _EDGES)
        return cls(sample.centers, edges, _count(sample.labels, sample.first, edges))

    @property
    def exists(self) -> bool:
        """Whether a sample has been counted."""
        return len(self.centers) > 0

    def fits(self, sample: Appraisal) -> bool:
        """Whether another sample has the same rings, and the same middles, but for chance."""
        if not self.exists:
            return False
        places = self._places(sample)
        labels, r, _ = sample.geometry.nearest(places, sample.points, math.inf)
        then, now = self.counts, _count(labels, r, self.edges)
        size = min(then.sum(), now.sum())
        # The root of a small count is steadier with a little added.
        before, after = (np.sqrt(counts * (size / counts.sum()) + 3 / 8) for counts in (then, now))
        if np.square(after - before).max() > _CHANGE**2 + math.log(len(then)):
            return False
        return not self._has_slid(sample, places, labels, r)

    def _places(self, sample: Appraisal) -> Matrix:
        """Return the centers as they were, but as they are for those whose rows meet no others."""
        if len(now := sample.centers) != len(self.centers):
            return self.centers
        reach = self.edges[:, -2]
        touch = sample.geometry.distances(now, Points(now)) <= reach[:, None] + reach
        return np.where(touch.sum(axis=1, keepdims=True) > 1, self.centers, now)

    def _has_slid(self, sample: Appraisal, places: Matrix, labels: Indices, r: Vector) -> bool:
        """Two close clusters that become one leave their rows about as far from each center."""
        geometry, near = sample.geometry, np.flatnonzero(r <= self.edges[labels, -2])
        middles = geometry.recenter(places, sample.points, sample.p, labels[near], near)
        sizes = np.bincount(labels[near], minlength=len(middles))
        widths = np.maximum(self.edges[:, 0], sample.radii.typical)
        allowed = widths * (_SLIDE + _CHANGE / np.sqrt(np.maximum(sizes, 1)))
        # A center with few rows may have been badly placed, and its rings too.
        slid = (geometry.between(middles, places) > allowed) & (sizes >= 8 * ENOUGH_ROWS)
        return bool(slid.any())


def _count(labels: Indices, r: Vector, edges: Matrix) -> Indices:
    cells = labels * N_RINGS + sum(r > edge[labels] for edge in edges.T)
    return np.bincount(cells, minlength=len(edges) * N_RINGS).reshape(-1, N_RINGS)
