"""With k given: moves centers that do little to clusters that have none.

Gradient steps cannot do this, for a center with no rows never moves.
"""

from typing import NamedTuple

import numpy as np

from streamgc._core.chance import Chance
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import two_least
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import candidates, matching
from streamgc._core.search.assignment import Assignment
from streamgc._core.search.candidates import Candidates
from streamgc._core.search.savings import Terms, add_losses, net_saving, saving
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


class _Breath(NamedTuple):
    """A sample after a search, and which of the centers before it have been kept, in that order."""

    after: Assignment
    kept: Indices


def lower_cost(sample: Assignment, chance: Chance) -> Relocation | None:
    """Swap the least useful centers for better ones, and settle them all, if the cost falls."""
    breath = _breathe(sample, chance)
    return breath and relabelled(sample, breath.after)


def swap(sample: Assignment, chance: Chance) -> Relocation | None:
    """As `lower_cost`, but the others stay: a window places them better than a sample does."""
    if (breath := _breathe(sample, chance)) is None:
        return None
    centers = sample.centers.copy()
    moved = np.ones(len(centers), bool)
    moved[breath.kept] = False
    centers[moved] = breath.after.centers[len(breath.kept) :]
    return Relocation(centers, moved, moved.nonzero()[0])


def _breathe(sample: Assignment, chance: Chance) -> _Breath | None:
    """Add the best candidates, settle, and drop as many centers: Fritzke's breathing k-means."""
    found = candidates.propose(sample, chance)
    k = len(sample.centers)
    geometry, _, points, p, labels, first, second, radii = sample
    terms = sample.terms
    losses = np.zeros(k)
    add_losses(labels, first, second, p, terms, losses)
    losses.sort()
    # Once the others have moved, a gain may be twice its estimate, and a loss half.
    count = int(np.count_nonzero(2 * found.gains[:k] > losses[: len(found.gains)] / 2))
    if not count:
        return None
    found = found.take(slice(count))
    caps = np.concatenate([radii.caps, _caps(sample, found)])
    nearest = np.empty(len(p), np.int64), np.empty(len(p)), np.empty(len(p))
    two_least(np.concatenate([first[None], found.distances]), *nearest)
    nearest[0][:] = np.where(nearest[0], nearest[0] + (k - 1), labels)
    centers = np.concatenate([sample.centers, found.places])
    grown = Assignment(geometry, centers, points, p, *nearest, radii._replace(caps=caps))
    grown = grown._replace(centers=grown.moved())
    kept = _most_useful(grown, k)
    n_swaps = np.count_nonzero(kept >= k)
    if not n_swaps:
        return None
    after = grown._replace(
        centers=grown.moved()[kept],
        labels=kept.searchsorted(grown.labels),
        radii=radii._replace(caps=caps[kept]),
    )
    after = after._replace(first=geometry.own_distances(after.centers, points, after.labels))
    before = geometry.own_distances(sample.moved(), points, labels)
    saved = net_saving(before, after.first, p, terms)
    return _Breath(after, kept[:-n_swaps]) if saved > n_swaps * sample.chance_saving else None


def relabelled(before: Assignment, after: Assignment) -> Relocation:
    """Order new centers so that each label stays with its points, as far as it can."""
    k = len(before.centers)
    origins = matching.origins(matching.overlap(before, np.arange(k), after, np.arange(k)))
    origins[origins < 0] = (np.bincount(origins + 1, minlength=k + 1)[1:] == 0).nonzero()[0]
    order = origins.argsort()
    stayed = before.are_inliers() & after.are_inliers() & (origins[after.labels] == before.labels)
    shared = np.bincount(before.labels, before.p * stayed, k)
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
    typical = float(sample.radii.typical)
    terms = sample.terms
    moved = np.zeros(len(centers), bool)
    for place, gain in zip(found.places, found.gains, strict=True):
        nearest = apart.min(axis=1)
        losses = weights + ENOUGH_ROWS / n_rows
        _times_loss(nearest, typical, terms, losses)
        alone = nearest > sample.radii.radius
        spare = np.flatnonzero((losses < gain) & ~(alone & busy) & ~moved)
        if not len(spare):
            break
        end = spare[np.lexsort((losses[spare], alone[spare]))[0]]
        centers[end] = place
        moved[end] = True
        apart[:, end] = np.inf
    return Relocation(centers, moved, np.flatnonzero(moved)) if moved.any() else None


@kernel
def _times_loss(apart: Vector, typical: float, terms: Terms, weights: Vector) -> None:
    """Multiply each weight by what a typical point would lose, served from so far `apart`."""
    for c in range(len(weights)):
        weights[c] *= saving(np.hypot(apart[c], typical), typical, terms)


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
    losses = np.zeros(len(table))
    # A new center has had the benefit of being fitted to the sample.
    losses[k:] = -grown.chance_saving
    nearest = grown.labels, grown.first, grown.second
    add_losses(*nearest, grown.p, grown.terms, losses)
    _drop(table, len(table) - k, *nearest, grown.p, grown.terms, losses)
    return (losses < np.inf).nonzero()[0]


@kernel
def _drop(
    table: Matrix, count: int, labels: Indices, first: Vector, second: Vector, p: Vector,
    terms: Terms, losses: Vector,
) -> None:  # fmt: skip
    """Drop `count` rows of `table` (k, n), by making their `losses` infinite; all else follows."""
    for _ in range(count):
        end = 0
        for c in range(len(losses)):
            end = c if losses[c] < losses[end] else end
        losses[end] = np.inf
        for i in range(len(p)):
            if table[end, i] <= second[i] or labels[i] == end:
                losses[labels[i]] -= p[i] * saving(second[i], first[i], terms)
                label = 0
                least = next_ = np.inf
                for c in range(len(table)):
                    r = table[c, i] if losses[c] < np.inf else np.inf
                    label = c if r < least else label
                    least, next_ = min(least, r), min(next_, max(least, r))
                labels[i], first[i], second[i] = label, least, next_
                losses[label] += p[i] * saving(next_, least, terms)
