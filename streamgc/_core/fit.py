"""Centers as seen from a sample, and the capped cost by which they are judged.

Even the Huber cost falls when a center is parked on far outliers. A cost that is flat beyond a few
outlier radii does not. It is a function of the metric g alone, so it works for every loss.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.space import Space
from streamgc._core.spread import REACH, measure
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A wide cluster's typical point costs as much as one at this share of the cap: less
# than if it had no center, but enough that a group of small clusters is worth telling apart.
_WIDE_LEVEL = 0.5


class Placement(NamedTuple):
    """Centers, and for each point its nearest one, the distance to it, and that to the next."""

    centers: Matrix
    labels: Indices
    first: Vector
    second: Vector


class Shape(NamedTuple):
    """A Huber cost of distance/`unit`, linear from `bend` on and flat from `cap` on."""

    unit: float
    bend: float
    cap: float  # a distance, not yet divided by `unit`


class Fit:
    """A sample of points with weights `p` that sum to 1, and the yardstick that `centers` give it.

    Attributes
    ----------
    limit, stretch
        For each point, the distance at which it is lost, and what its distances are divided by.
        They differ only in a wide cluster, whose points would all cost the same otherwise.
    """

    def __init__(self, space: Space, centers: Matrix, points: Matrix, p: Vector) -> None:
        self.space, self.points, self.p = space, points, p
        self.now = self.place(centers)
        self.spread = measure(space, centers, points, self.now.labels, self.now.first)
        radius, cap, caps = self.spread
        self.shape = Shape(radius, 1.0, REACH * cap)
        if not space.loss.robust:
            self.shape = Shape(max(radius, self.now.first.max()), math.inf, math.inf)
        self.limit, self.stretch = np.full(len(p), self.shape.cap), np.ones(len(p))
        self.widths = np.ones(len(centers))  # the stretch of each center's points
        for c in np.flatnonzero(caps > self.shape.cap).tolist():
            members = (self.now.labels == c) & (self.now.first <= caps[c])
            self.widths[c] = self.widen(members, self.now.first, caps[c])

    def widen(self, members: Mask, r: Vector, cap: float) -> float:
        """Treat some points, at distances `r`, as a wide cluster; return their stretch."""
        stretch = max(1.0, float(np.median(r[members])) / (_WIDE_LEVEL * self.shape.cap))
        self.limit[members] = np.maximum(self.limit[members], cap)
        self.stretch[members] = np.maximum(self.stretch[members], stretch)
        return stretch

    def place(self, centers: Matrix) -> Placement:
        """Assign the points to other centers."""
        return Placement(centers, *self.space.nearest(centers, self.points))

    def costs(self, r: Vector) -> Vector:
        """Return each point's capped cost at distance `r`."""
        return capped_costs(r, self.stretch, *self.shape)

    def near(self, placement: Placement) -> Indices:
        """Return the points that are within reach of a center."""
        return np.flatnonzero(placement.first <= self.limit)

    def weights(self, placement: Placement, which: Indices) -> Vector:
        """Return how much of the weight of some points each center has."""
        labels = placement.labels[which]
        return np.bincount(labels, self.p[which], len(placement.centers)).astype(float)

    def settle(self, placement: Placement, rounds: int, newcomer: int | None = None) -> Placement:
        """Move each center to the middle of its points that are not outliers, and reassign.

        The width of a `newcomer`'s cluster is not yet known, so it takes all points in reach.
        """
        caps = self.spread.caps + (0.0 if self.space.loss.robust else math.inf)
        if newcomer is not None:
            caps[newcomer] = math.inf
        for _ in range(rounds):
            near = np.flatnonzero(placement.first <= np.minimum(caps[placement.labels], self.limit))
            owners = placement.labels[near]
            placement = self.place(
                self.space.recenter(placement.centers, self.points, self.p, owners, near)
            )
        return placement


@inline
def _capped_cost(r: float, unit: float, bend: float, cap: float) -> float:
    length = min(min(r, cap) * (1 / unit), 1e100)
    inner = min(length, bend)
    return inner * (length - 0.5 * inner)


@kernel
def capped_costs(r: Vector, stretch: Vector, unit: float, bend: float, cap: float) -> Vector:
    """Return the cost of each distance under a `Shape`."""
    costs = np.empty(len(r))
    for i in range(len(r)):
        costs[i] = _capped_cost(r[i] / stretch[i], unit, bend, cap)
    return costs
