"""Why messages are rejected, and whether that has become the fate of all."""

import re
import time
from collections import Counter
from collections.abc import Iterable

# Fewer in a row are strays on a quiet topic.
_STREAK = 10
# While labels come this often, a round without any is just one partition's, or one shard's.
_LABEL_SECONDS = 5.0
# Reasons quote the data, which can make any number of kinds.
_MOST_KINDS = 100

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PARTICULARS = re.compile(
    rf"(?<= is )(?:(?:{_QUOTED}|.+?)(?=, (?:which|but) )|-?(?:inf|[\d.e+-]+)(?=;))"
    r"|(?:(?<=character )|(?<=byte )|(?<=too large: ))[\d,]*\d"
)


def count_kinds(reasons: Iterable[str]) -> Counter[str]:
    """Count reasons, leaving out of each the value or position that is its message's own.

    >>> count_kinds(f"feature 'x1' is {v!r}, which is not a number" for v in ("hot", "a, b", [1]))
    Counter({"feature 'x1' is ..., which is not a number": 3})
    """
    kinds: Counter[str] = Counter()
    for reason, count in Counter(reasons).items():
        kinds[_PARTICULARS.sub("...", reason)] += count
    return kinds


class RejectionStreak:
    """The rejections since the last label. One thread adds to it, and any may read it."""

    def __init__(self) -> None:
        self._kinds: Counter[str] = Counter()
        self._length = 0
        self._fault: str | None = None
        self._labelled_until = 0.0

    def add(self, labelled: int, reasons: Counter[str]) -> None:
        """Take in a round."""
        if labelled:
            self._kinds, self._length, self._fault = Counter(), 0, None
            self._labelled_until = time.monotonic() + _LABEL_SECONDS
        elif reasons:
            self._length += reasons.total()
            self._kinds = Counter(dict((self._kinds + reasons).most_common(_MOST_KINDS)))
            if self._length >= _STREAK:
                ((kind, count),) = self._kinds.most_common(1)
                words = kind.encode(errors="backslashreplace").decode()
                self._fault = (
                    f"the last {self._length:,} messages were all rejected, "
                    f"{count:,} of them as: {words}"
                )

    def faults(self) -> list[str]:
        """Say so if every message is being rejected."""
        fault = self._fault
        return [fault] if fault and time.monotonic() >= self._labelled_until else []
