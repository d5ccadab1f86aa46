"""Which label each center has, and whether it still means the cluster that it did."""

from typing import NamedTuple

import numpy as np

from streamgc._core.geometry import Geometry
from streamgc._core.rows import Points
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A center that has changed clusters is established in the new one after this many windows.
_PROBATION_WINDOWS = 2


class Standing(NamedTuple):
    """What users have come to rely on."""

    established: Mask  # centers whose labels have meant one cluster for a while
    settled: bool  # no center has changed clusters lately
    turbulent: bool  # weight has shifted lately, so the window may be part old and part new
    cap: float  # the outlier radius before that, which the mixture swells


class Identities(NamedTuple):
    """Each center's label and generation, and where it was a little while ago."""

    labels: Indices
    generations: Indices
    probation: Indices  # the row count at which each label is established: with no k, its birth
    anchors: Matrix  # no columns when there are none
    caps: Vector  # the outlier radii that go with the anchors
    anchored_at: int = 0

    @classmethod
    def new(cls, k: int, n_rows: int) -> "Identities":
        """Return the identities of centers that are established after `n_rows`."""
        probation = np.full(k, n_rows, np.int64)
        return cls(np.arange(k), np.zeros(k, np.int64), probation, np.zeros((k, 0)), np.zeros(k))

    def standing(self, n_rows: int, window_size: int, turbulent: bool) -> Standing:
        """Say what a search must respect. Within the first window that is nothing."""
        established = self.probation <= n_rows
        settled = bool(established.all()) and n_rows > _PROBATION_WINDOWS * window_size
        cap = float(self.caps.min()) if self.anchors.size else np.inf
        return Standing(established, settled, turbulent and n_rows > window_size, cap)

    def regrouped(
        self, origins: Indices, labels: Indices, n_rows: int, before: Matrix, after: Matrix
    ) -> "Identities":
        """Follow the centers that continue their `origins`; where that is −1, one is born.

        A center that is not `after` where it was `before` is anchored afresh.
        """
        born = origins < 0
        generations, probation = (
            self.generations[origins] * ~born,
            np.where(born, n_rows, self.probation[origins]),
        )
        anchors, caps = np.zeros((len(labels), 0)), np.zeros(len(labels))
        if self.anchors.size:
            same = ~born & (before[origins] == after).all(axis=1)
            anchors = np.where(same[:, None], self.anchors[origins], after)
            caps = np.where(same, self.caps[origins], self.caps.max())
        return Identities(labels, generations, probation, anchors, caps, self.anchored_at)

    def renewed(self, moved: Mask, n_rows: int, window_size: int) -> "Identities":
        """Start a new generation for the centers that have `moved` to another cluster."""
        probation = np.where(moved, n_rows + _PROBATION_WINDOWS * window_size, self.probation)
        return self._replace(generations=self.generations + moved, probation=probation)

    def rightful(self, geometry: Geometry, centers: Matrix, moved: Mask, radius: float) -> Indices:
        """Return an order of the centers that leaves each label with the cluster that had it.

        A new cluster may have drawn a center away from its own, which then gets the one that moves.
        """
        order, born = np.arange(len(centers)), np.flatnonzero(moved)
        if self.anchors.size and len(born):
            apart = geometry.distances(centers[born], Points(self.anchors))
            astray = np.where(moved, 0.0, geometry.between(centers, self.anchors))
            apart = np.where(apart < np.minimum(astray / 3, radius), apart, np.inf)
            for new, old in zip(born.tolist(), apart.argmin(axis=1).tolist(), strict=True):
                if apart[born.searchsorted(new), old] < np.inf and order[old] == old:
                    order[[new, old]] = old, new
        return order

    def tracked(
        self,
        geometry: Geometry,
        centers: Matrix,
        caps: Vector,
        n_rows: int,
        window_size: int,
        calm: bool,
    ) -> tuple["Identities", Mask | None]:
        """Return the next anchors, and any centers that steps have carried off to another cluster.

        That happens when most rows change at once. It shows as a move beyond the old outlier
        radius within two windows; steady drift never does, since it widens the radius as much.
        They are counted from the last review that came after `calm`.
        """
        if not self.anchors.size:
            return self._replace(anchors=centers, caps=caps, anchored_at=n_rows), None
        strayed = (geometry.between(centers, self.anchors) > self.caps) & (self.probation <= n_rows)
        now = self
        if calm or n_rows - self.anchored_at >= _PROBATION_WINDOWS * window_size:
            now = Identities(*self[:3], centers, caps, n_rows)
        return now, strayed if np.count_nonzero(strayed) else None
