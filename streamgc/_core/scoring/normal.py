"""Learns what is normal from a sample of the window, oldest row first.

The model's own centers would not do. It gives one to a fault within a step, and with k given it
may have none for a small cluster that has always been there.
"""

from typing import NamedTuple

import numpy as np

from streamgc._core.chance import Chance
from streamgc._core.geometry import Geometry
from streamgc._core.radii import (
    ENOUGH_ROWS,
    LEAST_ROWS,
    MOST_ODD,
    SAMPLE_ROWS,
    WIDER,
    Radii,
    measure,
    median,
)
from streamgc._core.rows import Points
from streamgc._core.scoring.score import USUAL_SHARE, Normal, remoteness
from streamgc._core.search import graph as graphs
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.candidates import TABLE_CELLS
from streamgc._core.search.relocation import lower_cost
from streamgc.arrays import Indices, Mask, Matrix, Vector

# The map of the weight has a few places for each usual share of it.
_PLACES = round(4 / USUAL_SHARE)
# What happens to this share of rows, or of clusters, is no longer put down to chance.
_UNLIKELY = 0.005


class Past(NamedTuple):
    """How a sample stands for its window.

    Attributes
    ----------
    newest
        The share of it that is too new to count as normal; 0 if rows are in no order.
    complete
        Whether it has every row.
    """

    newest: float
    complete: bool


def learn(sample: Assignment, past: Past, k_given: bool, chance: Chance) -> Normal:
    """Return what is normal in a sample, which is assigned to a model's centers."""
    geometry = sample.geometry
    n = len(sample.p)
    old = np.arange(max(round(n * (1 - past.newest)), min(n, ENOUGH_ROWS**2)))
    sample = sample._replace(points=sample.filled())
    if k_given and len(set(sample.labels[old].tolist())) < len(set(sample.labels.tolist())):
        sample = _with_centers_back(sample, old, chance)
    if not geometry.loss.robust:
        sample = _without_pull(sample, old)
    sample = sample._replace(radii=_radii(sample.take(old)))
    sample = _with_small_clusters(sample)
    kept = _established(sample, len(old), past)
    places, shares, usual = _map(sample.take(old), chance)
    usual = max(usual, sample.radii.typical / _PLACES)
    return Normal(sample.centers[kept], sample.radii.caps[kept], places, shares, usual)


def _with_centers_back(sample: Assignment, old: Indices, chance: Chance) -> Assignment:
    """The newest points may have taken a center from the old ones."""
    before = sample.take(old)
    found = lower_cost(before._replace(p=before.p / before.p.sum()), chance)
    if found is None:
        return sample
    return sample.to(found.centers, np.full(len(found.centers), sample.radii.cap))


def _without_pull(sample: Assignment, old: Indices) -> Assignment:
    """Outliers draw the centers of a loss that is not robust. Move each to its nearer points."""
    for _ in range(LEAST_ROWS):
        order = old[np.lexsort((sample.first[old], sample.labels[old]))]
        labels = sample.labels[order]
        ranks = np.arange(len(order)) - labels.searchsorted(labels)
        near = order[ranks < (1 - MOST_ODD) * np.bincount(labels)[labels]]
        centers = sample.geometry.recenter(
            sample.centers, sample.points, sample.p, sample.labels[near], near
        )
        sample = sample.to(centers, sample.radii.caps)
    return sample


def _radii(old: Assignment) -> Radii:
    """Return radii that hold most of the points, and that a point can still lie beyond."""
    geometry, centers, points, _, labels, r, _, _ = old
    radii = measure(geometry, centers, points, labels, r, old.radii)
    if not geometry.loss.robust and len(centers) > 1:
        # Such a loss parks centers on outliers, which then pass for wide clusters side by side.
        crowded = geometry.nearest(centers, Points(centers)).second < radii.caps
        radii = radii._replace(caps=np.where(crowded, radii.cap, radii.caps))
    beyond = np.flatnonzero(r > radii.caps[labels])
    if len(beyond) > MOST_ODD * np.count_nonzero(radii.caps[labels] == radii.cap):
        # Clusters have a tight core and a wide halo, unless these points fill all the room.
        halo = measure(geometry, centers, points.take(beyond), labels[beyond], r[beyond])
        radii = halo if halo.cap < median(old.second[beyond]) else radii
    if unrelated := _unrelated_distance(geometry, points):
        # Directions can lie no farther than at right angles, which may be within the radius.
        counts = np.bincount(labels)[labels]
        unseen = np.sort(np.minimum(r * counts / np.maximum(counts - 1, 1), old.second))
        limit = max(unseen[int((1 - _UNLIKELY) * len(r))], unrelated / 2)
        radii = radii._replace(caps=np.minimum(radii.caps, limit))
    return radii


