"""Tells a lone wrong timestamp, which would age the whole window, from a real gap in time."""

import math
from typing import NamedTuple

import numpy as np

from streamgc._core.rows import NO_VALUES
from streamgc._core.window.ageing import Ageing
from streamgc.arrays import Vector

# Rows on each side that may bear a time out.
WITNESSES = 16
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
        given, old, strays = np.concatenate([self.recent, times]), len(self.recent), []
        used = given
        for i in np.flatnonzero(
            (given > now + harmful) & (np.diff(given, prepend=-math.inf) > harmful)
        ).tolist():
            before, after = given[max(i - WITNESSES, 0) : i], given[i + 1 : i + 1 + WITNESSES]
            others = np.concatenate([before, after])
            if i < old - 1 or len(others) < WITNESSES // 4:
                continue
            step = float(np.median(np.abs(np.diff(others))))
            leap = max(harmful, _USUAL_STEPS * step)
            ahead = given[i] - np.median(after if len(after) else before) > leap
            if ahead and np.abs(others - given[i]).min() > leap:
                used = given.copy() if used is given else used
                used[i] = (
                    max(now, used[i - 1] + step)
                    if i > old
                    else max(now, np.min(after, initial=math.inf) - step)
                    if not old
                    else now + step
                )
                strays += [float(given[i])] if len(after) else []
        return Timeline(True, given[-WITNESSES:], self.n_strays + len(strays)), used[old:], strays
