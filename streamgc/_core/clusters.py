"""Which cluster each prototype belongs to, and what users know each cluster by."""

from typing import NamedTuple

import numpy as np

from streamgc.arrays import Indices, Mask, Matrix, Vector

NEVER = 2**53


class Clusters(NamedTuple):
    """Clusters are in the order of their labels, and prototypes in that of their clusters.

    Attributes
    ----------
    labels, generations
        Each cluster's label, and how often its center has been relocated.
    patience
        For how many rows each cluster may be missing before it ends.
    owners, missing_since
        For each prototype: its cluster's position, and the row count since which it has had next
        to no rows, or NEVER.
    """

    labels: Indices
    generations: Indices
    patience: Indices
    owners: Indices
    missing_since: Indices

    @classmethod
    def numbered(cls, owners: Indices) -> "Clusters":
        """Return clusters with labels from 0, and no past."""
        k = owners[-1] + 1
        zeros = np.zeros(k, np.int64)
        return cls(np.arange(k), zeros, zeros, owners, np.full(len(owners), NEVER))

    @property
    def prototype_labels(self) -> Indices:
        """The label of each prototype."""
        return self.labels[self.owners]

    @property
    def are_round(self) -> bool:
        """Whether each cluster has just one prototype."""
        return len(self.owners) == len(self.labels)

    def noting_missing(self, missing: Mask, n_rows: int) -> "Clusters":
        """Note which prototypes have next to no rows now."""
        since = np.where(missing, np.minimum(self.missing_since, n_rows), NEVER)
        return self._replace(missing_since=since)

    def overdue(self, n_rows: int, least_patience: int) -> Mask:
        """Return the prototypes that have been missing for too long."""
        patience = np.maximum(self.patience[self.owners], least_patience)
        return np.asarray(n_rows - self.missing_since >= patience)


class Anchors(NamedTuple):
    """Where the prototypes were, and their outlier radii, when so many rows had been learned."""

    centers: Matrix
    caps: Vector
    at: int
