"""Finds the texts of a fitted model's window, which is a sample, as the whole file goes by."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import FrozenWindow
from streamgc._report.page.captions import Captioned, fingerprints
from streamgc.arrays import Indices, Matrix, Vector


class _Drawn(NamedTuple):
    """Records: which of the window's distinct rows each has, its lot, its weight and its text."""

    kinds: Indices
    lots: Vector
    weights: Vector
    texts: np.ndarray


class SampledTexts:
    """Records with equal features, as ratings have, may differ in their text.

    So each record draws a lot, and a row that the window has n times gets the n lowest of its own.
    """

    def __init__(
        self, window: FrozenWindow, most: int, read: Callable[[Sequence[Any]], list[str]]
    ) -> None:
        self._names, self._read = window.view.features.names, read
        rows = window.first_rows(most)
        self._prints, firsts, kinds, self._counts = np.unique(fingerprints(rows), True, True, True)
        self._rows = rows[firsts]
        self._shares = np.bincount(kinds, window.p[:most])
        self._bars = np.ones(len(firsts))  # a higher lot has already lost
        self._drawn = [_Drawn(kinds[:0], np.empty(0), np.empty(0), np.empty(0, object))]
        self._room = self._most = len(rows)
        self._rng = np.random.default_rng(0)

    def add(self, items: Sequence[Any], rows: Matrix, weights: Vector | None) -> None:
        """Look at records, whose `rows` are in the window's columns."""
        prints, lots = fingerprints(rows), self._rng.random(len(rows))
        weights = np.ones(len(rows)) if weights is None else weights
        kinds = self._prints.searchsorted(prints).clip(max=len(self._prints) - 1)
        won = (self._prints[kinds] == prints) & (lots < self._bars[kinds]) & (weights > 0)
        if not len(found := np.flatnonzero(won)):
            return
        found = np.sort(found[self._lowest(kinds[found], lots[found])])
        # Read at once, since each record may hold on to its whole block.
        texts = np.array(self._read([items[i] for i in found.tolist()]), object)
        self._drawn.append(_Drawn(kinds[found], lots[found], weights[found], texts))
        self._room -= len(found)
        if self._room < 0:
            self._settle()

    def captioned(self, field: str) -> Captioned:
        """Return the texts. Those of equal rows divide the weight that these have in the window."""
        kinds, _, weights, texts = self._settle()
        weights = weights * self._shares[kinds] / np.bincount(kinds, weights)[kinds]
        return Captioned(field, self._names, self._rows[kinds], texts.tolist(), weights)

    def _settle(self) -> _Drawn:
        joined = _Drawn(*map(np.concatenate, zip(*self._drawn, strict=True)))
        kept = self._lowest(joined.kinds, joined.lots)
        self._drawn = [_Drawn._make(column[kept] for column in joined)]
        self._room = self._most
        return self._drawn[0]

    def _lowest(self, kinds: Indices, lots: Vector) -> Indices:
        """Return the positions of the lots that win among these, and lower the bars."""
        order = np.lexsort((lots, kinds))
        kinds = kinds[order]
        spare = self._counts[kinds] - 1 - (np.arange(len(order)) - kinds.searchsorted(kinds))
        self._bars[kinds[spare == 0]] = lots[order[spare == 0]]
        return order[spare >= 0]
