"""What became of the latest messages: the rate of labels, and whether most are rejected."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

# Steady, yet quick to show a change; and longer than the bursts in which shards report.
_SECONDS = 30.0
# Fewer rejections are strays. On a quiet topic, twice as many messages count, however old.
_STRAYS = 10
# Reasons name the data's fields, which can make any number of kinds.
_MOST_KINDS = 100


class _Second(NamedTuple):
    began: float
    labelled: int
    outliers: int
    rejected: int
    kinds: Counter[str]


class RecentVerdicts:
    """Counts by the second. One thread adds to it, and any may read it."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._began = clock, clock()
        self._seconds: Sequence[_Second] = ()

    def add(self, labelled: int, outliers: int, kinds: Counter[str]) -> None:
        """Take in a round, whose rejections are counted by their kind."""
        if not (labelled or kinds):
            return
        now, seconds = self._clock(), list(self._seconds)
        ongoing = seconds and now < seconds[-1].began + 1
        last = seconds.pop() if ongoing else _Second(now, 0, 0, 0, Counter())
        counts = last.labelled + labelled, last.outliers + outliers, last.rejected + kinds.total()
        usual = Counter(dict((last.kinds + kinds).most_common(_MOST_KINDS)))
        seconds.append(_Second(last.began, *counts, usual))
        while seconds[0].began < now - _SECONDS and _messages(seconds[1:]) >= 2 * _STRAYS:
            del seconds[0]
        self._seconds = seconds

    def rate(self) -> float:
        """Return the labels a second. It goes by the clock, so it falls when rounds cease."""
        span = min(max(self._clock() - self._began, 1.0), _SECONDS)
        return sum(second.labelled for second in self._of_late()) / span

    def outlier_share(self) -> float:
        """Return the share of outliers among the same labels."""
        seconds = self._of_late()
        return sum(s.outliers for s in seconds) / max(sum(s.labelled for s in seconds), 1)

    def faults(self) -> list[str]:
        """Say so if most of the latest messages were rejected."""
        seconds = self._seconds
        rejected, messages = sum(second.rejected for second in seconds), _messages(seconds)
        if rejected < _STRAYS or 2 * rejected <= messages:
            return []
        ((kind, count),) = sum((second.kinds for second in seconds), Counter[str]()).most_common(1)
        words = kind.encode(errors="backslashreplace").decode()
        return [
            f"{rejected:,} of the last {messages:,} messages were rejected, "
            f"{count:,} of them as: {words}"
        ]

    def _of_late(self) -> list[_Second]:
        since = self._clock() - _SECONDS
        return [second for second in self._seconds if second.began >= since]


def _messages(seconds: Sequence[_Second]) -> int:
    return sum(second.labelled + second.rejected for second in seconds)
