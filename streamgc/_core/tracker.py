"""The fast forms of `step.gradient_sums`: one for radial losses, and one for any loss.

A tracker remembers a window between steps. Its `points` are already whitened and have no gaps.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from streamgc._core import running
from streamgc._core.checked import checked, pairwise
from streamgc._core.kernels.compilation import kernel, unchecked
from streamgc._core.space import Space, blocks
from streamgc._core.spread import Spread
from streamgc._core.window import widen
from streamgc.arrays import Indices, Matrix, Vector
from streamgc.losses.radial import RadialLoss

# A plugin's g may be the square root of a difference, and so good to only half the digits.
_PLUGIN_SLACK = 1e-6

_release, _survey = unchecked(running.release), unchecked(running.survey)


class Totals(NamedTuple):
    """A window's gradient: k sums over rows within the outlier radius, then k over the rest."""

    gradient: Matrix  # (2k, d)
    weight: Vector  # (2k,)
    n_rows: int
    n_new_far: int  # how many of the rows added since the last step lie beyond the radius


class Bounds(NamedTuple):
    """Hamerly's bounds for each slot of the window, as of `centers`."""

    labels: Indices
    upper: Vector  # at least the distance to its own center; infinite for a new row
    lower: Vector  # at most the distance to any other
    centers: Matrix


class GeneralTracker:
    """Spares any loss most of its distances; its gradient is still taken for every row."""

    def __init__(self, known: Bounds) -> None:
        self.known = known

    def release(self, points: Matrix, slots: Indices) -> None:
        """Forget the rows in `slots`, which are about to be overwritten."""
        self.known.upper[slots] = math.inf

    def totals(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> Totals:
        """Sum each cluster's weighted gradients."""
        (k, d), n, loss, known = centers.shape, len(mass), space.loss, self.known
        labels, upper, lower = known.labels[:n], known.upper[:n], known.lower[:n]
        points, new = points[:n, :d], (upper == math.inf) & (mass > 0)
        moves = pairwise(loss, "g", centers, known.centers) * (1 + _PLUGIN_SLACK)
        known.centers[:] = centers
        upper += moves[labels]
        lower -= np.where(labels == moves.argmax(), np.sort(moves)[max(k - 2, 0)], moves.max())

        limit = lower * (1 - _PLUGIN_SLACK)
        stale = np.flatnonzero((upper >= np.minimum(limit, spread.cap)) & (upper < math.inf))
        for block in blocks(len(stale), d):
            part = stale[block]
            upper[part] = pairwise(loss, "g", centers[labels[part]], points[part])
        unsure = np.flatnonzero((upper >= limit) & (mass > 0))
        labels[unsure], upper[unsure], lower[unsure] = space.nearest(centers, points[unsure])

        far = upper > spread.caps[labels]
        places, gradient, weight = labels + k * far, np.zeros((2 * k, d)), np.zeros(2 * k)
        for block in blocks(n, d):
            gradients = pairwise(loss, "grad_f", centers.take(labels[block], 0), points[block])
            _accumulate(gradients, mass[block], places[block], gradient, weight)
        return Totals(gradient, weight, n, int(np.count_nonzero(far & new)))


class RadialTracker:
    """Visits only new rows, doubtful ones, and those beyond the loss's quadratic zone."""

    def __init__(self, known: running.Running) -> None:
        self.known = known

    def release(self, points: Matrix, slots: Indices) -> None:
        """Forget the rows in `slots`, which are about to be overwritten."""
        _release(points, slots, self.known)

    def expire(self, mass: Vector) -> None:
        """Note that some rows' masses may have fallen to zero."""
        running.wake_expired(mass, self.known.held, self.known.due)

    def grow(self, d: int) -> None:
        """Add features that are 0 in every row and center."""
        centers, gradient = widen(self.known.centers, d), widen(self.known.gradient, d)
        self.known = self.known._replace(centers=centers, gradient=gradient)

    def totals(
        self, space: Space, centers: Matrix, spread: Spread, points: Matrix, mass: Vector
    ) -> Totals:
        """Sum each cluster's weighted gradients."""
        loss, known, n, (k, d) = cast(RadialLoss, space.loss), self.known, len(mass), centers.shape
        gradient, weight = np.zeros((2 * k, d)), np.zeros(2 * k)
        slots, r = np.empty(n, np.int64), np.empty(n)
        whitened = np.ascontiguousarray(space.whiten(centers))
        left, n_new_far = _survey(
            points, mass, whitened, float(loss.quadratic_radius), loss._linear_tail,
            spread.radius, spread.caps, known, slots, r, gradient, weight,
        )  # fmt: skip
        if left:
            slopes = checked(loss, "dphi", loss.dphi(r[:left]), (left,))
            running.add_outer(
                points, mass, slots[:left], r, slopes, spread.caps, known.labels, known.centers,
                gradient, weight,
            )  # fmt: skip
        if loss.factors:
            gradient = gradient @ loss.factors.root.T
        return Totals(gradient, weight, n, n_new_far)


Tracker = RadialTracker | GeneralTracker


def new_tracker(space: Space, centers: Matrix, capacity: int, size: int) -> Tracker:
    """Return a tracker that has yet to see the `size` rows of a window."""
    if space.radial:
        return RadialTracker(running.Running.new(capacity, size, space.whiten(centers)))
    unknown = np.zeros(capacity, np.int64), np.full(capacity, np.inf), np.zeros(capacity)
    return GeneralTracker(Bounds(*unknown, centers.copy()))


def copy_tracker(tracker: Tracker) -> Tracker:
    """Return a copy that later changes leave alone."""
    if isinstance(tracker, RadialTracker):
        return RadialTracker(running.Running._make(part.copy() for part in tracker.known))
    return GeneralTracker(Bounds._make(part.copy() for part in tracker.known))


@kernel
def _accumulate(
    gradients: Matrix, mass: Vector, places: Indices, gradient: Matrix, weight: Vector
) -> None:
    for i in range(len(mass)):
        for j in range(gradients.shape[1]):
            gradient[places[i], j] += mass[i] * gradients[i, j]
        weight[places[i]] += mass[i]
