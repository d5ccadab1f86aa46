"""When to look at a sample of the window, and when to search it for a swap.

A step costs far less than either, so they run when the window gives a reason, and otherwise ever
more rarely.
"""

import math
from typing import NamedTuple

from streamgc._core.kernels.compilation import kernel
from streamgc._core.tracker import Totals
from streamgc.arrays import Vector

# The spread is measured at least this often, in steps and in shares of the window; half as often
# when all is calm.
_REVIEW_STEPS = 8
_REVIEW_SHARE = 0.5
# After a search that finds nothing the wait grows, in steps: slowly while a search may merely have
# been unlucky in its candidates, and then fast.
_WAITS = (1, 2, 4, 8, 32, 256, 1024)
_CALM_WAIT = 32
# A lone alarm is usually noise, and a real change will raise another. This wait follows the first.
_WAIT_AFTER_ALARM = 8
# The square root of a count varies by ½ whatever its size. These are shifts in that root: of a
# cluster's rows, and of the outliers, which are where a new cluster first shows.
_CLUSTER_SHIFT = 3.0
_OUTLIER_SHIFT = 2.3
# A larger window would show shifts too fine for the search's sample to act on.
_MOST_ROWS = 4096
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

    @property
    def calm(self) -> bool:
        """Whether nothing has happened for long enough that searches have become rare."""
        return self.wait >= _CALM_WAIT

    def after_step(self, n_new: int) -> "Schedule":
        """Count one more step."""
        shares, radius, rows, steps, unsearched, wait = self
        return Schedule(shares, radius, rows + n_new, steps + 1, unsearched + 1, wait)

    def after_review(self) -> "Schedule":
        """Note that the spread has just been measured."""
        return Schedule(self.shares, self.radius, 0, 0, self.steps_since_search, self.wait)

    def after_search(
        self, shares: Vector, radius: float, reason: bool, swapped: bool
    ) -> "Schedule":
        """Note a search; one that had a reason, or found a swap, is soon followed by another."""
        wait = next((w for w in _WAITS if w > self.wait), _WAITS[-1])
        if swapped or reason:
            wait = _WAIT_AFTER_ALARM if self.calm and not swapped else 1
        return Schedule(shares, radius, wait=wait)

    def review_due(self, n_rows: int) -> bool:
        """Whether enough of a window of `n_rows` is new for its spread to have changed."""
        patience = 2 if self.calm else 1
        return (
            self.steps_since_review >= patience * _REVIEW_STEPS
            or self.rows_since_review >= patience * _REVIEW_SHARE * n_rows
        )

    def surprised(self, totals: Totals, n_new: int, shares: Vector) -> bool:
        """Whether weight has shifted between clusters, or the newest rows fit none of them.

        The present shares are written to `shares`.
        """
        expected = n_new * self.shares.item(-1)
        return _shifted(totals.weight, min(totals.n_rows, _MOST_ROWS), self.shares, shares) or (
            math.sqrt(totals.n_new_far) - math.sqrt(expected) > _OUTLIER_SHIFT
        )

    def spread_changed(self, radius: float) -> bool:
        """Whether clusters are much wider or tighter than at the last search."""
        return not self.radius / _SPREAD_SHIFT < radius < self.radius * _SPREAD_SHIFT


@kernel
def _shifted(weight: Vector, n_rows: int, before: Vector, shares: Vector) -> bool:
    k, total, shares[-1] = len(shares) - 1, 0.0, 0.0
    for c in range(k):
        shares[c] = weight[c]
        shares[k] += weight[k + c]
        total += weight[c] + weight[k + c]
    shifted = False
    for c in range(k + 1):
        shares[c] = max(shares[c], 0.0) / total if total > 0 else 0.0
        shift = math.sqrt(shares[c] * n_rows) - math.sqrt(before[c] * n_rows)
        shifted |= shift > _OUTLIER_SHIFT if c == k else abs(shift) > _CLUSTER_SHIFT
    return shifted