def _unrelated_distance(geometry: Geometry, points: Points) -> float:
    """If points all have one length or one sum, return g between two that share no feature."""
    cells = points.take(np.arange(0, len(points), len(points) // ENOUGH_ROWS + 1)).matrix()
    for lengths in (np.sqrt(np.vecdot(cells, cells)), np.abs(cells).sum(axis=1)):
        length = lengths.max()
        if cells.shape[1] > 1 and (lengths[lengths > 0] > (1 - _UNLIKELY) * length).all():
            axes = length * np.eye(2, cells.shape[1])
            return geometry.between(axes[:1], axes[1:]).item()
    return 0.0


def _with_small_clusters(sample: Assignment) -> Assignment:
    """Add a center for each clump of outliers that stands clear of the others."""
    geometry, radii = sample.geometry, sample.radii
    outliers = np.flatnonzero(sample.first > radii.caps[sample.labels])
    if len(outliers) <= LEAST_ROWS:
        return sample
    rest = sample.take(outliers[:: len(outliers) // SAMPLE_ROWS + 1])
    # Among many outliers, a few lie together by chance.
    least = max(len(rest.p).bit_length() - 1, LEAST_ROWS)
    pieces = graphs.dense_pieces(geometry, rest.points, least)
    middles = graphs.middles(geometry, rest.points, rest.p, pieces)
    distances = geometry.distances(middles, rest.points)
    clearance = geometry.nearest(sample.centers, Points(middles)).first
    cap = radii.caps.min()
    caps = np.zeros(len(middles))
    for width in (WIDER, 1.0):
        inner = np.count_nonzero(distances <= width * min(radii.radius, cap / 2), axis=1)
        outer = np.count_nonzero(distances <= width * cap, axis=1)
        caps[(inner >= least) & (2 * inner > outer) & (clearance > width * cap)] = width * cap
    # One cluster may be several pieces; the fullest stands for it.
    apart = geometry.distances(middles, Points(middles))
    for piece in np.argsort(-np.bincount(pieces + 1)[1:], kind="stable"):
        twins = apart[piece] < caps[piece] / 2
        twins[piece] = False
        caps[twins] = 0.0
    if not caps.any():
        return sample
    centers = np.concatenate([sample.centers, middles[caps > 0]])
    return sample.to(centers, np.append(radii.caps, caps[caps > 0]))


def _established(sample: Assignment, n_old: int, past: Past) -> Mask:
    """Return the centers whose points have stayed for long, or have come throughout."""
    n = len(sample.p)
    k = len(sample.centers)
    own = np.flatnonzero(sample.first <= sample.radii.caps[sample.labels])
    labels = sample.labels[own]
    counts = np.bincount(labels, minlength=k)
    kept = counts >= min(max(n // (2 * ENOUGH_ROWS), 1), LEAST_ROWS) * past.complete
    if past.newest:
        stretches = 2 * ENOUGH_ROWS
        cells = np.bincount(labels * stretches + own * stretches // n, minlength=k * stretches)
        seen = (cells > 0).reshape(k, stretches).sum(axis=1)
        throughout = 2 * seen >= stretches * (1 - (1 - 1 / stretches) ** counts)
        stayed = np.bincount(labels, sample.p[own], k) >= past.newest
        known = np.bincount(labels[own < n_old], minlength=k) > 0
        known |= past.complete & (past.newest**counts > _UNLIKELY)
        kept &= known & (throughout | stayed)
    old_counts = np.bincount(labels[own < n_old], minlength=k)
    if old_counts @ ~kept > MOST_ODD * n_old:  # bursts are the rule here
        kept |= old_counts > 0
    return kept if kept.any() else ~kept


def _map(old: Assignment, chance: Chance) -> tuple[Matrix, Vector, float]:
    """Return places among the points, each one's share, and the points' median remoteness."""
    geometry = old.geometry
    old = old.take(np.arange(0, len(old.p), len(old.p) // (2 * SAMPLE_ROWS) + 1))
    points, p = old.points, old.p / old.p.sum()
    count = min(_PLACES, TABLE_CELLS // ENOUGH_ROWS // old.centers.shape[1] + 1)
    drawn = chance.spread(p, count)
    places = geometry.project(points.take(drawn).matrix())
    places = geometry.recenter(
        places, points, p, geometry.nearest(places, points).labels, np.arange(len(p))
    )
    distances = geometry.distances(places, points)
    shares = np.bincount(distances.argmin(axis=0), p, len(places)).astype(float)
    return places, shares, median(remoteness(distances, shares))
