"""Read bytes as `streamgc run` would, without a model."""

import io
import zipfile
from typing import NamedTuple

import numpy as np

from streamgc._records.binding import bind
from streamgc._records.byte_input import ByteInput
from streamgc._records.choosing import Accepts
from streamgc._records.detection import Dialect, open_source
from streamgc._records.fields import Fields


class Trickle(io.BytesIO):
    """Gives out a few bytes at a time."""

    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def read(self, size=-1):
        return super().read(self.size if size < 0 else min(size, self.size))

    def seekable(self):
        return False


class Reading(NamedTuple):
    features: tuple
    values: list
    times: list
    lines: list
    rejected: dict
    cells: list
    skipped: dict


def zipped(files):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as writer:
        for name, data in files.items():
            writer.writestr(name, data)
    return archive.getvalue()


def read(data, chunk=None, name="-", **options):
    """Gaps come back as None, so that results compare with ==. No category is read unasked."""
    data = data.encode() if isinstance(data, str) else data
    byte_input = ByteInput(Trickle(data, chunk) if chunk else io.BytesIO(data))
    dialect = Dialect(*(options.pop(key, None) for key in Dialect._fields))
    source, schema = open_source(
        byte_input,
        name,
        dialect,
        lambda source: bind(source, Fields(**options), Accepts(categories=False)).schema,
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
    byte_input.close()
    return found
