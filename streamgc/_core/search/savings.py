"""What a point saves as its center comes nearer.

Even the Huber cost falls when a center is parked on far outliers. A cost that is flat beyond a few
outlier radii does not. It is a function of the metric g alone, so it works for every loss.
"""

from streamgc._core.kernels.compilation import inline, kernel
from streamgc._core.radii import WIDER
from streamgc.arrays import Indices, Vector

Terms = tuple[float, float, bool]
"""The unit of distance, which is δ if the loss is robust; the outlier radius; and whether it is."""

_FARTHEST = 1e100


@inline
def served_within(far: float, terms: Terms) -> float:
    """Return how near a center must come to a point at this distance, to be its own.

    Merely drawing nearer to noise is worth nothing, but a cluster may be wider than δ.
    """
    radius, cap, robust = terms
    return min(far, max(far / WIDER, radius), WIDER**2 * cap) if robust else far


@kernel
def saving(far: float, near: float, terms: Terms) -> float:
    """Return the cost that a point saves, in the unit's square, as its distance falls."""
    unit, cap, robust = terms
    if near > served_within(far, terms):
        return 0.0
    far = min(far / unit, _FARTHEST)
    near = min(near / unit, _FARTHEST)
    if not robust:
        return (far * far - near * near) / 2
    reach = WIDER * cap / unit
    if far > WIDER * reach:
        near *= WIDER * reach / far
    return _huber(far, reach) - _huber(near, reach)


@inline
def _huber(r: float, reach: float) -> float:
    r = min(r, reach)
    inner = min(r, 1.0)
    return inner * (r - inner / 2)


@kernel
def net_saving(before: Vector, after: Vector, p: Vector, terms: Terms) -> float:
    """Return what points save in all, less what others lose, as their distances change."""
    total = 0.0
    for i in range(len(p)):
        change = p[i] * saving(max(before[i], after[i]), min(before[i], after[i]), terms)
        total += change if after[i] < before[i] else -change
    return total


@kernel
def add_losses(
    labels: Indices, first: Vector, second: Vector, p: Vector, terms: Terms, losses: Vector
) -> None:
    """Add to `losses` (k,) what it would cost to drop each center."""
    for i in range(len(p)):
        losses[labels[i]] += p[i] * saving(second[i], first[i], terms)
