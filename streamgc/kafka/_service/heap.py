"""Garbage collection for a process that makes and drops thousands of messages a round."""

import contextlib
import ctypes
import gc
import sys
import threading
import time
from collections.abc import Iterator

# More objects than a round keeps alive, so that the collector does not walk them again and again.
_THRESHOLD = 100_000
# The few cycles that a round leaves would take hours to reach that, so collect by the clock too.
_SWEEP_SECONDS = 2.0
# A full collection takes long enough to delay a label, so it comes once a minute at most. With the
# models of many keys to walk, it comes so seldom that it takes no more than this share of the time.
_FULL_SECONDS = 60.0
_FULL_SHARE = 1 / 2000


@contextlib.contextmanager
def periodic_collection() -> Iterator[None]:
    """Collect seldom but regularly, and hand freed memory back, for the length of the block."""
    done, before = threading.Event(), gc.get_threshold()
    # glibc keeps the holes that fetch buffers leave until it is told to give them up.
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None

    def sweep() -> None:
        full_at = time.monotonic() + _FULL_SECONDS
        while not done.wait(_SWEEP_SECONDS):
            began = time.monotonic()
            gc.collect(2 if began >= full_at else 1)
            if began >= full_at:
                full_at = began + max(_FULL_SECONDS, (time.monotonic() - began) / _FULL_SHARE)
            if trim is not None:
                trim(ctypes.c_size_t(0))

    gc.freeze()  # what the imports made will never be garbage
    gc.set_threshold(_THRESHOLD)
    threading.Thread(target=sweep, name="streamgc-heap", daemon=True).start()
    try:
        yield
    finally:
        done.set()
        gc.set_threshold(*before)
        gc.unfreeze()
