"""Hold some work to a share of the time."""

import time

# A daemon that has over this many messages waiting has no time to spare.
_BEHIND = 1000


class Allowance:
    """Earns processor time for some work, and saves up at most `most` seconds of it.

    While the daemon keeps up, it earns the `spare` share of each second that passes. While it is
    behind, it earns the `busy` share of the time that the process gets, which may be far less.
    """

    def __init__(self, busy: float, spare: float, most: float = 0.0) -> None:
        self._busy, self._spare, self._most = busy, spare, most
        self._seconds, self._clocks = most, (time.process_time(), time.monotonic())

    def is_open(self, waiting: int) -> bool:
        """Tell whether all that was spent has been earned, given how many messages are waiting."""
        (worked, then), self._clocks = self._clocks, (time.process_time(), time.monotonic())
        if waiting > _BEHIND:
            earned = self._busy * (self._clocks[0] - worked)
        else:
            earned = self._spare * (self._clocks[1] - then)
        self._seconds = min(self._seconds + earned, self._most)
        return self._seconds >= 0

    def spend(self, seconds: float) -> None:
        """Pay for work that has been done."""
        self._seconds -= seconds
