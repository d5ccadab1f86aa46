"""Tells whether the stream has changed since the last survey.

Overlapping clusters can be cut in many ways, and each survey would find another. So a settled
stream is surveyed again only once its rows lie differently. They are counted in rings around the
centers as those were then, so that what the model has done since does not pass for a change.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.search.appraisal import Appraisal
from streamgc.arrays import Indices, Matrix, Vector

# Where rings end: in standard deviations above the mean distance of a center's rows. The last keeps
# far outliers from hiding a small cluster that grows beside a large one.
_EDGES = (0.0, 1.5, 4.0, 10.0)
N_RINGS = len(_EDGES) + 1
# The square root of a count varies by ½ whatever its size. This shift in it is a change; a
# little more with many centers, so that chance gives one no more often.
_CHANGE = 3.0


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
        """Whether another sample has the same share of its rows in every ring, but for chance."""
        if not self.exists:
            return False
        labels, r, _ = sample.geometry.nearest(self.centers, sample.points, math.inf)
        then, now = self.counts, _count(labels, r, self.edges)
        size = min(then.sum(), now.sum())
        # The root of a small count is steadier with a little added.
        before, after = (np.sqrt(counts * (size / counts.sum()) + 3 / 8) for counts in (then, now))
        return bool(np.square(after - before).max() <= _CHANGE**2 + math.log(len(then)))


def _count(labels: Indices, r: Vector, edges: Matrix) -> Indices:
    cells = labels * N_RINGS + sum(r > edge[labels] for edge in edges.T)
    return np.bincount(cells, minlength=len(edges) * N_RINGS).reshape(-1, N_RINGS)
