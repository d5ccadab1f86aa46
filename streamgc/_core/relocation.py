"""Move a center that does little to rows that have none.

Gradient steps cannot do this, for a center with no rows never moves. The most promising swaps are
tried out on a sample, and one is made only if the capped cost then clearly falls.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core import candidates
from streamgc._core.fit import Fit, Placement
from streamgc._core.identity import Standing
from streamgc._core.spread import wide_caps
from streamgc.arrays import Mask, Matrix, Vector

# A swap must save this share of the average cluster's cost: little while centers are finding
# their places, and much once all are established, when steady labels are worth more.
_MARGIN, _SETTLED_MARGIN = 0.05, 0.6
# Any center fitted to a sample saves one row's cost by that alone, and in many dimensions up to
# twice that. So this many are added: when seeding from a few rows, and later.
_SEEDING_OVERFIT_ROWS, _OVERFIT_ROWS = 2, 4
# It must also save this many standard errors, so that a sample's noise moves nothing.
_SIGNIFICANCE = 2.5
# Where clusters overlap, a swap pays only once its neighbours have adjusted. So one is tried out
# even if its estimate falls short of the margin by this share of the average cluster's cost.
_HOPE = 0.25
# Swaps tried out in one round, and the rounds of settling that each is given.
_TRIALS = 2
_SETTLING_ROUNDS = 3
# A center with less than this share of the average cluster's weight has lost its cluster.
_FADED = 0.15
# A cluster is dwindling if the newest quarter of the sample has under this share of its due.
_NEWEST, _DWINDLING = 0.25, 0.3
# Centers that share a cluster are closer than this many cluster radii.
_APART = 1.2
# Two groups are distinct if the ground between them is less dense than this share of either.
_VALLEY = 0.4
# A center moves along with a swap if more than this share of its weight came or went.
_DISTURBED = 0.1


class Swap(NamedTuple):
    """The centers after a swap, and the one that was moved."""

    centers: Matrix
    label: int
    followed: bool  # it only caught up with its own cluster


def find_swap(fit: Fit, rng: np.random.Generator, standing: Standing | None) -> Swap | None:
    """Return a swap that clearly lowers the capped cost, if one of a few candidates gives it.

    While seeding there is no `standing`, and a swap need not stand out from noise.
    """
    drawn = candidates.draw(fit, rng)
    if not len(drawn.places):
        return None
    k, cost = len(fit.now.centers), _supported_costs(fit, fit.now)
    savings = candidates.estimate(fit, drawn, cost)
    # Outliers add a constant to the cost, and so do many dimensions of noise. Neither may widen
    # the margin, so it goes by how much the cost of ordinary points varies.
    ordinary = cost[fit.now.first <= fit.spread.radius]
    average = float(ordinary.std()) / k
    needed = 0.0 if standing is None else min(_SIGNIFICANCE, 0.5 * math.sqrt(len(cost) / k))
    margin = (_SETTLED_MARGIN if standing and standing.settled else _MARGIN) * average
    overfit = _SEEDING_OVERFIT_ROWS if standing is None else _OVERFIT_ROWS
    margin += overfit * float(ordinary.mean()) / len(cost)
    if standing and standing.turbulent and savings.max() > margin - _HOPE * average:
        savings[:, _thriving(fit, standing.cap)] = -np.inf
    best = savings.max(axis=1)
    hopeful = [c for c in np.argsort(-best)[:_TRIALS] if best[c] > margin - _HOPE * average]
    if not hopeful:
        return None

    baseline = _supported_costs(fit, fit.settle(fit.now, _SETTLING_ROUNDS))
    for c in hopeful:
        label, centers = int(savings[c].argmax()), fit.now.centers.copy()
        centers[label] = drawn.places[c]
        trial = fit.settle(fit.place(centers), _SETTLING_ROUNDS, newcomer=label)
        change = fit.p * (baseline - _supported_costs(fit, trial))
        if change.sum() > max(margin, needed * math.sqrt(change @ change)) and (
            standing is None or not _idle_split(fit, trial, label, standing.established)
        ):
            return _adopt(fit, _orient(fit, trial, label), label)
    return None


def _supported_costs(fit: Fit, placement: Placement) -> Vector:
    """Return each point's cost, as if centers that sit among outliers were not there."""
    centers, labels, first, second = placement
    if not fit.space.loss.robust:
        return fit.costs(first)
    caps = wide_caps(fit.space, centers, fit.points, labels, first, *fit.spread[:2])
    support = np.bincount(labels, first <= caps[labels], len(centers))
    in_reach = np.bincount(labels, first <= fit.limit, len(centers))
    weak = (support < candidates.least_rows(fit)) | (2 * support < in_reach)
    return fit.costs(np.where(weak[labels], second, first) if weak.any() else first)


