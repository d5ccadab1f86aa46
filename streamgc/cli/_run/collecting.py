"""Keep the garbage collector from taking a third of a short run."""

import atexit
import contextlib
import gc
from collections.abc import Iterator

# More containers than a block or two hold, so that most are freed before they are ever walked.
_OBJECTS_A_COLLECTION = 100_000


@contextlib.contextmanager
def seldom_collecting() -> Iterator[None]:
    """Spare it from walking what imports make, and each block's rows, which hold no cycles."""
    before = gc.get_threshold()
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)  # as Python ends, it would walk everything several times more
    try:
        yield
    finally:
        gc.set_threshold(*before)
