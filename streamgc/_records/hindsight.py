"""Keep a sample of a run's labelled rows, to ask the final model what it would have said."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from streamgc._records.schema import Rows
from streamgc.arrays import Indices, Vector

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering

# This many rows give a share to within two percent or so. Wide rows make do with fewer.
_ROWS, _LEAST_ROWS, _MOST_VALUES = 2048, 128, 2**21


class LabelSample:
    """The rows with the lowest random keys so far, which are a uniform sample of them all."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self._parts: list[tuple[Vector, Rows, Indices]] = []
        self._held, self._bar = 0, 1.0

    def add(self, rows: Rows, labels: Indices) -> None:
        """Offer some rows, with the labels that they were given."""
        keys = self._rng.random(len(labels))
        taken = np.flatnonzero(keys < self._bar)
        if len(taken):
            self._parts.append((keys[taken], rows.take(taken), labels[taken]))
            self._held += len(taken)
        size = max(_LEAST_ROWS, min(_ROWS, _MOST_VALUES // rows.values.shape[1]))
        if self._held > 2 * size:
            keys, rows, labels = self._joined()
            self._bar = float(np.partition(keys, size)[size])
            kept = np.flatnonzero(keys < self._bar)
            self._parts, self._held = [(keys[kept], rows.take(kept), labels[kept])], size

    def share_changed(self, model: "GradientClustering", features: Sequence[Hashable]) -> float:
        """Return the share of the rows to which `model` now gives another label."""
        if not self._parts:
            return 0.0
        _, rows, labels = self._joined()
        return float((model.predict_many(rows.table(tuple(features))) != labels).mean())

    def _joined(self) -> tuple[Vector, Rows, Indices]:
        keys, rows, labels = zip(*self._parts, strict=True)
        return np.concatenate(keys), Rows.joined(rows), np.concatenate(labels)
