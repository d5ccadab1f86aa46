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
    ended_at: Indices

    @classmethod
    def new(cls, next_label: int, d: int) -> "History":
        """Return the history of a model that has learned nothing."""
        nothing = np.empty(0, np.int64)
        return cls(np.empty((0, 5), np.int64), 0, next_label, nothing, np.empty((0, d)), nothing)

    def noted(self, events: Iterable[tuple[int, int, int, int, int]]) -> "History":
        """Add events."""
        new = np.array(list(events), np.int64).reshape(-1, 5)
        kept = np.concatenate([self.events, new])[-MOST_EVENTS:]
        return self._replace(events=kept, n_events=self.n_events + len(new))

    def remembering(self, labels: Indices, centers: Matrix, n_rows: int, most: int) -> "History":
        """Remember clusters that have ended, in place of those that ended longest ago."""
        return self._replace(
            ended_labels=np.append(self.ended_labels, labels)[-most:],
            ended_centers=np.concatenate([self.ended_centers, centers])[-most:],
            ended_at=np.append(self.ended_at, np.full(len(labels), n_rows))[-most:],
        )

    def labels_for(
        self, geometry: Geometry, centers: Matrix, owners: Indices, radius: float, n_rows: int
    ) -> tuple["History", Indices, Indices]:
        """Label the new clusters that own some prototypes, and say how long each was away.

        Each gets a new label, or that of a cluster that ended within half a `radius`.
        """
        born, owners = np.unique(owners, return_inverse=True)
        labels = np.full(len(born), -1)
        absences = np.zeros(len(born), np.int64)
        kept = np.ones(len(self.ended_labels), bool)
        if len(kept) and len(born):
            distances = geometry.distances(centers, Points(self.ended_centers))
            near = 2 * distances < radius
            for center, ended in np.argwhere(near)[np.argsort(distances[near], kind="stable")]:
                if kept[ended] and labels[owners[center]] < 0:
                    labels[owners[center]] = self.ended_labels[ended]
                    absences[owners[center]] = n_rows - self.ended_at[ended]
                    kept[ended] = False
        count = int(np.count_nonzero(labels < 0))
        labels[labels < 0] = np.arange(self.next_label, self.next_label + count)
        memory = self.ended_labels[kept], self.ended_centers[kept], self.ended_at[kept]
        return (
            History(self.events, self.n_events, self.next_label + count, *memory),
            labels,
            absences,
        )
