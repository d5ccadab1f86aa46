"""When to measure the radii, and when to search.

A step costs far less than either. So they run when the window gives a reason, and otherwise ever
more rarely.
"""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import SAMPLE_ROWS
from streamgc._core.window.tracking import Totals
from streamgc.arrays import Vector

# A second look at mostly the same rows would show little, so it waits for this share of new ones.
NEW_SHARE = 1 / 3
# A stream is searched whether or not it seems to change until it has filled this many windows.
YOUNG_WINDOWS = 8
# Among this few rows each one tells, so with no k nearly every step has a survey.
FEW_ROWS = 2 * SAMPLE_ROWS
# However calm a stream is, it is checked once in this many windows.
CALM_WINDOWS = 2
# The root of a count varies by ½ whatever its size. A shift of this much in one is an alarm. It is
# five standard errors, since every step tests every cluster.
ALARM = 2.5


class Backoff(NamedTuple):
    """A wait, in rows, that doubles with each look that finds nothing."""

    due_at: int = 0
    wait: int = 0

    def after(self, n_rows: int, fruitful: bool, least: int, most: int) -> "Backoff":
        """Note a look. One that has not been wanted for a long time starts afresh."""
        afresh = fruitful or n_rows - self.due_at > self.wait
        wait = least if afresh else max(min(2 * self.wait, most), least)
        return Backoff(n_rows + wait, wait)


class Signs(NamedTuple):
    """What a step has seen.

    Attributes
    ----------
    shares
        Each center's share of the weight, and then the outliers'.
    unusual
        Whether the new rows fall otherwise than that, or the shares have shifted.
    loose
        Whether the new rows lie so loosely that drift may have begun, or quickened.
    """

    shares: Vector
    unusual: bool
    loose: bool


class Schedule(NamedTuple):
    """The row counts at which things were last done, and what the window looked like then."""

    shares: Vector  # at the last alarm or search
    loose: float = 1.0  # the share of rows beyond the core at the last review
    reviewed_at: int = 0
    searched_at: int = 0
    alarmed_at: int = 0
    looked_at: int = 0  # for drift
    arrivals: Backoff = Backoff()
    drift: Backoff = Backoff()

    def calm_rows(self, n_rows: int, n_counted: int) -> int:
        """Return how long routine work may wait: the longer since an alarm, the longer."""
        return min(int(NEW_SHARE * (n_rows - self.alarmed_at)), CALM_WINDOWS * n_counted)

    def signs(self, totals: Totals) -> Signs:
        """Compare a step's totals with the shares that were last noted."""
        shares = np.empty(len(self.shares))
        n_rows = min(totals.n_rows, 2 * SAMPLE_ROWS)
        alarms = _compare(totals.weight, totals.arrived, n_rows, self.loose, self.shares, shares)
        return Signs(shares, *alarms)


@kernel
def _compare(
    weight: Vector, arrived: Vector, n_rows: int, loose: float, before: Vector, shares: Vector
) -> tuple[bool, bool]:
    k = len(shares) - 1
    total = shares[k] = 0.0
    n_new = arrived[k]
    for c in range(k):
        shares[c] = weight[c]
        shares[k] += weight[k + c]
        total += weight[c] + weight[k + c]
        n_new += arrived[c]
    unusual = False
    for c in range(k + 1):
        shares[c] = max(shares[c], 0.0) / total if total > 0 else 0.0
        shift = math.sqrt(shares[c] * n_rows) - math.sqrt(before[c] * n_rows)
        expected = min(shares[c], before[c]) if c == k else shares[c]
        unusual |= abs(shift) > ALARM
        unusual |= abs(math.sqrt(arrived[c]) - math.sqrt(expected * n_new)) > ALARM
    # The loose share is known only from a sample, whose error a larger batch would magnify.
    counted = min(n_new, SAMPLE_ROWS / 2)
    rise = math.sqrt(arrived[k + 1] / max(n_new, 1) * counted) - math.sqrt(loose * counted)
    return unusual, rise > ALARM
