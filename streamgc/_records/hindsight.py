"""Keep a sample of a run's labelled rows, to ask the final model what it would have said."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamgc.arrays import Indices, Matrix, Vector

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering

# This many rows give a share to within two percent or so. Wide rows make do with fewer.
_ROWS, _LEAST_ROWS, _MOST_VALUES = 2048, 128, 2**21


class LabelSample:
    """The rows with the lowest random keys so far, which are a uniform sample of them all."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._parts: list[tuple[Vector, Matrix, Indices]] = []
        self._held, self._bar = 0, 1.0

    def add(self, rows: Matrix, labels: Indices) -> None:
        """Offer some rows, with the labels that they were given."""
        keys = self._rng.random(len(rows))
        taken = np.flatnonzero(keys < self._bar)
        if len(taken):
            self._parts.append((keys[taken], rows[taken], labels[taken]))
            self._held += len(taken)
        size = max(_LEAST_ROWS, min(_ROWS, _MOST_VALUES // rows.shape[1]))
        if self._held > 2 * size:
            keys, rows, labels = map(np.concatenate, zip(*self._parts, strict=True))
            self._bar = float(np.partition(keys, size)[size])
            kept = keys < self._bar
            self._parts, self._held = [(keys[kept], rows[kept], labels[kept])], size

    def share_changed(self, model: "GradientClustering", features: Sequence[Hashable]) -> float:
        """Return the share of the rows to which `model` now gives another label."""
        from streamgc._internal import Table

        if not self._parts:
            return 0.0
        _, rows, labels = map(np.concatenate, zip(*self._parts, strict=True))
        return float((model.predict_many(Table(tuple(features), rows)) != labels).mean())
