"""When a cluster with next to no rows has ended, and when it is merely rare."""

from typing import NamedTuple

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc.arrays import Indices, Mask, Vector

# A rare cluster may be missing for at most this many windows.
_PATIENCE = 8
NEVER = 2**53


def has_faded(share: float | Vector, n_rows: int) -> bool | Mask:
    """Whether a cluster has next to none of the rows that count."""
    return share * n_rows < LEAST_ROWS / 2


def _is_rare(share: float | Vector, n_rows: int) -> bool | Mask:
    return share * n_rows < 3 * ENOUGH_ROWS


class Sightings(NamedTuple):
    """The row counts since which each cluster has had few rows, and next to none; or NEVER.

    A cluster of a few rows a window is now and then missing by chance. So one that has lasted on a
    few for over a window may be missing for four times the excess. One that is cut off, or was a
    single burst, goes from plenty to none within a window.
    """

    rare_since: Indices
    missing_since: Indices

    @classmethod
    def new(cls, k: int) -> "Sightings":
        """Return those of clusters that have just begun."""
        return cls(np.full(k, NEVER), np.full(k, NEVER))

    def regrouped(self, origins: Indices) -> "Sightings":
        """Follow the centers that continue their `origins`; where that is −1, one is born."""
        return Sightings(*(np.where(origins < 0, NEVER, since[origins]) for since in self))

    def stand(self, shares: Vector, size: int) -> bool:
        """Whether all clusters had plenty of rows, and still have."""
        return not _is_rare(min(shares.tolist()), size) and min(self.rare_since.tolist()) == NEVER

    def after(self, shares: Vector, faded: bool | Mask, n_rows: int, size: int) -> "Sightings":
        """Note the clusters' `shares` of a window of some `size`, and which have `faded`."""
        return Sightings(
            np.where(_is_rare(shares, size), np.minimum(self.rare_since, n_rows), NEVER),
            np.where(faded, np.minimum(self.missing_since, n_rows), NEVER),
        )

    def overdue(self, n_rows: int, size: int) -> Mask:
        """Return the clusters that have been missing for too long."""
        patience = np.clip(4 * (self.missing_since - self.rare_since - size), 0, _PATIENCE * size)
        return np.asarray(n_rows - self.missing_since >= patience)
