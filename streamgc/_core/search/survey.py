"""With no k given: the clusters of a sample, and how they differ from the present ones.

independent rows → neighbour graph → groups → prototypes → labels
"""

from typing import NamedTuple

import numpy as np

from streamgc._core.radii import SURE, Radii, measure, own_cap
from streamgc._core.rows import Points
from streamgc._core.search import matching, prototypes
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.groups import TO_STAY, find_groups
from streamgc._core.search.joining import BALL_POINTS
from streamgc._core.search.matching import NONE, renumbered
from streamgc._core.search.separation import separation
from streamgc.arrays import Indices, Mask, Matrix, Vector


class Regrouping(NamedTuple):
    """Prototypes after a change, and what becomes of clusters. Clusters go by position here.

    Attributes
    ----------
    centers, owners, shares, caps
        Each prototype, its cluster, its share of the weight, and its outlier radius.
    origins, parents
        For each new cluster, the old one that it continues, or else split from; or NONE.
    heirs
        For each old cluster that is not continued, the new one that it merged into, or NONE.
    """

    centers: Matrix
    owners: Indices
    shares: Vector
    caps: Vector
    origins: Indices
    parents: Indices
    heirs: Indices

    @classmethod
    def unchanged(
        cls, centers: Matrix, owners: Indices, shares: Vector, caps: Vector
    ) -> "Regrouping":
        """Return the present clusters."""
        nobody = np.full(owners.max() + 1, NONE)
        return cls(centers, owners, shares, caps, np.arange(len(nobody)), nobody, nobody)

    @property
    def has_events(self) -> bool:
        """Whether any cluster begins or is gone."""
        return len(self.origins) != len(self.heirs) or bool((self.origins == NONE).any())

    def adding(
        self, centers: Matrix, shares: Vector, caps: Vector, owners: Indices, origins: Indices
    ) -> "Regrouping":
        """Add prototypes of further clusters, which are numbered from 0."""
        return Regrouping(
            np.concatenate([self.centers, centers]),
            np.append(self.owners, owners + len(self.origins)),
            np.append(self.shares, shares),
            np.append(self.caps, caps),
            np.append(self.origins, origins),
            np.append(self.parents, np.full(len(origins), NONE)),
            self.heirs,
        )

    def keeping(self, kept: Mask) -> "Regrouping":
        """Keep only some prototypes, and the clusters that then have any."""
        alive, owners = np.unique(self.owners[kept], return_inverse=True)
        places = np.full(len(self.origins) + 1, NONE)
        places[alive] = np.arange(len(alive))
        return Regrouping(
            self.centers[kept], owners, self.shares[kept], self.caps[kept],
            self.origins[alive], self.parents[alive], places[self.heirs],
        )  # fmt: skip

    def at_most(self, count: int) -> "Regrouping":
        """Leave out the lightest new clusters, if there are more than `count` in all."""
        if len(self.origins) <= count:
            return self
        ranks = np.where(self.origins == NONE, -np.bincount(self.owners, self.shares), -np.inf)
        return self.keeping(np.isin(self.owners, np.argsort(ranks, kind="stable")[:count]))


def survey(
    sample: Assignment,
    owners: Indices,
    granularity: float,
    *,
    first: bool = False,
    smeared: bool = False,
    settled: bool = False,
    young: bool = False,
) -> tuple[Regrouping, Radii] | None:
    """Group independent points; return None unless that betters the centers of these `owners`.

    The `first` centers are no clusters, and only fill gaps. Drift has `smeared` the older points,
    so their shape and their lack of valleys then count for nothing.
    """
    geometry, p = sample.geometry, sample.p
    points = sample.filled()
    present = owners[sample.labels]
    groups = find_groups(geometry, points, present * (not first), granularity, settled, young)
    cover = prototypes.cover(geometry, points, p, groups, shaped=not smeared)
    after = _with_radii(sample, cover.centers, groups.labels != NONE)
    clusters = renumbered(cover.groups)
    if first:
        nobody = np.full(clusters.max() + 1, NONE)
        facts = after.shares()[:-1], after.radii.caps, nobody, nobody, np.full(owners[-1] + 1, NONE)
        return Regrouping(cover.centers, clusters, *facts), after.radii
    overlap = matching.overlap(sample, owners, after, clusters)
    origins = matching.origins(overlap)
    found = Regrouping(
        cover.centers, clusters, after.shares()[:-1], after.radii.caps, origins,
        _parents(sample, after, clusters, overlap),
        np.where(overlap.any(axis=0), overlap.argmax(axis=0), NONE),
    )  # fmt: skip
    if smeared:
        gone = np.flatnonzero(~np.isin(owners, origins))
        born = np.flatnonzero(origins[clusters] == NONE)
        recent = len(p) // 2
        is_sound = (_separations(sample, owners, gone, recent) < 0).all() and not (
            _separations(after, clusters, born, recent) < SURE / 2
        ).any()
        return (found, after.radii) if found.has_events and is_sound else None
    found = _with_small(found, sample, owners, after)
    if not found.has_events:
        named = np.full(groups.labels.max() + 2, NONE)
        named[cover.groups] = origins[clusters]
        price = prototypes.price(groups, named[groups.labels] == present, len(sample.centers))
        if not prototypes.is_cheaper(cover.price, price):
            return None
    return found, after.radii