def _thriving(fit: Fit, usual_cap: float) -> Mask:
    """Return the centers of clusters that are apart from the others and still receive rows.

    When one cluster gives way to another, merging two of these would pay before the old cluster
    has left the window. It is better to wait for its center.
    """
    near, centers = fit.near(fit.now), fit.now.centers
    k, newest = len(centers), near[near >= (1 - _NEWEST) * len(fit.p)]
    rows, new_rows = (np.bincount(fit.now.labels[which], minlength=k) for which in (near, newest))
    radius = fit.spread.radius * min(1.0, usual_cap / fit.spread.cap)
    neighbours = (fit.space.distances(centers, centers) <= _APART * radius).sum(axis=1)
    alive = (new_rows > _DWINDLING * _NEWEST * rows) & (rows > _FADED * len(near) / k)
    return np.asarray(alive & (neighbours <= 1))


def _idle_split(fit: Fit, trial: Placement, label: int, established: Mask) -> bool:
    """Whether a center that has lost its cluster would merely cut an established one in two.

    That lowers the cost, but takes a label from rows that have done nothing new. The center is of
    more use waiting for the next cluster.
    """
    near = fit.near(fit.now)
    if fit.weights(fit.now, near)[label] >= _FADED / len(established):
        return False
    taken = fit.weights(fit.now, near[trial.labels[near] == label])
    host = int(taken.argmax())
    if not established[host] or 2 * taken[host] <= fit.weights(trial, fit.near(trial))[label]:
        return False
    rows, halves = near[fit.now.labels[near] == host], trial.centers[[host, label]]
    apart = float(fit.space.distances(halves, halves)[0, 1])
    if not apart > 0:
        return True
    # Each row's place on the line from one half's middle (−½) to the other's (+½).
    squares = (fit.space.distances(halves, fit.points[rows]) / apart) ** 2
    place = (squares[0] - squares[1]) / 2
    density = np.histogram(place, bins=7, range=(-0.7, 0.7), weights=fit.p[rows])[0]
    peaks = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return bool((density >= _VALLEY * peaks).all())


def _orient(fit: Fit, trial: Placement, label: int) -> Placement:
    """Where a swap splits a center's rows, leave its label with those that it had first."""
    near = fit.near(fit.now)
    host = int(fit.weights(fit.now, near[trial.labels[near] == label]).argmax())
    rows = near[fit.now.labels[near] == host]
    oldest = fit.weights(trial, rows[: math.ceil(_NEWEST * len(rows))])
    if oldest[label] <= oldest[host]:
        return trial
    order = np.arange(len(oldest))
    order[[host, label]] = label, host
    return trial._replace(centers=trial.centers[order], labels=order[trial.labels])


def _adopt(fit: Fit, trial: Placement, label: int) -> Swap:
    """Take from a trial the centers that it disturbed; the whole window places the rest better."""
    near_before = np.flatnonzero(fit.now.first <= fit.spread.caps[fit.now.labels])
    near_after = fit.near(trial)
    both = np.intersect1d(near_before, near_after, assume_unique=True)
    kept = fit.weights(trial, both[fit.now.labels[both] == trial.labels[both]])
    most = np.maximum(fit.weights(fit.now, near_before), fit.weights(trial, near_after))
    disturbed = kept < (1 - _DISTURBED) * most
    disturbed[label] = True
    centers = np.where(disturbed[:, None], trial.centers, fit.now.centers)
    return Swap(centers, label, followed=bool(2 * kept[label] > most[label]))
