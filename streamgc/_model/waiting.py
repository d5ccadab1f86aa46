"""The rows that wait for a batch to fill. Each is one entry of a list, so it is added whole."""

from collections.abc import Hashable
from typing import Any, cast

import numpy as np

from streamgc._core.rows import Batch, Rows, join, pick
from streamgc._model.features import Features
from streamgc._model.tables import Listed
from streamgc.arrays import Matrix, Vector

Entry = bytes | tuple[tuple[Hashable, ...] | None, bytes, float, float | None]
"""A row's values as float64, by the columns that there were when it came. If there is more to say:
the names of its values or None, the values, its weight, and its time or None."""


def entries(rows: Matrix | Listed, weights: Vector | None, times: Vector | None) -> list[Entry]:
    """Return rows as they wait."""
    names: list[Any]
    if isinstance(rows, Listed):
        parts = [
            slice(*ends)
            for ends in zip(rows.starts[:-1].tolist(), rows.starts[1:].tolist(), strict=True)
        ]
        names = [tuple(rows.names[part]) for part in parts]
        packed = [rows.values[part].tobytes() for part in parts]
    else:
        packed = np.asarray(rows, float).view(f"V{8 * rows.shape[1]}").ravel().tolist()
        if weights is None and times is None:
            return cast(list[Entry], packed)
        names = [None] * len(rows)
    w = [1.0] * len(names) if weights is None else weights.tolist()
    t = [None] * len(names) if times is None else times.tolist()
    return list(zip(names, packed, w, t, strict=True))


def with_names(waiting: list[Entry], features: Features) -> Features:
    """Return the features once those of the waiting rows have columns too."""
    named = [entry[:2] for entry in waiting if isinstance(entry, tuple) and entry[0] is not None]
    return features.including(Listed.of_dicts(*zip(*named, strict=True))) if named else features


def assemble(waiting: list[Any], features: Features) -> tuple[Features, Batch]:
    """Return `with_names`, and the waiting rows in those columns."""
    try:
        return features, Batch(_unpack(waiting, features.width))
    except TypeError:  # some have more to say
        full = [(None, entry, 1.0, None) if type(entry) is bytes else entry for entry in waiting]
    names, packed, weights, times = zip(*full, strict=True)
    rows: Rows
    if (plain := names.count(None)) == len(names):
        rows = _unpack(packed, features.width)
    else:
        order = np.argsort([own is not None for own in names], kind="stable").tolist()
        table = Listed.of_dicts(
            [names[i] for i in order[plain:]], [packed[i] for i in order[plain:]]
        )
        features = features.including(table)
        rows = features.align(table)
        if plain:
            others = _unpack([packed[i] for i in order[:plain]], features.width)
            rows = pick(join([others, rows], features.width), np.argsort(order))
    uniform = weights.count(1.0) == len(weights)
    return features, Batch(
        rows, None if uniform else np.array(weights), None if times[0] is None else np.array(times)
    )


def _unpack(packed: Any, d: int) -> Matrix:
    cells = bytearray().join(packed)
    if len(cells) < 8 * d * len(packed):
        cells = bytearray().join(row.ljust(8 * d, b"\0") for row in packed)
    return np.frombuffer(cells).reshape(len(packed), d)
