"""Adds fields to the end of JSON objects, four times as fast as slicing and joining in Python."""

from collections.abc import Sequence

import numpy as np

from streamgc._core.kernels import cpython
from streamgc._core.kernels.compilation import holding_gil
from streamgc._core.kernels.lanes import byte_at, peek, poke
from streamgc.arrays import Indices

_OPEN, _CLOSE, _SPACE, _NEWLINE = b"{} \n"


def with_fields(
    objects: Sequence[bytes], keys: Sequence[bytes], columns: Sequence[bytes]
) -> list[bytes | None]:
    """Return each object with a field for each key, or None if it has no braces.

    A key comes with its comma and colon, and its column has a line of JSON for each object. What
    lies outside the braces is left out.

    >>> with_fields([b' {"x": 1 }', b""], [b',"y":'], [b"2\\n3\\n"])
    [b'{"x": 1,"y":2}', None]
    """
    given = list(objects)
    texts = [*keys, *columns]
    spliced: list[bytes | None] = [None] * len(given)
    places = np.empty((len(texts), 2), np.int64)
    if len(keys) != len(columns) or not _splice(id(given), id(texts), places, id(spliced)):
        raise ValueError("fields need bytes, with a line for each object")
    return spliced


@holding_gil
def _splice(objects: int, texts: int, places: Indices, spliced: int) -> bool:
    """Fill the list `spliced`. `places` (2m, 2) is scratch: each text's start, and its end."""
    m = len(places) // 2
    for j in range(2 * m):
        text = cpython.list_item(texts, j)
        places[j, 0] = cpython.bytes_of(text)
        places[j, 1] = places[j, 0] + cpython.bytes_size(text)
    for i in range(0 if cpython.failed() else cpython.size(objects)):
        item = cpython.list_item(objects, i)
        start = cpython.bytes_of(item)
        stop = start + max(cpython.bytes_size(item) - 1, 0)
        if not start:
            break
        while start < stop and byte_at(start) != _OPEN:
            start += 1
        while start < stop and byte_at(stop) != _CLOSE:
            stop -= 1
        while start < stop and byte_at(stop - 1) <= _SPACE:
            stop -= 1
        length = stop - start + 1
        for j in range(m):
            end = places[m + j, 0]
            while end < places[m + j, 1] and byte_at(end) != _NEWLINE:
                end += 1
            if end == places[m + j, 1]:
                return False
            length += places[j, 1] - places[j, 0] + end - places[m + j, 0]
        made = cpython.new_bytes(0, length)
        if not made:
            break
        to = cpython.copy(cpython.bytes_of(made), start, stop - start) + stop - start
        for j in range(m):
            count = places[j, 1] - places[j, 0]
            at = places[m + j, 0]
            to = cpython.copy(to, places[j, 0], count) + count
            while byte_at(at) != _NEWLINE:
                poke(to, peek(at, np.uint8))
                to = to + 1
                at = at + 1
            places[m + j, 0] = at + 1
        poke(to, np.uint8(_CLOSE))
        if start < stop:
            cpython.set_list_item(spliced, i, made)
        else:
            cpython.release(made)
    sound = not cpython.failed()
    cpython.clear_error()
    return sound
