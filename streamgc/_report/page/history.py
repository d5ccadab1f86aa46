"""What a page remembers of the past, in bounded room. Each change returns a new value.

So the daemon's thread can add to them while another draws.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._internal import Centers
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Counts under these keys are of outliers, and of clusters too small to be listed.
OUTLIERS, OTHERS = -1, -2
# About as many as a chart has room for.
MOST_PERIODS = 120
MOST_LABELS = 300
# Fewer rows a period than this, and than this for each cluster, make a chart of noise.
_LEAST_ROWS, _LEAST_ROWS_EACH = 100, 8
_LEAST_PERIODS = 16
# Past centers: how many sets are kept, and how many numbers in all.
_MOST_FRAMES, _MOST_VALUES = 48, 2**22


def tally(labels: Indices, outliers: Mask) -> dict[int, int]:
    """Count rows by cluster, with outliers apart."""
    keys, counts = np.unique(np.where(outliers, OUTLIERS, labels), return_counts=True)
    return dict(zip(keys.tolist(), counts.tolist(), strict=True))


class Shares(NamedTuple):
    """The share (m, n) of m labels in each of n periods, which lie between `edges`."""

    edges: Vector
    labels: list[int]
    shares: Matrix


class ShareHistory(NamedTuple):
    """Rows counted by label, in periods of time or of row numbers from `origin`.

    Periods double in `width` as the history grows. At `widest`, the oldest are dropped instead.
    """

    origin: float
    width: float
    widest: float = math.inf
    periods: Mapping[int, Counter[int]] = {}

    def added(self, at: float, counts: Mapping[int, int]) -> "ShareHistory":
        """Count rows that came at one moment."""
        history = self.reaching(at)
        index = history._index(at)
        total = _sum(history.periods.get(index, {}), counts)
        return history._replace(periods={**history.periods, index: total})

    def with_rows(self, first: int, labels: Indices, outliers: Mask) -> "ShareHistory":
        """Count rows whose numbers run on from `first`."""
        history, start = self.reaching(first + len(labels) - 1), 0
        while start < len(labels):
            end = history.origin + (history._index(first + start) + 1) * history.width
            part = slice(start, start := math.ceil(end) - first)
            history = history.added(first + part.start, tally(labels[part], outliers[part]))
        return history

    def reaching(self, at: float) -> "ShareHistory":
        """Make room for a period that holds `at`."""
        history = self
        while history._index(at) >= MOST_PERIODS and history.width < history.widest:
            history = history._coarser()
        oldest = history._index(at) - MOST_PERIODS + 1
        if min(history.periods, default=oldest) >= oldest:
            return history
        return history._replace(periods={i: c for i, c in history.periods.items() if i >= oldest})

    def shares(self, end: float) -> Shares | None:
        """Return the shares up to `end`, in periods wide enough to read; None without rows."""
        history = self.reaching(math.nextafter(end, -math.inf))
        if not history.periods:
            return None
        while len(history.periods) >= 2 * _LEAST_PERIODS and history._is_noisy():
            history = history._coarser()
        first = min(history.periods)
        last = max(*history.periods, history._index(math.nextafter(end, -math.inf)))
        periods = [history.periods.get(i, Counter()) for i in range(first, last + 1)]
        edges = [history.origin + i * history.width for i in range(first, last + 1)]
        if len(edges) > 1 and end - edges[-1] < history.width / 2:  # too few rows to go by
            periods[-2:], edges = [_sum(*periods[-2:])], edges[:-1]
        labels = sorted(_sum(*periods))
        places = {label: i for i, label in enumerate(labels)}
        counts = np.zeros((len(labels), len(periods)))
        for j, period in enumerate(periods):
            for label, count in period.items():
                counts[places[label] if label in places else places[OTHERS], j] += count
        return Shares(np.array([*edges, end]), labels, counts / counts.sum(axis=0).clip(1))

    def _index(self, at: float) -> int:
        return max(math.floor((at - self.origin) / self.width), 0)

    def _is_noisy(self) -> bool:
        rows = np.median([period.total() for period in self.periods.values()])
        clusters = np.median([len(period) for period in self.periods.values()])
        return bool(rows < max(_LEAST_ROWS, _LEAST_ROWS_EACH * clusters))

    def _coarser(self) -> "ShareHistory":
        get = self.periods.get
        halves = {index // 2 for index in self.periods}
        periods = {i: _sum(get(2 * i, {}), get(2 * i + 1, {})) for i in halves}
        return self._replace(width=2 * self.width, periods=periods)


def _sum(*parts: Mapping[int, int]) -> Counter[int]:
    total = Counter[int]()
    for part in parts:
        total.update(part)
    if len(total) > MOST_LABELS + 2:
        smallest = [label for label, _ in total.most_common() if label >= 0][MOST_LABELS:]
        total[OTHERS] += sum([total.pop(label) for label in smallest])
    return total


class Places(NamedTuple):
    """Where some clusters' centers (k, d) were. No trail follows a prototype, so none is kept."""

    names: Sequence[Hashable]
    labels: Indices
    generations: Indices
    values: Matrix


class Trails(NamedTuple):
    """Past centers, oldest first, with the rows learned by then. Older ones lie further apart."""

    frames: tuple[tuple[int, Places], ...] = ()

    def noted(self, at: int, centers: Centers | Places) -> "Trails":
        """Add the centers of a model that has learned `at` rows."""
        places = Places(centers.names, centers.labels, centers.generations, centers.values)
        # A model may go back to a checkpoint, and what came after is then void.
        frames = [*(frame for frame in self.frames if frame[0] < at), (at, places)]
        most = max(3, min(_MOST_FRAMES, _MOST_VALUES // max(centers.values.size, 1)))
        while len(frames) > most:
            ages = [at - then for then, _ in frames]
            gaps = [(ages[i - 1] - ages[i + 1]) / ages[i] for i in range(1, len(ages) - 1)]
            del frames[1 + gaps.index(min(gaps))]
        return Trails(tuple(frames))
