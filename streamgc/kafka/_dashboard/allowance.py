"""Hold some work to a share of the time."""

import time


class Allowance:
    """Earns `share` of each second that passes, and saves up at most `most` seconds."""

    def __init__(self, share: float, most: float = 0.0) -> None:
        self.share, self._most = share, most
        self._seconds, self._at = most, time.monotonic()

    @property
    def open(self) -> bool:
        """Whether all that was spent has been earned."""
        now = time.monotonic()
        self._seconds = min(self._seconds + self.share * (now - self._at), self._most)
        self._at = now
        return self._seconds >= 0

    def spend(self, seconds: float) -> None:
        """Pay for work that has been done."""
        self._seconds -= seconds
