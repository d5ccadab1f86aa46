"""Move centers that do little to rows that have none.

Gradient steps cannot do this, for a center with no rows never moves. A relocation is an end and a
birth. The most promising pairs are tried out on a sample, and made if the capped cost clearly
falls.
"""

import copy
import math
from random import Random
from typing import NamedTuple

import numpy as np

from streamgc._core.search import births, ends
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.ends import FADED
from streamgc._core.search.labels import Standing
from streamgc._core.search.trial import Change, try_out
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Once all centers are established, steady labels are worth more than a small saving. A relocation
# must then save this share of the average cluster's cost.
_SETTLED_MARGIN = 0.6
# Any center fitted to a sample saves one row's cost by that alone, and in many dimensions up to
# twice that. So this many are added, and twice as many once seeding is over.
_OVERFIT_ROWS = 2
# It must also save this many standard errors, so that a sample's noise moves nothing.
_SIGNIFICANCE = 2.5


class Relocation(NamedTuple):
    """The centers after a round, those now in another cluster, and all that have moved."""

    centers: Matrix
    moved: Mask
    disturbed: Indices


def relocate(sample: Appraisal, rng: Random, standing: Standing | None) -> Relocation | None:
    """Make all the relocations that one round finds to pay, if there are any.

    While seeding there is no `standing`, and a relocation need not stand out from noise.
    """
    if sample.geometry.loss.robust and (noise := ends.background(sample)) is not None:
        clean = copy.copy(sample)
        clean.p = np.where(noise, 0.0, sample.p)
        if found := _relocate(clean, rng, standing, only_valleys=True):
            return found
    return _relocate(sample, rng, standing, only_valleys=False)


def _relocate(
    sample: Appraisal, rng: Random, standing: Standing | None, only_valleys: bool
) -> Relocation | None:
    born = births.propose(sample, rng)
    if not len(born.places):
        return None
    k, n = len(sample.centers), len(sample.p)
    # Outliers add a constant to the cost, and so do many dimensions of noise. Neither may widen
    # the margin, so it goes by how much the cost of ordinary points varies.
    ordinary = sample.cost(sample.first[sample.first <= sample.radii.radius])
    margin = _SETTLED_MARGIN * float(ordinary.std()) / k if standing and standing.settled else 0.0
    margin += (2 if standing else 1) * _OVERFIT_ROWS * float(ordinary.mean()) / n
    near = sample.near()
    weight = sample.weights(near)
    changes = _pair_up(sample, born, near, weight, margin, standing)
    if not changes:
        return None

    outcome = try_out(sample, born, changes)
    needed = 0.0 if standing is None else min(_SIGNIFICANCE, 0.5 * math.sqrt(n / k))
    paying = outcome.savings > np.maximum(margin, needed * outcome.noise)
    in_reach = outcome.after.first <= sample.limit[outcome.members]
    members, labels = outcome.members[in_reach], outcome.after.labels[in_reach]
    centers, moved, changed, stop = sample.centers.copy(), np.zeros(k, bool), list[int](), 0
    for (_, end, neighbours), pays in zip(changes, paying.tolist(), strict=True):
        start, stop = stop, stop + len(neighbours) + 1
        if not pays or end is None:
            continue
        places, won = [*neighbours, end], members[labels == stop - 1]
        taken = sample.weights(won[sample.first[won] <= sample.limit[won]])
        host, size = int(taken.argmax()), float(sample.p[won].sum())
        if host in neighbours and 2 * taken[host] > size:
            halves = outcome.after.centers[[start + neighbours.index(host), stop - 1]]
            rows = near[sample.labels[near] == host]
            idle = standing is not None and weight[end] < FADED / k and standing.established[host]
            # Cutting an established cluster in two lowers the cost, but takes a label from rows
            # that have done nothing new. The center is of more use waiting for the next cluster.
            if (idle or only_valleys) and not has_valley(sample, halves, rows):
                continue
        centers[places] = outcome.after.centers[start:stop]
        changed += places
        kept = sample.p[won] @ (
            (sample.labels[won] == end) & (sample.first[won] <= sample.caps[end])
        )
        moved[end] = 2 * kept <= max(size, weight[end])
    return Relocation(centers, moved, np.array(changed)) if changed else None


def _pair_up(
    sample: Appraisal, born: births.Births, near: Indices, weight: Vector, least: float,
    standing: Standing | None,
) -> list[Change]:  # fmt: skip
    """Give the best births the cheapest ends, where an estimate says that they may save `least`."""
    (b, _), k = born.distances.shape, len(weight)
    won = near[born.owners[near] >= 0]
    cells = born.owners[won] * k + sample.labels[won]
    taken = np.bincount(cells, sample.p[won], b * k).reshape(b, k).astype(float)
    hosts = taken.argmax(axis=1)
    share = taken.max(axis=1)
    # The center that a birth takes rows from would move away, and serve the rest better.
    length = sample.geometry.between(born.places, sample.centers[hosts]) / sample.widths[hosts]
    rest = np.maximum(weight[hosts] - share, share) + 1e-300
    recoil = np.where(length < sample.reach, rest * sample.cost(length * share / rest), 0.0)
    ending = ends.propose(sample, born, taken, weight)
    savings = (
        born.gains[:, None] - ending.losses + recoil[:, None] * (hosts[:, None] != ending.centers)
    )
    if savings.max() <= least:
        return []
    if standing and standing.turbulent:
        savings[:, ends.thriving(sample, standing.cap)[ending.centers]] = -np.inf

    # A center that a change relies on may not end, and only one change may move it.
    changes, needed, moving, ended = [], np.zeros(k, bool), set[int](), set[int]()
    for birth in np.argsort(-savings.max(axis=1), kind="stable").tolist():
        free = np.where(needed[ending.centers], -np.inf, savings[birth])
        choice, host = int(free.argmax()), int(hosts[birth])
        end, heir = int(ending.centers[choice]), int(ending.heirs[choice])
        relied = ({host} if share[birth] > FADED * weight[host] else set()) - {end}
        relied |= {heir} if weight[end] > 0 and heir != end else set()
        if free[choice] > least and not relied & ended:
            needed[[end, *relied]] = True
            if weight[end] <= FADED * weight[heir] and heir != host:
                relied.discard(heir)
            changes.append(Change(birth, end, tuple(sorted(relied - moving))))
            moving |= relied
            ended.add(end)
    return changes


def has_valley(sample: Appraisal, halves: Matrix, rows: Indices) -> bool:
    """Whether some points thin out between two centers, by more than chance would have it."""
    apart = float(sample.geometry.between(halves[:1], halves[1:])[0])
    if not apart > 0:
        return False
    # Each point's place on the line from one half's middle (−½) to the other's (+½).
    squares = (sample.geometry.distances(halves, sample.points.take(rows)) / apart) ** 2
    place = (squares[0] - squares[1]) / 2
    roots = np.sqrt(np.histogram(place, bins=7, range=(-0.7, 0.7))[0])
    peaks = np.minimum(np.maximum.accumulate(roots), np.maximum.accumulate(roots[::-1])[::-1])
    return bool(math.sqrt(2) * (peaks - roots).max() > _SIGNIFICANCE + 1)
