"""Matches the groups that a survey has found to the clusters that there were."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.valleys import NONE
from streamgc.arrays import Indices, Mask, Matrix, Vector


class Regrouping(NamedTuple):
    """The clusters after a search.

    Attributes
    ----------
    origins
        For each new center, the old one that it continues, or NONE.
    parents
        For each new center that continues none, the one that it split from, or NONE.
    heirs
        For each old center, the new one that it has merged into, or NONE.
    shares
        Each new center's share of the weight, where that is known.
    """

    centers: Matrix
    origins: Indices
    parents: Indices
    heirs: Indices
    shares: Vector

    @property
    def differs(self) -> bool:
        """Whether any cluster is born or gone."""
        return len(self.origins) != len(self.heirs) or bool((self.origins == NONE).any())

    @property
    def has_births(self) -> bool:
        """Whether any cluster has begun among the outliers."""
        return bool(((self.origins == NONE) & (self.parents == NONE)).any())

    @property
    def merges(self) -> bool:
        """Whether any cluster has merged into another."""
        return bool((self.heirs != NONE).any())

    def at_most(self, count: int) -> "Regrouping":
        """Leave out the lightest births, if there are more than `count` centers."""
        if len(self.origins) <= count:
            return self
        ranks = np.where(self.origins == NONE, -self.shares, -np.inf)
        kept = np.sort(np.argsort(ranks, kind="stable")[:count])
        heirs = np.where(self.heirs == NONE, NONE, kept.searchsorted(self.heirs))
        return Regrouping(
            self.centers[kept], self.origins[kept], self.parents[kept], heirs, self.shares[kept]
        )


def matched(
    sample: Appraisal, centers: Matrix, shares: Vector, overlap: Indices, on_noise: Mask
) -> Regrouping:
    """`overlap` (g, k + 1) counts each group's points by their old center, then its outliers.

    A center that is `on_noise` ends, unless it has enough other points.
    """
    g, k = len(centers), len(sample.centers)
    apart = sample.geometry.distances(centers, Points(sample.centers))
    origins, parents, heirs = np.full(g + k, NONE), np.full(g + k, NONE), np.empty(k, np.int64)
    steady = np.ones(g + k, bool)
    count = _match(overlap, on_noise, apart, sample.radii.cap, origins, parents, heirs, steady)
    # The whole window places a center better, unless its cluster has changed.
    places, changed = sample.centers[origins[:count]], np.flatnonzero(~steady)
    places[changed] = centers[changed]
    shares = np.concatenate([shares, np.zeros(count - g)])
    return Regrouping(places, origins[:count], parents[:count], heirs, shares)


@kernel
def _match(
    overlap: Indices, on_noise: Mask, apart: Matrix, cap: float, origins: Indices, parents: Indices,
    heirs: Indices, steady: Mask,
) -> int:  # fmt: skip
    """Fill in a `Regrouping`, and which new centers are `steady`; return their number.

    The groups come first. Then come the old centers with too few points to judge by, which end
    once the window has none.
    """
    g, k = len(apart), len(heirs)
    count = g
    for group in range(g):  # for now, the parent is where most of its points come from
        source = 0
        for c in range(k + 1):
            source = c if overlap[group, c] > overlap[group, source] else source
        parents[group] = source if source < k else NONE
    # A center goes to the nearest of the groups that have a fair part of its points.
    for c in range(k):
        most, total, nearest, least = 0, 0, 0, math.inf
        for group in range(g):
            most, total = max(most, overlap[group, c]), total + overlap[group, c]
        for group in range(g):
            if 4 * overlap[group, c] >= most and apart[group, c] < least:
                nearest, least = group, apart[group, c]
        # The last rows of a cluster that fades far from all others do not make it merged.
        # However few they are, they may be its own group.
        enough = 1 if parents[nearest] == c else 2 * ENOUGH_ROWS if least > cap else LEAST_ROWS
        heirs[c] = nearest if total >= enough else NONE
        if total < enough and not on_noise[c]:
            origins[count], count = c, count + 1
    # Of those that merge, the earliest label with a fair part of the points lives on.
    for group in range(g):
        most = 0
        for c in range(k):
            most = max(most, overlap[group, c] * (heirs[c] == group))
        for c in range(k):
            if heirs[c] != group:
                continue
            if origins[group] == NONE and 4 * overlap[group, c] >= most > 0:
                origins[group], parents[group], heirs[c] = c, NONE, NONE
            else:
                steady[group] = False
    for group in range(g):
        steady[group] &= origins[group] != NONE
        for other in range(g):
            steady[group] &= parents[other] != origins[group]
    return count
