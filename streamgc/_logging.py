"""Warnings in the log: one line each, and never a flood."""

import contextlib
import logging
import re
import threading
import time
import warnings
from collections.abc import Hashable, Iterator

log = logging.getLogger("streamgc")

# A dirty feed or a long outage must not flood the log.
_REMIND_SECONDS = 60.0


class ThrottledLog:
    """Logs a warning on any one subject at most once a minute."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._quiet_until: dict[Hashable, float] = {}

    def warn(self, subject: Hashable, text: str, *values: object) -> None:
        """Log `text % values`, unless the subject came up a short while ago."""
        with self._lock:
            now = time.monotonic()
            if now < self._quiet_until.get(subject, now):
                return
            self._quiet_until = {s: end for s, end in self._quiet_until.items() if end > now}
            self._quiet_until[subject] = now + _REMIND_SECONDS
        log.warning(text, *values)

    def forget(self, subject: Hashable) -> None:
        """Let the next warning on a subject through."""
        with self._lock:
            self._quiet_until.pop(subject, None)


@contextlib.contextmanager
def warnings_logged(*, discreet: bool = False) -> Iterator[None]:
    """Show Python's warnings, from every thread, as lines of the log.

    Those that differ only in their numbers are one subject. The user's own filters still apply.
    A `discreet` log leaves out the time of a row, which is the one value that a model warns of.
    """
    throttled = ThrottledLog()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        text = " ".join(str(message).split())
        if discreet:
            text = re.sub(r"\bt=\S+(?: \(.*? UTC\))?", "of a row", text)
        throttled.warn(re.sub(r"[-+]?\d[\d.,e+-]*", "", text), "%s", text)

    with warnings.catch_warnings():
        # By default Python remembers every text that it has shown, for as long as a daemon runs.
        warnings.simplefilter("always", UserWarning, append=True)
        warnings.showwarning = show
        yield
