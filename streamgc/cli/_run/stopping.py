"""Ctrl-C and SIGTERM, turned into a stop that cleans up."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class StopSignal:
    """Raises KeyboardInterrupt on a signal: at once, or at the next `check` while `patient`."""

    def __init__(self) -> None:
        self.signal = 0
        self.patient = False

    def check(self) -> None:
        """Stop here if a signal has come. Compiled code can swallow the first exception."""
        if self.signal:
            raise KeyboardInterrupt

    def _handle(self, number: int, frame: object) -> None:
        if self.signal:  # asked twice
            self.patient = False
        self.signal = number
        if not self.patient:
            raise KeyboardInterrupt

    @contextlib.contextmanager
    def listening(self) -> Iterator[None]:
        """Handle the signals for the length of a `with` block."""
        with contextlib.ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    stack.callback(signal.signal, number, signal.signal(number, self._handle))
            yield
