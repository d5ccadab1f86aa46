"""Tells a lone wrong timestamp, which would age the whole window, from a real gap in time."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.rows import NO_VALUES
from streamgc._core.window.ageing import Ageing
from streamgc.arrays import Vector

# Rows on each side that may bear a time out.
WITNESSES = 16
# Among fewer rows than this there is no usual step, and every time is believed for now.
_LEAST_ROWS = 5
# A leap of this many half-lives, or of `max_age`, would let one row outweigh many.
_HALFLIVES = 4
# It must also be this many times the usual step between rows, which may be slow or out of order.
_USUAL_STEPS = 100


class Timeline(NamedTuple):
    """Whether rows carry times, the last few that they gave, and how many have been set right."""

    timed: bool = False
    recent: Vector = NO_VALUES
    n_strays: int = 0

    def screen(
        self, times: Vector, now: float, ageing: Ageing
    ) -> tuple["Timeline", Vector, list[float]]:
        """Return the next timeline, `times` with strays brought into line, and the strays.

        A leap in the last row has no witness yet. That row is dated like the one before it, and
        the next batch shows whether to call it a stray.
        """
        harmful = min(_HALFLIVES * ageing.halflife, ageing.max_age)
        if harmful == math.inf:
            return self, times, []
        given, first = np.concatenate([self.recent, times]), len(self.recent)
        strays: list[float] = []
        if first and given[first - 1] - now > harmful and _is_stray(given, first - 1, harmful):
            strays.append(float(given[first - 1]))

        latest_before = np.maximum.accumulate(np.concatenate([[now], times[:-1]]))
        if (times - latest_before > harmful).any():
            times = times.copy()
            for i, time in enumerate(times.tolist(), first):
                if time - now > harmful and _is_stray(given, i, harmful):
                    if i + 1 < len(given):
                        strays.append(time)
                    time = times[i - first] = _likely_time(given, i, now)
                now = max(now, time)
        return Timeline(True, given[-WITNESSES:], self.n_strays + len(strays)), times, strays

    def in_hindsight(self, times: Vector, ageing: Ageing) -> tuple["Timeline", list[float]]:
        """Set right the first times of a stream, once the new `times` are enough to judge them."""
        recent = self.recent
        if not 0 < len(recent) < _LEAST_ROWS <= len(recent) + len(times):
            return self, []
        _, used, _ = Timeline().screen(np.concatenate([recent, times]), -math.inf, ageing)
        strays = recent[used[: len(recent)] != recent].tolist()
        return Timeline(True, used[: len(recent)], self.n_strays + len(strays)), strays


def _neighbours(given: Vector, i: int) -> tuple[Vector, Vector, float]:
    """Return the times before and after the i-th, and the usual step among them."""
    before, after = given[max(i - WITNESSES, 0) : i], given[i + 1 : i + 1 + WITNESSES]
    return before, after, float(np.median(np.abs(np.diff(np.concatenate([before, after])))))


def _is_stray(given: Vector, i: int, harmful: float) -> bool:
    """Whether the i-th time is far ahead of the rows that follow, and near no other."""
    if len(given) < _LEAST_ROWS:
        return False
    before, after, step = _neighbours(given, i)
    leap = max(harmful, _USUAL_STEPS * step)
    ahead = given[i] - np.median(after if len(after) else before) > leap
    return bool(ahead and (np.abs(np.concatenate([before, after]) - given[i]) > leap).all())


def _likely_time(given: Vector, i: int, now: float) -> float:
    """Date the i-th row a step after `now`, or the first of a stream a step before the next."""
    _, after, step = _neighbours(given, i)
    return now + step if now > -math.inf else float(after.min()) - step
