"""The fast forms of `step.gradient_sums`: one for radial losses, and one for any loss."""

import math
from typing import cast

import numpy as np

from streamgc.arrays import Array, Indices, Mask, Matrix, Vector
from streamgc.core import running
from streamgc.core.bounds import Bounds, loosen
from streamgc.core.checked import checked, pairwise
from streamgc.core.jit import kernel
from streamgc.core.space import Space, blocks
from streamgc.core.spread import Spread
from streamgc.losses.radial import RadialLoss

# A plugin's g may be the square root of a difference, and so good to only half the digits.
_PLUGIN_SLACK = 1e-6


class Tracker:
    """What is remembered of a window between steps.

    `sums` returns gradients (2, k, d) and weights (2, k): first of the rows within the outlier
    radius, then of those beyond it. Its `points` are already whitened and have no gaps.
    """

    def __init__(self, capacity: int, centers: Matrix) -> None:
        self.bounds = Bounds.unknown(capacity)
        self.running = running.Running.empty(capacity, *centers.shape)
        self.running.centers[:] = centers

    def release(self, points: Matrix, slots: Indices) -> None:
        """Forget the rows in `slots`, which are about to be overwritten."""
        running.release(points, slots, self.bounds, self.running)

    def sums(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> tuple[Array, Matrix]:
        """Sum each cluster's weighted gradients."""
        if space.radial:
            return self._radial(space, centers, spread, points, mass)
        return self._general(space, centers, spread, points[: len(mass), : centers.shape[1]], mass)

    def _radial(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> tuple[Array, Matrix]:
        loss = cast(RadialLoss, space.loss)
        zone = float(loss.quadratic_radius)
        outer, r = running.survey(
            points, mass, space.whiten(centers), zone, spread.radius, self.bounds, self.running
        )
        slopes = checked(loss, "dphi", loss.dphi(r), r.shape) if len(r) else r
        gradient, weight = running.total(
            points, mass, outer, r, slopes, spread.caps, self.bounds.labels, self.running
        )
        return (gradient @ loss.factors.root.T if loss.factors else gradient), weight

    def _general(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> tuple[Array, Matrix]:
        loss, previous = space.loss, self.running.centers
        labels, upper, lower = (values[: len(mass)] for values in self.bounds)
        loosen(*self.bounds, len(mass), pairwise(loss, "g", centers, previous))
        previous[:] = centers

        limit = lower * (1 - _PLUGIN_SLACK)
        stale = np.flatnonzero((upper >= np.minimum(limit, spread.cap)) & (upper < math.inf))
        for block in blocks(len(stale), centers.shape[1]):
            part = stale[block]
            upper[part] = pairwise(loss, "g", centers[labels[part]], points[part])
        unsure = np.flatnonzero((upper >= limit) & (mass > 0))
        labels[unsure], upper[unsure], lower[unsure] = space.nearest(centers, points[unsure])

        gradient, weight = np.zeros((2, *centers.shape)), np.zeros((2, len(centers)))
        for block in blocks(len(mass), centers.shape[1]):
            own = centers.take(labels[block], axis=0)
            gradients = pairwise(loss, "grad_f", own, points[block])
            far = upper[block] > spread.caps[labels[block]]
            _accumulate(gradients, mass[block], labels[block], far, gradient, weight)
        return gradient, weight


@kernel
def _accumulate(
    gradients: Matrix, mass: Vector, labels: Indices, far: Mask, gradient: Array, weight: Matrix
) -> None:
    for i in range(len(mass)):
        side, c = int(far[i]), labels[i]
        for j in range(gradients.shape[1]):
            gradient[side, c, j] += mass[i] * gradients[i, j]
        weight[side, c] += mass[i]
