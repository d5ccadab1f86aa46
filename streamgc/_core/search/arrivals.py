"""Clusters that have just begun: the newest rows have them, and older ones do not.

Finding these takes only a few hundred rows and no trial, so it can be done as they come.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, median
from streamgc._core.rows import Points
from streamgc._core.search import births, ends
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import TIGHT
from streamgc._core.search.ends import FADED
from streamgc._core.search.relocation import Relocation
from streamgc.arrays import Matrix, Vector


class Arrivals(NamedTuple):
    """Places for new clusters, best first; what each saves; and how many are far from centers."""

    places: Matrix
    gains: Vector
    n_apart: int


def find(newest: Appraisal, older: Points, p: Vector, rng: Random) -> Arrivals:
    """Return the clusters of the `newest` rows that have no center.

    `older` rows, of weights `p`, stand for the rest of the window.
    """
    born = births.propose(newest, rng)
    counts = np.bincount(born.owners + 1, minlength=len(born.places) + 1)[1:]
    hopeful = np.flatnonzero(2 * counts > ENOUGH_ROWS)
    if not len(hopeful):
        return Arrivals(born.places[:0], np.empty(0), 0)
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
    return Arrivals(born.places[hopeful[best]], gains[best], int(np.count_nonzero(apart)))


def relocate(newest: Appraisal, found: Arrivals, weight: Vector) -> Relocation | None:
    """Give arrivals the centers of clusters, of these weights, that cost far less to give up."""
    arrivals, gains, _ = found
    if not len(arrivals):
        return None
    geometry, centers = newest.geometry, newest.centers.copy()
    lightest = np.argsort(weight, kind="stable")[: ends.considered(len(arrivals))]
    heirs, apart = ends.heirs(geometry, centers, lightest)
    losses = weight[lightest] * newest.cost(apart / newest.widths[lightest])
    losses[(weight[lightest] >= FADED / len(weight)) & (apart > newest.radii.radius)] = np.inf
    moved, needed, queue = np.zeros(len(centers), bool), set[int](), iter(range(len(arrivals)))
    birth = next(queue, None)
    for loss, end, heir in sorted(
        zip(losses.tolist(), lightest.tolist(), heirs.tolist(), strict=True)
    ):
        # The gain is on the very rows that the place was fitted to, and a label is lost for it.
        if birth is None or gains[birth] <= 2 * loss:
            break
        if end not in needed and not (moved[heir] and weight[end] > 0):
            centers[end], moved[end], birth = arrivals[birth], True, next(queue, None)
            needed.add(heir)
    return Relocation(centers, moved, np.flatnonzero(moved)) if moved.any() else None
