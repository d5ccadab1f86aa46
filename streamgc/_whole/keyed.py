"""Part the rows of a data set by their key, in memory that does not depend on their number."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from streamgc._whole.rows import Passes, Weighted, in_memory, join
from streamgc.arrays import Indices

# One pass gathers the rows of as many keys as have this many values between them.
_HELD_VALUES = 2**23


def by_key(passes: Passes) -> Iterator[tuple[int, Passes]]:
    """Yield each key with its rows, in order. Their last column, which they lose, numbers it."""
    sizes, width = np.zeros(0, np.int64), 1
    for part in passes():
        own = np.bincount(_keys(part), minlength=len(sizes))
        own[: len(sizes)] += sizes
        sizes, width = own, part.rows.shape[1]
    ends = np.cumsum(sizes * width)
    start = 0
    while start < len(sizes):
        stop = int(ends.searchsorted(ends[start] - sizes[start] * width + _HELD_VALUES, "right"))
        if stop == start:
            yield start, partial(_alone, passes, start)
            start += 1
            continue
        held = join(list(_between(passes, start, stop)))
        order = _keys(held).argsort(kind="stable")
        for key, own in enumerate(np.split(order, sizes[start : stop - 1].cumsum()), start):
            if len(own):
                yield key, in_memory(Weighted(held.rows[own, :-1], held.weights[own]))
        start = stop


def _keys(part: Weighted) -> Indices:
    return np.asarray(part.rows[:, -1], np.int64)


def _between(passes: Passes, start: int, stop: int) -> Iterator[Weighted]:
    for part in passes():
        keys = _keys(part)
        yield part.take((start <= keys) & (keys < stop))


def _alone(passes: Passes, key: int) -> Iterator[Weighted]:
    return (part._replace(rows=part.rows[:, :-1]) for part in _between(passes, key, key + 1))
