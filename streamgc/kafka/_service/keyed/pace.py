"""How long work on many keys may hold up the next round."""

import contextlib
import math
import time
from collections.abc import Iterator

# A quiet topic's labels may wait for a checkpoint and for the centers, so each gets this share of
# --max-delay. On a backlog each takes this share of the time, or it would never be done.
_SHARE = 0.2
_LONGEST_ROUND = 2.0


class Pace:
    """Cuts some work into spells."""

    def __init__(self, max_delay: float) -> None:
        self._max_delay = max_delay
        self._cut_short_at = math.inf

    @contextlib.contextmanager
    def spell(self) -> Iterator[float]:
        """Give the time at which to stop, by `time.monotonic`.

        The time since the last spell is a round's only if that left work. Otherwise it was a rest.
        """
        now = time.monotonic()
        until = now + _SHARE * max(self._max_delay, min(now - self._cut_short_at, _LONGEST_ROUND))
        yield until
        ended = time.monotonic()
        self._cut_short_at = ended if ended >= until else math.inf
