"""What a model holds for scoring, and when that is renewed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import NO_VALUES, Points
from streamgc._core.scoring import score
from streamgc._core.scoring.score import Normal
from streamgc.arrays import Matrix, Vector

# With `outlier_rate`, so many scores are kept that enough of them are flagged, up to this limit.
_MOST_SCORES = 2**16


class Deferred:
    """A `Normal` that is worked out when first wanted, so a model that never scores pays little."""

    def __init__(self, held: Normal | Callable[[], Normal]) -> None:
        self._held = held

    def __reduce__(self) -> tuple[Any, ...]:
        return Deferred, (self.get(),)

    def get(self) -> Normal:
        """Return it. Threads that ask at once each work out the same one."""
        held = self._held
        if not isinstance(held, Normal):
            held = self._held = held()
        return held

    def mapped(self, change: Callable[[Matrix], Matrix]) -> "Deferred":
        """Return the same in other coordinates."""

        def work_out() -> Normal:
            normal = self.get()
            return normal._replace(centers=change(normal.centers), places=change(normal.places))

        return Deferred(work_out)


class Scorer(NamedTuple):
    """What is normal, and with `outlier_rate` where outliers begin.

    Attributes
    ----------
    drawn_at, wait
        The row count at which its sample was drawn, and the rows for which that may serve.
    recent
        With `outlier_rate`, the scores that the latest rows had on arrival, before `bar`.
    bar
        What scores are divided by.
    """

    normal: Deferred
    drawn_at: int
    wait: int
    recent: Vector = NO_VALUES
    bar: float = 1.0

    def scores(self, geometry: Geometry, points: Points) -> Vector:
        """Score points."""
        return score.scores(geometry, self.normal.get(), points, self.bar)

    def at_rate(self, rate: float | None, scores: Vector, window_size: int) -> "Scorer":
        """Note more scores, and set the bar so that this share of the recent ones is above it."""
        if rate is None:
            return self._replace(recent=NO_VALUES, bar=1.0)
        size = min(max(window_size, int(min(ENOUGH_ROWS / rate, _MOST_SCORES))), _MOST_SCORES)
        recent = np.append(self.recent, scores)[-size:]
        if not len(recent):
            return self
        rank = len(recent) - 1 - int(rate * len(recent))
        bar = np.partition(recent, rank).item(rank)
        return self._replace(recent=recent, bar=bar or 1.0)
