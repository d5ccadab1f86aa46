"""Frees rows that keep their center only because they have drawn it towards themselves.

In many dimensions a row of a small cluster may be nearest to its own center for that reason alone,
and steps are then stuck. Hartigan's rule prices a row's move with both centers moved.
"""

import numpy as np

from streamgc._core.kernels.nearest import two_least
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import MOVES
from streamgc.arrays import Matrix


def transferred(sample: Appraisal) -> Matrix | None:
    """Return centers for a sample that has all of their rows, or None if no row gains by moving."""
    geometry, points, centers, p = sample.geometry, sample.points, sample.centers, sample.p
    members = sample.inliers()
    owners = sample.labels[members]
    best, first, second = np.empty_like(sample.labels), np.empty(len(p)), np.empty(len(p))
    for move in range(2 * MOVES):
        centers = geometry.recenter(centers, points, p, owners, members, inside=True)
        sizes = np.bincount(owners, minlength=len(centers))
        table = geometry.distances(centers, points)
        staying = table[owners, members] * np.sqrt(sizes / np.maximum(sizes - 1, 1))[owners]
        table *= np.sqrt(np.where(sizes, sizes / (sizes + 1), 1.0))[:, None]
        table[owners, members] = staying
        two_least(table, best, first, second)
        if np.array_equal(best[members], owners):
            if not move:
                return None
            break
        owners = best[members]
    return geometry.recenter(sample.centers, points, p, owners, members)
