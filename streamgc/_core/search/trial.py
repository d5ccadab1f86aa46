"""Tries out many changes at once, each on the few clusters that it touches."""

from typing import NamedTuple

import numpy as np

from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import MOVES, Births
from streamgc.arrays import Indices, Matrix, Vector


class Change(NamedTuple):
    """A birth, an end, or both. No two changes of a trial touch the same center."""

    birth: int | None  # its place among the `Births`
    end: int | None
    neighbours: tuple[int, ...]  # the centers that move to make room, or to fill it


class Settled(NamedTuple):
    """Some centers, and each point's center among them, or −1, and its distance."""

    centers: Matrix
    labels: Indices
    first: Vector


class Outcome(NamedTuple):
    """How a trial went.

    Attributes
    ----------
    members, groups
        The points that took part, and the change that each belongs to.
    after
        Its centers are each change's neighbours and then its birth.
    savings, noise
        For each change, the cost that it saves, and the standard error of that.
    """

    members: Indices
    groups: Indices
    after: Settled
    savings: Vector
    noise: Vector


def try_out(sample: Appraisal, births: Births, changes: list[Change]) -> Outcome:
    """Settle the touched centers with the changes and without, and compare the two."""
    k, geometry = len(sample.centers), sample.geometry
    of_center, of_birth = np.full(k, -1), np.full(len(births.places) + 1, -1)
    new: list[int] = []
    for number, (birth, end, neighbours) in enumerate(changes):
        of_center[[*neighbours] if end is None else [*neighbours, end]] = number
        new += neighbours
        if birth is not None:
            of_birth[birth] = number
            new.append(k + birth)
    groups = of_birth[births.owners]
    groups = np.where(
        (groups < 0) & (sample.first <= sample.limit), of_center[sample.labels], groups
    )
    members, old = np.flatnonzero(groups >= 0), np.flatnonzero(of_center >= 0)
    points, p, limit = sample.points.take(members), sample.p[members], sample.limit[members]
    rest = sample.centers[of_center < 0]
    others = (
        geometry.nearest(rest, points, np.inf).first if len(rest) else np.full(len(members), np.inf)
    )

    def settle(centers: Matrix, caps: Vector) -> Settled:
        if not len(centers):
            return Settled(centers, np.full(len(members), -1), others)
        labels, first, _ = geometry.nearest(centers, points, np.inf)
        for _ in range(MOVES):
            own = np.flatnonzero((first < others) & (first <= np.minimum(caps[labels], limit)))
            centers = geometry.recenter(centers, points, p, labels[own], own)
            labels, first, _ = geometry.nearest(centers, points, np.inf)
        return Settled(centers, np.where(first < others, labels, -1), np.minimum(first, others))

    # The width of a new cluster is not yet known, so it takes all points in reach.
    caps = np.append(sample.caps, np.full(len(births.places), np.inf))
    before = settle(sample.centers[old], caps[old])
    after = settle(np.concatenate([sample.centers, births.places])[new], caps[new])
    saved = sample.costs(before.first, members) - sample.costs(after.first, members)
    groups = groups[members]
    savings, squares = (np.bincount(groups, a, len(changes)) for a in (saved, saved * saved))
    return Outcome(members, groups, after, savings.astype(float), np.sqrt(squares))
