"""With k given: moves centers that do little to clusters that have none.

Gradient steps cannot do this, for a center with no rows never moves.
"""

from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.nearest import two_least
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import candidates, matching
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.candidates import Candidates
from streamgc.arrays import Indices, Mask, Matrix, Vector


class Relocation(NamedTuple):
    """The centers after a search, those now in another cluster, and all that have moved."""

    centers: Matrix
    moved: Mask
    disturbed: Indices

    def among(self, centers: Matrix, which: Indices) -> "Relocation":
        """Return the same change to more `centers`, of which it was made to just some."""
        centers = centers.copy()
        centers[which] = self.centers
        moved = np.zeros(len(centers), bool)
        moved[which] = self.moved
        return Relocation(centers, moved, which[self.disturbed])


def lower_cost(sample: Assignment, rng: Random) -> Relocation | None:
    """Add the best candidates, settle, and drop as many centers; keep that if the cost falls.

    This is one breath of Fritzke's breathing k-means.
    """
    found = candidates.propose(sample, rng)
    k = len(sample.centers)
    losses = np.sort(_losses(sample))[: len(found.gains)]
    # Once the others have moved, a gain may be twice its estimate, and a loss half.
    count = int(np.count_nonzero(2 * found.gains[:k] > losses / 2))
    if not count:
        return None
    caps = np.append(sample.radii.caps, _caps(sample, found.take(slice(count))))
    grown = sample.to(np.concatenate([sample.centers, found.places[:count]]), caps)
    grown = grown._replace(centers=grown.moved())
    kept = _most_useful(grown, k)
    n_swaps = np.count_nonzero(kept >= k)
    if not n_swaps:
        return None
    before = sample.settled()
    after = grown.to(grown.moved()[kept], caps[kept])
    far = np.maximum(before.first, after.first)
    near = np.minimum(before.first, after.first)
    saved = sample.p @ (np.sign(before.first - after.first) * sample.saving(far, near))
    return relabelled(sample, after) if saved > n_swaps * sample.chance_saving else None


def relabelled(before: Assignment, after: Assignment) -> Relocation:
    """Order new centers so that each label stays with its points, as far as it can."""
    k = len(before.centers)
    origins = matching.origins(matching.overlap(before, np.arange(k), after, np.arange(k)))
    origins[origins < 0] = np.setdiff1d(np.arange(k), origins)
    order = np.argsort(origins)
    old = before.inliers()
    new = after.inliers()
    stayed = np.intersect1d(old, new[origins[after.labels[new]] == before.labels[new]])
    shared = np.bincount(before.labels[stayed], before.p[stayed], k)
    moved = 2 * shared <= np.minimum(before.shares()[:-1], after.shares()[order])
    return Relocation(after.centers[order], moved, np.arange(k))


def use_spare(
    sample: Assignment, found: Candidates, weights: Vector, busy: Mask, n_rows: int
) -> Relocation | None:
    """Give clusters the centers that can be spared, of these `weights` among `n_rows` rows.

    Centers that share a cluster go first. One that has a cluster to itself stays while it is
    `busy`, and otherwise goes last, since that cluster may come back.
    """
    if not len(found.places):
        return None
    centers = sample.centers.copy()
    apart = sample.geometry.distances(centers, Points(centers))
    np.fill_diagonal(apart, np.inf)
    typical = np.full(len(centers), sample.radii.typical)
    moved = np.zeros(len(centers), bool)
    for place, gain in zip(found.places, found.gains, strict=True):
        nearest = apart.min(axis=1)
        losses = (weights + ENOUGH_ROWS / n_rows) * sample.saving(
            np.hypot(nearest, typical), typical
        )
        alone = nearest > sample.radii.radius
        spare = np.flatnonzero((losses < gain) & ~(alone & busy) & ~moved)
        if not len(spare):
            break
        end = spare[np.lexsort((losses[spare], alone[spare]))[0]]
        centers[end] = place
        moved[end] = True
        apart[:, end] = np.inf
    return Relocation(centers, moved, np.flatnonzero(moved)) if moved.any() else None


def _losses(sample: Assignment) -> Vector:
    """Return what it would cost to drop each center."""
    costs = sample.p * sample.saving(sample.second, sample.first)
    return np.bincount(sample.labels, costs, len(sample.centers)).astype(float)


def _caps(sample: Assignment, found: Candidates) -> Vector:
    """A candidate's cluster may be wider than the others."""
    widest: Vector = (found.distances * found.members).max(axis=1)
    return np.maximum(widest, sample.radii.cap)


def _most_useful(grown: Assignment, k: int) -> Indices:
    """Drop the centers that are missed least, one by one, until k are left; return those.

    The points of `grown` are reassigned to them, in place.
    """
    table = grown.geometry.distances(grown.centers, grown.points)
    two_least(table, grown.labels, grown.first, grown.second)
    # A new center has had the benefit of being fitted to the sample.
    handicap = np.where(np.arange(len(table)) < k, 0.0, grown.chance_saving)
    for _ in range(len(table) - k):
        end = (_losses(grown) - handicap).argmin()
        touched = np.flatnonzero(table[end] <= grown.second)
        table[end] = np.inf
        handicap[end] = -np.inf
        nearest = grown.labels[touched], grown.first[touched], grown.second[touched]
        two_least(table.take(touched, axis=1), *nearest)
        grown.labels[touched], grown.first[touched], grown.second[touched] = nearest
    return np.flatnonzero(handicap > -np.inf)
