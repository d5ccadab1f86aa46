"""Read bytes as `streamgc run` would, without a model."""

import io
from typing import NamedTuple

import numpy as np

from streamgc._records.binding import bind
from streamgc._records.byte_input import ByteInput
from streamgc._records.detection import Dialect, open_source
from streamgc._records.fields import Fields


class Trickle(io.BytesIO):
    """Gives out a few bytes at a time."""

    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def read(self, size=-1):
        return super().read(self.size if size < 0 else min(size, self.size))


class Reading(NamedTuple):
    features: tuple
    values: list
    times: list
    lines: list
    rejected: dict
    cells: list
    skipped: dict


def read(data, chunk=2**30, name="-", encoding=None, delimiter=None, header_line=None, **fields):
    """Gaps come back as None, so that results compare with ==."""
    byte_input = ByteInput(Trickle(data.encode() if isinstance(data, str) else data, chunk))
    source, schema = open_source(
        byte_input,
        name,
        Dialect(encoding, delimiter, header_line),
        lambda source: bind(source, Fields(**fields), (), gaps=True),
    )
    found = Reading(schema.features, [], [], [], {}, [], source.skipped)
    for block in source.blocks(schema):
        for i, (line, item) in enumerate(zip(block.places, block.items, strict=True)):
            if i in block.rows.reasons:
                found.rejected[line] = block.rows.reasons[i]
                continue
            found.values.append([None if np.isnan(v) else v for v in block.rows.values[i].tolist()])
            found.lines.append(line)
            if source.delimiter:
                found.cells.append(source.cells(item))
            if schema.time:
                found.times.append(block.rows.times[i])
    return found
