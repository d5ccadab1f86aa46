"""How long work on many keys may hold up the next round."""

import contextlib
import time
from collections.abc import Iterator

# A quiet topic's labels may wait for a checkpoint and for the centers, so each gets this share of
# --max-delay. On a backlog each takes this share of the time, or it would never be done.
_SHARE = 0.2
_LONGEST_ROUND = 2.0


class Pace:
    """Cuts some work into spells."""

    def __init__(self, max_delay: float) -> None:
        self._max_delay, self._ended = max_delay, time.monotonic()

    @contextlib.contextmanager
    def spell(self) -> Iterator[float]:
        """Give the time at which to stop, by `time.monotonic`."""
        now = time.monotonic()
        yield now + _SHARE * max(self._max_delay, min(now - self._ended, _LONGEST_ROUND))
        self._ended = time.monotonic()
