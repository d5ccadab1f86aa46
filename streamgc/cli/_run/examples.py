"""Keep each cluster's most typical text, which says more than any number of its vector."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from streamgc._internal import Table
from streamgc._records.schema import Rows
from streamgc._report.page.captions import MOST_BYTES
from streamgc._report.text import shortened
from streamgc.estimator import GradientClustering


class Examples:
    """Watches texts being embedded. Other rows pass as they are."""

    def __init__(
        self, model: GradientClustering, names: Sequence[Hashable], embed: Callable[[Rows], Rows]
    ) -> None:
        self._model, self._names, self._embed = model, tuple(names), embed
        self._texts: list[str] = []
        self._vectors = np.empty((0, len(names)))

    def embed(self, rows: Rows) -> Rows:
        """Embed rows. They are judged at the next call, when the model has learned them."""
        embedded = self._embed(rows)
        if embedded is not rows:
            self.by_label()
            usable, words = rows.usable, rows.words or {}
            codes = rows.values[usable, 0].tolist()
            self._texts += [shortened(words[code], MOST_BYTES) for code in codes]
            self._vectors = np.concatenate([self._vectors, embedded.values[usable]])
        return embedded

    def by_label(self) -> dict[int, str]:
        """Return the text that is nearest to each cluster among its own, and forget the others."""
        if not (self._texts and self._model.n_learned):
            return {}
        distances = self._model.distances_many(Table(self._names, self._vectors))
        order = np.argsort(distances.min(axis=1), kind="stable")
        clusters, firsts = np.unique(distances.argmin(axis=1)[order], return_index=True)
        self._texts = [self._texts[i] for i in order[firsts]]
        self._vectors = self._vectors[order[firsts]]
        return dict(zip(self._model.cluster_labels_[clusters].tolist(), self._texts, strict=True))
