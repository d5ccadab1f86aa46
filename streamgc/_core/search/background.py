"""Noise among the clusters falls into groups too, but they are wide, and run into others."""

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.kernels.product import Singles
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, WIDER
from streamgc._core.rows import Points
from streamgc._core.search.graph import Graph, middles
from streamgc._core.search.matching import NONE, renumbered
from streamgc.arrays import Indices, Vector


def without_background(
    geometry: Geometry, points: Points, graph: Graph, labels: Indices, flatness: float
) -> Indices:
    """Return the points' groups, numbered afresh, with NONE for background.

    That is the thin points of every group, and any wide group that is a handful or runs into
    others: the wider it is, the fewer of its points need lie within its usual reach of them.
    """
    spacing = graph.squares[:, LEAST_ROWS - 1]
    # In many dimensions noise joins the nearest cluster, and may outnumber it. In few, a cluster's
    # own tail is thin too.
    core = _quantiles(spacing, labels, 1 / ENOUGH_ROWS)
    kept = spacing <= WIDER ** (2 + 2 * flatness) * core[labels]
    if not labels.any():  # a lone group is the usual one
        return np.where(kept | (np.count_nonzero(kept) < _least(len(labels))), 0, NONE)
    centers = middles(geometry, points, np.ones(len(labels)), np.where(kept, labels, NONE))
    radii = _quantiles(geometry.own_distances(centers, points, labels)[kept], labels[kept], 1 / 2)
    usual = np.median(radii[labels[kept]])
    sources = graph.sources()
    reach = _quantiles(graph.squares[:, len(sources) // (2 * len(labels)) - 1], labels, 1 / 2)
    across = (labels[sources] != labels[graph.targets]) & (graph.weights > 0)
    rim = np.unique(sources[across & (graph.lengths <= reach[labels[sources]])])
    touching = np.bincount(labels[rim], minlength=len(centers)) / np.bincount(labels)
    sizes = np.bincount(labels[kept])
    doubtful = (sizes < LEAST_ROWS * ENOUGH_ROWS) | (2 * touching * (radii - usual) > usual)
    kept &= ((sizes >= _least(len(labels))) & ~(doubtful & (radii > WIDER * usual)))[labels]
    found = np.full(len(labels), NONE if kept.any() else 0)
    found[kept] = renumbered(labels[kept])
    return found


def _least(n: int) -> int:
    """Return the fewest points that make a group. Among many, a few lie together by chance."""
    return min(max(n.bit_length() - LEAST_ROWS, LEAST_ROWS), ENOUGH_ROWS)


def _quantiles(values: Vector | Singles, labels: Indices, share: float) -> Vector:
    """Return a quantile of each label's values."""
    sizes = np.bincount(labels)
    ranks = np.cumsum(sizes) - sizes + (share * sizes).astype(np.int64)
    return np.asarray(values[np.lexsort((values, labels))[ranks]], float)
