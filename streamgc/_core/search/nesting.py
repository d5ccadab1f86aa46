"""In many dimensions a topic has variants, such as its texts that share a word. They are one."""

import math

import numpy as np
from scipy.sparse.csgraph import connected_components

from streamgc._core.geometry import Geometry
from streamgc._core.radii import WIDER
from streamgc._core.rows import Points
from streamgc._core.search.graph import middles
from streamgc._core.search.matching import NONE
from streamgc.arrays import Indices

# Variants are no farther apart than this share of the usual distance between groups.
NEAR = 0.45


def with_variants_joined(
    geometry: Geometry, points: Points, labels: Indices, granularity: float
) -> Indices:
    """Join wide groups that are nearer than two of their points, and far nearer than most."""
    members = np.flatnonzero(labels != NONE)
    while labels.max() > 1:
        centers = middles(geometry, points, np.ones(len(labels)), labels)
        r = geometry.own_distances(centers, points.take(members), labels[members])
        widths = math.sqrt(2) * np.bincount(labels[members], r) / np.bincount(labels[members])
        apart = geometry.distances(centers, Points(centers))
        usual = np.median(apart)
        reach = np.minimum(widths, NEAR * usual) * (WIDER * widths > usual)
        count, joined = connected_components(granularity * apart < reach, directed=False)
        if count == len(centers):
            break
        labels = np.append(joined, NONE)[labels]
    return labels
