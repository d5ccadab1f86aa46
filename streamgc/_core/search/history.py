"""What has happened to clusters, and where those that have ended were."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Matrix

KINDS = ("birth", "end", "split", "merge", "relocation")
BIRTH, END, SPLIT, MERGE, RELOCATION = range(len(KINDS))
# How many events are kept.
MOST_EVENTS = 1024


class History(NamedTuple):
    """The latest events, and a bounded memory of clusters that may come back.

    Attributes
    ----------
    events
        Oldest first (n, 5): the kind; the label; the label that it split from or merged into, or
        −1; the rows learned by then; and about how many rows of the window the cluster had.
    n_events, next_label
        How many events there have ever been, and the first label that has never been given.
    """

    events: Indices
    n_events: int
    next_label: int
    ended_labels: Indices
    ended_centers: Matrix

    @classmethod
    def new(cls, next_label: int, d: int) -> "History":
        """Return the history of a model that has learned nothing."""
        return cls(
            np.empty((0, 5), np.int64), 0, next_label, np.empty(0, np.int64), np.empty((0, d))
        )

    @property
    def latest_at(self) -> int:
        """The rows learned by the latest event, or 0."""
        return int(self.events[-1, 3]) if len(self.events) else 0

    @property
    def born_at(self) -> int:
        """The rows learned by the latest birth that is kept, or 0."""
        return int(self.events[self.events[:, 0] == BIRTH, 3].max(initial=0))

    @property
    def recut(self) -> bool:
        """Whether the latest change both split and merged clusters, and not just one of each."""
        kinds = self.events[self.events[:, 3] == self.latest_at, 0].tolist()
        return SPLIT in kinds and MERGE in kinds and len(kinds) > 2

    def count_at(self, n_rows: int) -> int:
        """Return how many events came when so many rows had been learned."""
        return int(np.count_nonzero(self.events[:, 3] == n_rows))

    def noted(self, events: Iterable[tuple[int, int, int, int, int]]) -> "History":
        """Add events."""
        new = np.array(list(events), np.int64).reshape(-1, 5)
        kept = np.concatenate([self.events, new])[-MOST_EVENTS:]
        return self._replace(events=kept, n_events=self.n_events + len(new))

    def remembering(self, labels: Indices, centers: Matrix, most: int) -> "History":
        """Remember clusters that have ended, in place of those that ended longest ago."""
        return self._replace(
            ended_labels=np.append(self.ended_labels, labels)[-most:],
            ended_centers=np.concatenate([self.ended_centers, centers])[-most:],
        )

    def labels_for(
        self, geometry: Geometry, born: Matrix, radius: float
    ) -> tuple["History", Indices]:
        """Give each birth a new label, or that of a cluster that ended within half a `radius`."""
        labels, kept = np.full(len(born), -1), np.ones(len(self.ended_labels), bool)
        if len(kept) and len(born):
            distances = geometry.distances(born, Points(self.ended_centers))
            least = distances.min(axis=1)
            for birth in np.argsort(least, kind="stable")[: np.count_nonzero(2 * least < radius)]:
                own = np.where(kept, distances[birth], np.inf)
                if 2 * own.min() < radius:
                    labels[birth], kept[own.argmin()] = self.ended_labels[own.argmin()], False
        count = int(np.count_nonzero(labels < 0))
        labels[labels < 0] = np.arange(self.next_label, self.next_label + count)
        memory = self.ended_labels[kept], self.ended_centers[kept]
        return History(self.events, self.n_events, self.next_label + count, *memory), labels
