"""Centers that would be missed little."""

from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Points
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import CLOSER, Births
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A center with less than this share of the average cluster's weight has lost its cluster.
FADED = 0.15
# The share of a sample that counts as its newest.
_NEWEST = 0.25
# Points lie loosely if they are this many typical distances from their center.
_LOOSE = 2.0


class Ends(NamedTuple):
    """Centers that might end, and what that would cost."""

    centers: Indices  # (e,)
    heirs: Indices  # (e,) the center that would take over most of each one's points
    losses: Matrix  # (b, e) beside each birth


def propose(sample: Appraisal, births: Births, taken: Matrix, weight: Vector) -> Ends:
    """Estimate what it costs to end the centers that do least.

    `weight` (k,) is what each center has, and `taken` (b, k) what each birth takes of it.
    """
    labels, (b, k), n = sample.labels, taken.shape, len(sample.p)
    cost, spare = sample.costs(sample.first), sample.costs(sample.second)
    alone = np.bincount(labels, spare - cost, k)
    # A birth nearby is a better second choice for a center's points.
    pairs = np.flatnonzero(
        births.distances < np.minimum(sample.second, sample.stretch * sample.reach)
    )
    born, members = np.divmod(pairs, n)
    offered = np.maximum(sample.costs(births.distances.take(pairs), members), cost[members])
    losses = alone - np.bincount(
        born * k + labels[members], spare[members] - offered, b * k
    ).reshape(b, k)

    cheapest = np.argsort(losses.min(axis=0), kind="stable")[: considered(b)]
    nearest, apart = heirs(sample.geometry, sample.centers, cheapest)
    # The heir would move too, and meet the points half way. The heavier of the two keeps its label.
    light, heavy, length = weight[cheapest], weight[nearest], apart / sample.widths[nearest]
    share = light / np.maximum(light + heavy, 1e-300)
    reached = (light <= heavy) & (length < sample.reach)
    length = np.where(reached, length, 0.0)
    merger = light * sample.cost(length * (1 - share)) + heavy * sample.cost(length * share)
    merger = np.where(reached & (taken[:, cheapest] <= FADED * light), merger, np.inf)
    return Ends(cheapest, nearest, np.minimum(losses[:, cheapest], merger))


def considered(n_births: int) -> int:
    """Return how many ends to look into. Many are ruled out by others."""
    return 4 * (n_births + 8)


def heirs(geometry: Geometry, centers: Matrix, which: Indices) -> tuple[Indices, Vector]:
    """Return the nearest other center to each of some, and the distance to it."""
    apart = geometry.distances(centers[which], Points(centers))
    apart[np.arange(len(which)), which] = np.inf
    return apart.argmin(axis=1), apart.min(axis=1)


def background(sample: Appraisal) -> Mask | None:
    """Return the points of a center that sits on noise among the clusters, if one does.

    Its points lie far more loosely than the others', and are hardly nearer to it than to those.
    Noise swells the radii, so the capped cost would rather keep it there than part two clusters.
    """
    k, labels = len(sample.centers), sample.labels
    counts = np.bincount(labels, minlength=k)
    loose = np.bincount(labels, sample.first > _LOOSE * sample.radii.typical, k)
    unclear = np.bincount(labels, sample.first > CLOSER * sample.second, k)
    noisy = (loose > (1 - FADED) * counts) & (2 * unclear > counts) & (counts > 2 * ENOUGH_ROWS)
    return noisy[labels] if noisy.any() and k > 2 else None


def thriving(sample: Appraisal, usual_cap: float) -> Mask:
    """Return the centers of clusters that are apart from the others and still receive rows.

    When one cluster gives way to another, merging two of these would pay before the old cluster
    has left the window. It is better to wait for its center.
    """
    near, centers, k = sample.near(), sample.centers, len(sample.centers)
    newest = near[near >= (1 - _NEWEST) * len(sample.p)]
    rows, new_rows = (np.bincount(sample.labels[which], minlength=k) for which in (near, newest))
    radius = sample.radii.radius * min(1.0, usual_cap / sample.radii.cap)
    apart = sample.geometry.nearest(centers, Points(centers)).second > radius
    return np.asarray(apart & (new_rows > FADED * _NEWEST * rows) & (rows > FADED * len(near) / k))
