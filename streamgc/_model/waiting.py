"""The rows that wait for a batch to fill. Each is one entry of a list, so it is added whole."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, cast

import numpy as np

from streamgc._core.rows import Batch, Rows, dense, join, pick
from streamgc._model.features import Features, usual_columns
from streamgc._model.tables import NARROW, Listed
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
        return features, Batch(_unpack(waiting, features))
    except TypeError:  # some have more to say
        full = [(None, entry, 1.0, None) if type(entry) is bytes else entry for entry in waiting]
    names, packed, weights, times = zip(*full, strict=True)
    rows: Rows
    if (plain := names.count(None)) == len(names):
        rows = _unpack(packed, features)
    else:
        order = np.argsort([own is not None for own in names], kind="stable").tolist()
        table = Listed.of_dicts(
            [names[i] for i in order[plain:]], [packed[i] for i in order[plain:]]
        )
        features = features.including(table)
        others = [packed[i] for i in order[:plain]]

        def laid_out() -> Rows:
            own = features.align(table)
            if not plain:
                return own
            return pick(join([_unpack(others, features), own], features.width), np.argsort(order))

        rows = laid_out()
        if features.usual is None and features.width <= NARROW:  # the first batch has to tell
            features = replace(features, usual=usual_columns(dense(rows)))
            rows = laid_out()
    uniform = weights.count(1.0) == len(weights)
    return features, Batch(
        rows, None if uniform else np.array(weights), None if times[0] is None else np.array(times)
    )


def _unpack(packed: Any, features: Features) -> Matrix:
    """A row lacks the features that came after it."""
    d = features.width
    cells = bytearray().join(packed)
    if len(cells) < 8 * d * len(packed):
        absent = np.zeros(d)
        absent[list(features.usual or ())] = np.nan
        padding = absent.tobytes()
        cells = bytearray().join(row + padding[len(row) :] for row in packed)
    return np.frombuffer(cells).reshape(len(packed), d)
