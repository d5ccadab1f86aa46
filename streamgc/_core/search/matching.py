"""Which new cluster continues which old one, so that labels stay with their rows."""

import numpy as np

from streamgc._core.search.assignment import Assignment
from streamgc.arrays import Indices, Matrix

NONE = -1


def renumbered(labels: Indices) -> Indices:
    """Close the gaps between labels, none of which is NONE."""
    return np.asarray((np.bincount(labels) > 0).cumsum()[labels] - 1)


def overlap(before: Assignment, old: Indices, after: Assignment, new: Indices) -> Matrix:
    """Return how much each new cluster has in common with each old one, (new, old).

    `old` and `new` are the centers' clusters. A point counts if it is an inlier both times, and
    for less the farther its old center was.
    """
    shared = (before.are_inliers() & after.are_inliers()).nonzero()[0]
    scale = after.radii.typical
    closeness = (after.first[shared] + scale) / (before.first[shared] + after.first[shared] + scale)
    shape = new.max() + 1, old.max() + 1
    cells = new[after.labels[shared]] * shape[1] + old[before.labels[shared]]
    return np.bincount(cells, closeness, shape[0] * shape[1]).reshape(shape).astype(float)


def origins(overlap: Matrix) -> Indices:
    """Pair clusters by their overlap, largest first; return each new one's old one, or NONE."""
    found = [NONE] * len(overlap)
    taken = set()
    pairs = np.argwhere(overlap)
    for new, old in pairs[np.argsort(-overlap[overlap > 0], kind="stable")].tolist():
        if found[new] == NONE and old not in taken:
            found[new] = old
            taken.add(old)
    return np.array(found, np.int64)
