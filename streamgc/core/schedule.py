"""When to look at a sample of the window, and when to search it for a swap.

A step costs far less than either, so they run when the window gives a reason, and otherwise ever
more rarely.
"""

import math
from typing import NamedTuple

from streamgc.arrays import Matrix, Vector
from streamgc.core.jit import kernel

# The spread is measured at least this often, in steps and in shares of the window.
_REVIEW_STEPS = 8
_REVIEW_SHARE = 0.5
# After a search that finds nothing the wait grows by this factor, up to this many steps.
_BACK_OFF = 2
_LONGEST_WAIT = 256
# The square root of a count varies by ½ whatever its size. These are shifts in that root: of a
# cluster's rows, and of the outliers, which are where a new cluster first shows.
_CLUSTER_SHIFT = 3.0
_OUTLIER_SHIFT = 2.0
# A change in the spread, as a ratio, that is a reason to search.
_SPREAD_SHIFT = 1.25


class Schedule(NamedTuple):
    """Counts since the last review and the last search, and what the window looked like then."""

    shares: Vector  # (k + 1,) at the last search: each cluster's weight, then the outliers'
    radius: float = 0.0  # at the last search
    rows_since_review: int = 0
    steps_since_review: int = 0
    steps_since_search: int = 0
    wait: int = 0  # steps between searches

    def after_step(self, n_new: int) -> "Schedule":
        """Count one more step."""
        shares, radius, rows, steps, unsearched, wait = self
        return Schedule(shares, radius, rows + n_new, steps + 1, unsearched + 1, wait)

    def after_review(self) -> "Schedule":
        """Note that the spread has just been measured."""
        return Schedule(self.shares, self.radius, 0, 0, self.steps_since_search, self.wait)

    def after_search(self, shares: Vector, radius: float, eventful: bool) -> "Schedule":
        """Note a search; one that had a reason, or found a swap, is soon followed by another."""
        wait = 1 if eventful else min(max(self.wait, 1) * _BACK_OFF, _LONGEST_WAIT)
        return Schedule(shares, radius, wait=wait)

    def review_due(self, n_rows: int) -> bool:
        """Whether enough of a window of `n_rows` is new for its spread to have changed."""
        return (
            self.steps_since_review >= _REVIEW_STEPS
            or self.rows_since_review >= _REVIEW_SHARE * n_rows
        )

    def surprised(self, shares: Vector, n_rows: int, n_new: int, n_new_far: int) -> bool:
        """Whether weight has shifted between clusters, or the newest rows fit none of them."""
        expected = n_new * float(self.shares[-1])
        if math.sqrt(n_new_far) - math.sqrt(expected) > _OUTLIER_SHIFT:
            return True
        return _shifted(shares, self.shares, n_rows)

    def spread_changed(self, radius: float) -> bool:
        """Whether clusters are much wider or tighter than at the last search."""
        return not self.radius / _SPREAD_SHIFT < radius < self.radius * _SPREAD_SHIFT


@kernel
def write_shares(weight: Matrix, shares: Vector) -> None:
    """From the weights (2, k) of `Totals`, write each cluster's share and then the outliers'."""
    near = far = 0.0
    for c in range(weight.shape[1]):
        near, far = near + weight[0, c], far + weight[1, c]
    total = near + far if near + far > 0 else 1.0
    for c in range(weight.shape[1]):
        shares[c] = weight[0, c] / total
    shares[-1] = far / total


@kernel
def _shifted(shares: Vector, before: Vector, n_rows: int) -> bool:
    for c in range(len(shares)):
        shift = abs(math.sqrt(shares[c] * n_rows) - math.sqrt(before[c] * n_rows))
        if shift > (_OUTLIER_SHIFT if c == len(shares) - 1 else _CLUSTER_SHIFT):
            return True
    return False
