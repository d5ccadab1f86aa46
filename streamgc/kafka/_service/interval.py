"""A clock for work that recurs."""

import time


class Interval:
    """Falls due `seconds` after it was made or restarted."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.restart()

    @property
    def due(self) -> bool:
        """Whether the time has passed."""
        return time.monotonic() >= self._end

    def restart(self) -> None:
        """Count from now."""
        self._end = time.monotonic() + self._seconds
