"""Finds how many clusters there are: which are born, and which split, merge or end."""

import math
from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.nearest import LABELS_ONLY, as_squares
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, MAD_TO_DEVIATION, median
from streamgc._core.rows import Points
from streamgc._core.search import births
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.joining import join_cells
from streamgc._core.search.valleys import NONE, Yardstick
from streamgc.arrays import Indices, Matrix, Vector

# A survey cuts its sample into this many cells, and two more for each cluster,
_CELLS = 64
# but leaves this many points for each.
_CELL_ROWS = 6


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


def survey(
    sample: Appraisal, rng: Random, granularity: float, fresh: bool = False, settled: bool = False
) -> Regrouping:
    """Group a sample afresh, and match the groups to the centers, unless those are `fresh` too."""
    geometry, points, k, n = sample.geometry, sample.points, len(sample.centers), len(sample.p)
    inner = sample.first <= sample.radii.caps[sample.labels]
    count = min(_CELLS + k, n // _CELL_ROWS - k, births.TABLE_CELLS // n - k)
    drawn = births.draw(sample, rng, max(count, 1), inner)
    places, homes = (
        [sample.centers, sample.places(drawn)],
        np.append(np.arange(k), sample.labels[drawn]),
    )
    owners, labels = np.where(inner, sample.labels, k), np.full(n, NONE)
    if n - np.count_nonzero(inner) >= ENOUGH_ROWS:
        outer = births.propose(sample, rng, among=~inner)
        labels = np.where(inner | (outer.owners < 0), NONE, len(homes) + outer.owners)
        places.append(outer.places)
    middles, cells, m = np.concatenate(places), labels, sum(map(len, places))
    members, found = np.flatnonzero(inner | (cells != NONE)), homes
    homes = np.append(homes, np.full(m - len(homes), NONE))
    for move in range(1, births.MOVES + 1):
        labels = geometry.nearest(middles[: len(found)], points, LABELS_ONLY).labels
        # No cell takes points from another cluster.
        labels = labels if fresh else np.where(found[labels] == owners, labels, owners)
        cells = np.where(inner, labels, cells)
        middles = geometry.recenter(
            middles, points, sample.p, cells[members], members, inside=move == births.MOVES
        )
    labels, owners, homes = cells[members], owners[members], np.full(m, NONE) if fresh else homes
    order = np.argsort(sample.labels.astype(np.int16), kind="stable")  # 16 bits sort in one pass
    roots = join_cells(
        geometry.squares(middles, points, order, sample.radii.radius),
        geometry.distances(middles, Points(middles)),
        cells[order],
        homes,
        0,
        _yardstick(sample, points, granularity, settled),
    )

    heads, groups = np.unique(np.append(roots, NONE), return_inverse=True)
    groups, g = groups[:-1] - 1, len(heads) - 1
    if not g:
        return Regrouping(
            sample.centers[:1],
            np.array([NONE if fresh else 0]),
            np.full(1, NONE),
            np.zeros(k, np.int64),
            np.ones(1),
        )
    counted = groups[labels] >= 0
    members, labels = members[counted], groups[labels[counted]]
    centers = geometry.recenter(middles[heads[1:]], points, sample.p, labels, members)
    shares = np.bincount(labels, sample.p[members], g).astype(float)
    if fresh:
        first = np.full(g, n)
        np.minimum.at(first, labels, members)
        order = np.argsort(first)
        return Regrouping(
            centers[order], np.full(g, NONE), np.full(g, NONE), np.full(k, NONE), shares[order]
        )
    overlap = np.bincount(labels * (k + 1) + owners[counted], minlength=g * (k + 1)).reshape(
        g, k + 1
    )
    return _matched(sample, centers, shares, overlap)


def _yardstick(sample: Appraisal, others: Points, granularity: float, settled: bool) -> Yardstick:
    """Measure the distances between a few of the sample's points and some `others`."""
    geometry, n = sample.geometry, len(sample.p)
    few, some = (
        np.arange(0, n, n // 32 + 1),
        np.arange(len(others) - 1, -1, -(len(others) // 128 + 1)),
    )
    places = geometry.complete(sample.points.take(few), sample.centers, sample.labels[few])
    pairs = geometry.distances(places, others.take(some)).ravel()
    middle = median(pairs)
    # Most pairs of short texts share no word and are equally far apart, so that their MAD is 0.
    # Twice the mean shortfall is not, and for a normal spread it is a little under the other.
    shortfall = float(np.clip(middle - pairs, 0, middle / 4).mean())
    deviation = max(MAD_TO_DEVIATION * median(np.abs(pairs - middle)), 2 * shortfall)
    return Yardstick(*sample.radii[:2], sample.reach, middle, deviation, granularity, settled)


def _matched(sample: Appraisal, centers: Matrix, shares: Vector, overlap: Indices) -> Regrouping:
    """`overlap` (g, k + 1) counts each group's points by their old center, then its outliers."""
    g, k = len(centers), len(sample.centers)
    # A center goes to the nearest of the groups that have a fair part of its points.
    apart = sample.geometry.distances(centers, Points(sample.centers))
    fair = 4 * overlap[:, :k] >= overlap[:, :k].max(axis=0)
    apart, counts = np.where(fair, apart, np.inf), overlap[:, :k].sum(axis=0)
    # The last rows of a cluster that fades far from all others are no reason to call it merged.
    seen = counts >= np.where(apart.min(axis=0) > sample.radii.cap, 2 * ENOUGH_ROWS, LEAST_ROWS)
    nearest, source = apart.argmin(axis=0), overlap.argmax(axis=1)
    seen |= (source[nearest] == np.arange(k)) & (counts > 0)  # however few, they are its own group
    goes_to = np.where(seen, nearest, NONE)
    claims = np.where(goes_to == np.arange(g)[:, None], overlap[:, :k], 0)
    # Of those that merge, the earliest label with a fair part of the points lives on.
    earliest = (4 * claims >= claims.max(axis=1, keepdims=True)).argmax(axis=1)
    origins = np.where(claims.any(axis=1), earliest, NONE)
    parents = np.where((origins == NONE) & (source < k), source, NONE)
    heirs = np.where(seen & (origins[goes_to] != np.arange(k)), goes_to, NONE)
    # The whole window places a center better, unless its cluster has changed.
    steady = origins != NONE
    steady[heirs[heirs != NONE]] = False
    steady &= (origins[:, None] != parents).all(axis=1)
    centers = np.where(steady[:, None], sample.centers[origins], centers)
    unseen = np.flatnonzero(~seen)  # too few to judge by; they end once the window has none
    return Regrouping(
        np.concatenate([centers, sample.centers[unseen]]),
        np.append(origins, unseen),
        np.append(parents, np.full(len(unseen), NONE)),
        heirs,
        np.append(shares, np.zeros(len(unseen))),
    )


def greet(newest: Appraisal, older: Points, rng: Random, granularity: float) -> Regrouping | None:
    """Find clusters that have begun among the `newest` rows. `older` ones may fill a valley."""
    geometry, k = newest.geometry, len(newest.centers)
    drawn = births.draw(newest, rng, len(newest.p) // LEAST_ROWS + 1)
    places = newest.places(drawn)
    # In many dimensions a row keeps its own place, so a cluster with many would fall to pieces.
    alike = np.minimum(newest.first[drawn], math.sqrt(2) * newest.radii.typical)
    places = places[~np.triu(geometry.distances(places, Points(places)) < alike, 1).any(axis=0)]
    # The places compete for rows, or one of them would win all that have no center.
    for _ in range(births.MOVES):
        labels, r, _ = geometry.nearest(places, newest.points, np.inf)
        members = np.flatnonzero(r < np.minimum(newest.first, newest.limit))
        places = geometry.recenter(places, newest.points, newest.p, labels[members], members)
    hopeful = np.flatnonzero(np.bincount(labels[members], minlength=len(places)) > 1)
    if not len(hopeful):
        return None
    # Only the centers nearest to a birth have a say.
    apart = geometry.distances(places[hopeful], Points(newest.centers))
    near = np.flatnonzero(np.bincount(np.argsort(apart, axis=1)[:, :2].ravel()))
    cell_of, cells = np.full(len(places), NONE), np.full(len(newest.p), NONE)
    cell_of[hopeful] = len(near) + np.arange(len(hopeful))
    cells[members] = cell_of[labels[members]]
    members = np.flatnonzero(cells != NONE)
    shrink = max(1 - newest.radii.typical**2 / 2, 0.0) if geometry.spherical else 1.0
    middles = np.concatenate([shrink * newest.centers[near], places[hopeful]])
    middles = geometry.recenter(
        middles, newest.points, newest.p, cells[members], members, inside=True
    )
    distances = [geometry.distances(middles, p) for p in (newest.points, older)]
    everyone = np.append(cells, np.full(len(older), NONE))
    roots = join_cells(
        as_squares(np.concatenate(distances, 1), np.arange(len(everyone)), newest.radii.radius),
        geometry.distances(middles, Points(middles)),
        everyone,
        np.full(len(middles), NONE),
        len(near),
        _yardstick(newest, older, granularity, settled=False),
    )
    heads = np.flatnonzero(roots == np.arange(len(roots)))[len(near) :]
    if not len(heads):
        return None
    members = members[roots[cells[members]] >= 0]
    labels = heads.searchsorted(roots[cells[members]])
    places = geometry.recenter(middles[heads], newest.points, newest.p, labels, members)
    none = np.full(k + len(heads), NONE)
    return Regrouping(
        np.concatenate([newest.centers, places]),
        np.append(np.arange(k), none[k:]),
        none,
        none[:k],
        np.append(np.zeros(k), np.bincount(labels, newest.p[members])),
    )
