"""Clusters that have just begun: the newest rows have them, and older ones do not.

Finding these takes only a few hundred rows and no trial, so it can be done as they come.
"""

from random import Random

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, median
from streamgc._core.rows import Points
from streamgc._core.search import births, ends
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import TIGHT, Births
from streamgc._core.search.ends import FADED
from streamgc._core.search.relocation import Relocation
from streamgc.arrays import Indices, Vector


def find(
    newest: Appraisal, older: Points, p: Vector, rng: Random
) -> tuple[Births, Indices, Vector]:
    """Return births for the `newest` rows, which of them are new clusters, and what those save.

    `older` rows, of weights `p`, stand for the rest of the window.
    """
    born = births.propose(newest, rng)
    counts = np.bincount(born.owners + 1, minlength=len(born.places) + 1)[1:]
    hopeful = np.flatnonzero(2 * counts >= ENOUGH_ROWS)
    if not len(hopeful):
        return born, hopeful, np.empty(0)
    members, middle = (
        born.owners == hopeful[:, None],
        (np.arange(len(hopeful)), counts[hopeful] // 2),
    )
    radius, before = (
        np.sort(np.where(members, r, np.inf))[middle]
        for r in (born.distances[hopeful], newest.first)
    )
    # Half of a birth's rows lie within that radius. So would half of its older ones.
    old = 2 * ((newest.geometry.distances(born.places[hopeful], older) <= radius[:, None]) @ p)
    new = members @ newest.p
    fresh = old * newest.p.sum() <= FADED * new * p.sum()
    apart = (radius < TIGHT * before) & (counts[hopeful] >= ENOUGH_ROWS)
    # A center fitted to a few rows saves one row's cost by that alone.
    gains = (born.gains[hopeful] - median(newest.costs(newest.first))) * (1 + old / new)
    best = np.argsort(-gains, kind="stable")
    best = best[(fresh | apart)[best]]
    return born, hopeful[best], gains[best]


def relocate(
    newest: Appraisal, older: Points, p: Vector, weight: Vector, rng: Random
) -> Relocation | None:
    """Give arrivals the centers of clusters, of these weights, that cost less to give up."""
    born, arrivals, gains = find(newest, older, p, rng)
    if not len(arrivals):
        return None
    geometry, centers = newest.geometry, newest.centers.copy()
    lightest = np.argsort(weight, kind="stable")[: ends.considered(len(arrivals))]
    heirs, apart = ends.heirs(geometry, centers, lightest)
    losses = weight[lightest] * newest.cost(apart / newest.widths[lightest])
    recent = (
        newest.weights(np.flatnonzero(newest.first <= newest.caps[newest.labels])) / newest.p.sum()
    )
    losses[(recent > ends.DWINDLING * weight)[lightest] & (apart > newest.radii.radius)] = np.inf
    moved, needed, queue = np.zeros(len(centers), bool), set[int](), iter(range(len(arrivals)))
    birth = next(queue, None)
    for loss, end, heir in sorted(
        zip(losses.tolist(), lightest.tolist(), heirs.tolist(), strict=True)
    ):
        if birth is None or gains[birth] <= loss:
            break
        if end not in needed and not (moved[heir] and weight[end] > 0):
            centers[end], moved[end], birth = born.places[arrivals[birth]], True, next(queue, None)
            needed.add(heir)
    return Relocation(centers, moved, np.flatnonzero(moved)) if moved.any() else None
