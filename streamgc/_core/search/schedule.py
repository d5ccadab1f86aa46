"""When to measure the radii, and when to search.

A step costs far less than either, so they run when the window gives a reason, and otherwise ever
more rarely. Searches are paid for by steps, which bounds their share of the work at any k.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.window.tracking import Totals
from streamgc.arrays import Vector

# The radii are measured at least once in this many steps, and whenever half the window is new;
# a quarter as often when all is calm. Where that is cheap it is done twice as often at first, when
# drift has yet to show. Where it is not, it is done half as often once the window is full.
_REVIEW_STEPS = 8
# After a search that finds nothing the wait grows, in steps: slowly while a search may merely have
# been unlucky in its candidates. Then all is calm.
_WAITS = (1, 4, 8, 512)
_CALM_WAIT = _WAITS[-1]
# The square root of a count varies by ½ whatever its size. This is a shift in that root, of a
# cluster's rows or of the outliers, that is a reason to search.
_SHIFT = 3.0
_NEW_SHIFT = 2.5
# Rows that come in bursts vary more. After this many false alarms, a shift must be twice as large.
_MOST_ALARMS = 8
# A rise in the root of the share of new rows that are loose, which hints at drift.
_LOOSENING = 0.16
# A search may look at this share of the rows that steps may assign. It may run one round
# ahead of that, or the rows of one step if those are more.
_SEARCH_RATE = 0.1


class Schedule(NamedTuple):
    """When the last review and the last search were, and what the window looked like then."""

    shares: Vector  # (k + 1,) at the last search: each cluster's weight, then the outliers'
    reviewed_rows: int = 0
    reviewed_steps: int = 0
    searched_steps: int = 0
    wait: int = 0  # steps between searches
    paid_at: int = 0  # the step that will have paid for all searches so far
    greeted_rows: int = 0  # the row count at the last look for arrivals
    searched_rows: int = 0
    false_alarms: int = 0  # recent searches that had a reason, and found nothing
    loose: float = 1.0  # the share of rows beyond the core at the last review

    @property
    def calm(self) -> bool:
        """Whether nothing has happened for long enough that searches have become rare."""
        return self.wait >= _CALM_WAIT

    def search_due(self, n_steps: int) -> bool:
        """Whether the wait since the last search is over."""
        return n_steps - self.searched_steps >= self.wait

    def review_due(self, n_rows: int, n_steps: int, window_rows: int, cheap: bool) -> bool:
        """Whether enough of a window is new for its radii to have changed."""
        patience = 4 if self.wait >= _CALM_WAIT else 1 if cheap or n_rows <= window_rows else 2
        if cheap and n_steps < _REVIEW_STEPS:
            window_rows //= 2
        return (
            n_steps - self.reviewed_steps >= patience * _REVIEW_STEPS
            or 2 * (n_rows - self.reviewed_rows) >= patience * window_rows
        )

    def is_stale(self, n_rows: int, window_rows: int) -> bool:
        """Whether a review for some special reason would see enough that is new."""
        return 2 * _REVIEW_STEPS * (n_rows - self.reviewed_rows) >= window_rows

    def survey_due(self, n_rows: int, window_size: int) -> bool:
        """Whether to check the number of clusters: as the window fills, and then now and then."""
        if self.searched_rows < window_size:
            return n_rows >= min(2 * self.searched_rows, window_size)
        return n_rows - self.searched_rows >= _REVIEW_STEPS * window_size

    def after_review(self, n_rows: int, n_steps: int, loose: float, lagging: bool) -> "Schedule":
        """Note that the radii have just been measured, and what share of a sample was `loose`.

        If `lagging` rows were the reason, the next must be looser still. Light rows may always be.
        """
        least = (math.sqrt(self.loose) + _LOOSENING / 2) ** 2 * lagging
        return Schedule(self.shares, n_rows, n_steps, *self[3:-1], max(loose, least))

    def affords(self, n_steps: int, steps_each: float) -> bool:
        """Whether a round is paid for, if its rows are as many as `steps_each` steps may assign."""
        return (self.paid_at - n_steps) * _SEARCH_RATE < max(steps_each, 1)

    def after_round(self, n_steps: int, steps_each: float, fruitful: bool) -> "Schedule":
        """Charge for a round: half as much if it was `fruitful`."""
        price = round(steps_each / _SEARCH_RATE / (1 + fruitful))
        return self._replace(paid_at=max(self.paid_at, n_steps) + price)

    def after_search(
        self, n_rows: int, n_steps: int, shares: Vector, reason: bool, changed: bool
    ) -> "Schedule":
        """Note a search; one that had a reason, or changed something, is soon repeated."""
        waited = max(self.wait, n_steps - self.searched_steps - 1)  # longer if it was not paid for
        wait = next((w for w in _WAITS if w > waited), _WAITS[-1])
        if changed or reason:
            # A lone alarm is usually noise, and a real change will raise another.
            wait = _WAITS[-2] if self.calm and not changed else 1
        alarms = self.false_alarms // 2 if self.calm else self.false_alarms
        alarms = 0 if changed else min(self.false_alarms + 1, _MOST_ALARMS) if reason else alarms
        return self._replace(
            shares=shares,
            searched_rows=n_rows,
            searched_steps=n_steps,
            wait=wait,
            false_alarms=alarms,
        )

    def longer_wait(self, n_steps: int) -> int:
        """Return several times as many steps as have passed since the last search."""
        return min(4 * (n_steps - self.searched_steps), _CALM_WAIT)

    def are_many(self, arrived: Vector, rates: Vector) -> bool:
        """Whether new rows crowd the outliers, or a cluster that gets them at one of these rates.

        Otherwise they are unusual only for what they lack, or for a cluster that has just begun.
        """
        usual = np.append(rates, self.shares[-1]) * arrived[:-1].sum()
        return bool((np.sqrt(arrived[:-1]) - np.sqrt(usual)).max() > _NEW_SHIFT * 2 / 3)

    def surprise(self, totals: Totals, most_rows: int) -> tuple[Vector, bool, bool, bool]:
        """Return the shares, any reason to search, and whether new rows are unusual or too loose.

        A shift must show in a sample of `most_rows`.
        """
        n_rows, leeway = min(totals.n_rows, most_rows), 1 + self.false_alarms / _MOST_ALARMS
        shares = np.empty(len(self.shares))
        reason, unusual, loose = _surprise(
            totals.weight, totals.arrived, n_rows, leeway, self.loose, self.shares, shares
        )
        return shares, reason, unusual, loose


@kernel
def _surprise(
    weight: Vector, arrived: Vector, n_rows: int, leeway: float, loose: float, before: Vector,
    shares: Vector,
) -> tuple[bool, bool, bool]:  # fmt: skip
    k, total, n_new, shares[-1] = len(shares) - 1, 0.0, arrived[-2], 0.0
    for c in range(k):
        shares[c] = weight[c]
        shares[k] += weight[k + c]
        total += weight[c] + weight[k + c]
        n_new += arrived[c]
    shifted = unusual = False
    for c in range(k + 1):
        shares[c] = max(shares[c], 0.0) / total if total > 0 else 0.0
        shift = math.sqrt(shares[c] * n_rows) - math.sqrt(before[c] * n_rows)
        shifted |= (shift if c == k else abs(shift)) > _SHIFT * leeway
        unusual |= (
            abs(
                math.sqrt(arrived[c])
                - math.sqrt(min(shares[c], before[c] if c == k else 1.0) * n_new)
            )
            > _NEW_SHIFT * leeway
        )
    rise = math.sqrt(arrived[-1]) - math.sqrt(loose * n_new)
    return shifted | unusual, unusual, rise > max(_NEW_SHIFT, _LOOSENING * math.sqrt(n_new))