def _with_radii(sample: Assignment, centers: Matrix, grouped: Mask) -> Assignment:
    """Assign the sample to prototypes, whose radii are those of the points that are `grouped`."""
    geometry = sample.geometry
    after = sample.to(centers, np.zeros(len(centers)))
    members = np.flatnonzero(grouped)
    labels = after.labels[members]
    r = after.first[members]
    radius, cap, _ = measure(geometry, centers, sample.points.take(members), labels, r)
    caps = np.full(len(centers), cap)
    beyond = np.bincount(labels, np.sign(r - radius), len(centers))
    for c in np.flatnonzero(beyond > 0):
        caps[c] = max(cap, own_cap(r[labels == c]))
    return after._replace(radii=Radii(radius, cap, caps))


def _parents(before: Assignment, after: Assignment, clusters: Indices, overlap: Matrix) -> Indices:
    """A cluster is no split if most of its points were outliers."""
    was_inlier = np.full(len(before.p), -1.0)
    was_inlier[before.inliers()] = 1.0
    own = after.inliers()
    split = np.bincount(clusters[after.labels[own]], was_inlier[own], len(overlap)) > 0
    return np.where(split & overlap.any(axis=1), overlap.argmax(axis=1), NONE)


def _separations(sample: Assignment, owners: Indices, which: Indices, first: int = 0) -> Vector:
    """Return how well some prototypes stand apart from the nearest of another cluster.

    It goes by the points from the `first` on, and is NaN where there are next to none.
    """
    geometry, centers = sample.geometry, sample.centers
    if not (len(which) and owners.any()):
        return np.full(len(which), -np.inf)
    apart = geometry.distances(centers[which], Points(centers))
    apart[owners[which, None] == owners] = np.inf
    inliers = sample.inliers()
    inliers = inliers[inliers >= first]
    labels = sample.labels[inliers]
    found = []
    for c, neighbour in zip(which, apart.argmin(axis=1), strict=True):
        both = inliers[(labels == c) | (labels == neighbour)]
        distances = geometry.distances(centers[[c, neighbour]], sample.points.take(both))
        own = sample.labels[both] == c
        found.append(separation(distances[0], distances[1], own, ~own))
    return np.array(found)


def _with_small(
    found: Regrouping, before: Assignment, owners: Indices, after: Assignment
) -> Regrouping:
    """Keep the clusters that have too few points for the graph, for as long as they stand apart."""
    counts = np.bincount(owners[before.labels[before.inliers()]], minlength=len(found.heirs))
    small = np.flatnonzero(~np.isin(owners, found.origins) & (counts[owners] <= BALL_POINTS))
    if not len(small):
        return found
    sureness = _separations(before, owners, small)
    nearest, r, _ = before.geometry.nearest(after.centers, Points(before.centers[small]))
    is_round = np.bincount(owners)[owners[small]] == 1
    # One that has next to no points ends by fading.
    kept = small[
        np.where(
            np.isnan(sureness), r > after.radii.typical, is_round & (sureness > SURE * TO_STAY)
        )
    ]
    heirs = found.heirs.copy()
    within = (heirs[owners[small]] == NONE) & (r <= after.radii.radius)
    heirs[owners[small[within]]] = found.owners[nearest[within]]
    origins, clusters = np.unique(owners[kept], return_inverse=True)
    caps = np.maximum(before.radii.caps[kept] / before.radii.cap, 1.0) * after.radii.cap
    return found._replace(heirs=heirs).adding(
        before.centers[kept], before.shares()[:-1][kept], caps, clusters, origins
    )
