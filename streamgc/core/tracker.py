"""The fast forms of `step.gradient_sums`: one for radial losses, and one for any loss."""

import math
from typing import cast

import numpy as np

from streamgc.arrays import Indices, Matrix, Vector
from streamgc.core import running
from streamgc.core.bounds import Bounds, loosen
from streamgc.core.checked import checked, pairwise
from streamgc.core.jit import kernel
from streamgc.core.nearest import assign
from streamgc.core.space import Space, blocks
from streamgc.core.spread import Spread
from streamgc.core.step import GradientSums
from streamgc.core.window import widen
from streamgc.losses.radial import RadialLoss

# A plugin's g may be the square root of a difference, and so good to only half the digits.
_PLUGIN_SLACK = 1e-6


class Tracker:
    """What is remembered of a window between steps.

    `sums` returns 2k sums: k over the rows within the outlier
    radius, then k over those beyond it. Its `points` are already whitened and have no gaps.
    """

    def __init__(self, capacity: int, centers: Matrix) -> None:
        self.bounds = Bounds.unknown(capacity)
        self.running = running.Running.empty(capacity, *centers.shape)
        self.running.centers[:] = centers

    def backup(self) -> "Tracker":
        """Return a copy that later changes leave alone."""
        twin = object.__new__(Tracker)
        twin.bounds = Bounds._make(values.copy() for values in self.bounds)
        twin.running = running.Running._make(values.copy() for values in self.running)
        return twin

    def grow(self, d: int) -> None:
        """Add features that are 0 in every row and center."""
        centers, gradient = widen(self.running.centers, d), widen(self.running.gradient, d)
        self.running = self.running._replace(centers=centers, gradient=gradient)

    def release(self, points: Matrix, slots: Indices) -> None:
        """Forget the rows in `slots`, which are about to be overwritten."""
        running.release(points, slots, self.bounds, self.running)

    def sums(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> GradientSums:
        """Sum each cluster's weighted gradients, and then again for its outliers."""
        k, d = centers.shape
        out = GradientSums(np.zeros((2 * k, d)), np.zeros(2 * k))
        if not space.radial:
            self._general(space, centers, spread, points[: len(mass), :d], mass, out)
            return out
        loss = cast(RadialLoss, space.loss)
        self._radial(loss, space.whiten(centers), spread, points, mass, out)
        return out._replace(gradient=out.gradient @ loss.factors.root.T) if loss.factors else out

    def _radial(
        self, loss: RadialLoss, centers: Matrix, spread: Spread, points: Matrix, mass: Vector,
        out: GradientSums,
    ) -> None:  # fmt: skip
        bounds, sums, zone = self.bounds, self.running, float(loss.quadratic_radius)
        lists, r = np.empty((2, len(mass) + 1), np.int64), np.empty(len(mass) + len(centers))
        n_visits, n_unsure = running.survey(
            points, mass, centers, zone, bounds, sums, lists, r[: len(centers)]
        )
        assign(points, lists[1, :n_unsure], centers, *bounds)
        visits = lists[0, :n_visits]
        r = r[: running.sort_out(points, mass, zone, spread.radius, bounds, sums, visits, r)]
        slopes = checked(loss, "dphi", loss.dphi(r), r.shape) if len(r) else r
        running.total(points, mass, visits, r, slopes, spread.caps, bounds.labels, sums, *out)

    def _general(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector,
        out: GradientSums,
    ) -> None:  # fmt: skip
        loss, previous = space.loss, self.running.centers
        labels, upper, lower = Bounds._make(values[: len(mass)] for values in self.bounds)
        loosen(self.bounds, 0, len(mass), pairwise(loss, "g", centers, previous))
        previous[:] = centers

        limit = lower * (1 - _PLUGIN_SLACK)
        stale = np.flatnonzero((upper >= np.minimum(limit, spread.cap)) & (upper < math.inf))
        for block in blocks(len(stale), centers.shape[1]):
            part = stale[block]
            upper[part] = pairwise(loss, "g", centers[labels[part]], points[part])
        unsure = np.flatnonzero((upper >= limit) & (mass > 0))
        labels[unsure], upper[unsure], lower[unsure] = space.nearest(centers, points[unsure])

        slots = labels + len(centers) * (upper > spread.caps[labels])
        for block in blocks(len(mass), centers.shape[1]):
            own = centers.take(labels[block], axis=0)
            _accumulate(
                pairwise(loss, "grad_f", own, points[block]), mass[block], slots[block], *out
            )


@kernel
def _accumulate(
    gradients: Matrix, mass: Vector, slots: Indices, gradient: Matrix, weight: Vector
) -> None:
    for i in range(len(mass)):
        for j in range(gradients.shape[1]):
            gradient[slots[i], j] += mass[i] * gradients[i, j]
        weight[slots[i]] += mass[i]
