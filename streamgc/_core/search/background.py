"""Noise among the clusters falls into groups too, but has no peak of its own."""

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, WIDER
from streamgc._core.search.graph import Graph
from streamgc._core.search.matching import NONE
from streamgc.arrays import Indices


def without_background(graph: Graph, labels: Indices) -> Indices:
    """Return the points' groups, numbered afresh, with NONE for background.

    That is any group that reaches a much denser one without thinning out on the way, any group that
    reaches background so, and the points that are much thinner than the rest of their group.
    """
    spacing = graph.squares[:, LEAST_ROWS - 1]
    sizes = np.bincount(labels)
    usual = spacing[np.lexsort((spacing, labels))[np.cumsum(sizes) - (sizes + 1) // 2]]
    sources = graph.sources()
    across = np.flatnonzero(labels[sources] != labels[graph.targets])
    own = labels[sources[across]]
    other = labels[graph.targets[across]]
    close = graph.lengths[across] <= usual[own]
    leads_on = WIDER**2 * usual[other] < usual[own]
    lost = sizes < LEAST_ROWS
    for _ in range(2):
        reaching = np.bincount(
            labels[np.unique(sources[across[close & leads_on]])], None, len(sizes)
        )
        lost |= reaching >= np.minimum(sizes / ENOUGH_ROWS, LEAST_ROWS)
        leads_on |= (lost & (sizes >= LEAST_ROWS))[other] & (usual[other] < WIDER**2 * usual[own])
    kept = ~lost[labels] & (spacing <= (2 * WIDER) ** 2 * usual[labels])
    found = np.full(len(labels), NONE if kept.any() else 0)
    found[kept] = np.unique(labels[kept], return_inverse=True)[1]
    return found
