"""A projection and a frame that hold still while the model moves, until they would mislead."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamgc._internal import Level, WindowTable, logged
from streamgc._report.logarithms import axis_title, round_amounts
from streamgc._report.projection import Placed, compression, frames, main_axes
from streamgc._wording import feature_name
from streamgc.arrays import Matrix, Vector

# A plane is given up when it shows under this much of the prototypes' spread that it once did,
_LEAST_SHOWN = 0.5
# or when it was chosen from under this share of the rows that there are now, and from few.
_EARLY_SHARE, _ENOUGH_ROWS = 0.25, 200
# A frame is given up when it is this many times as wide as it need be.
_MOST_SLACK = 2.0
# Once a center has left a frame, the next has this much more room, so that it lasts.
_HEADROOM = 0.15
# A center is in view if it is this share of the frame inside it.
_INSET = 0.02
# This much of a new frame is its clusters and a little of their margin, which an old one must hold.
_CLUSTERS_PART = 0.86
_MOST_TICKS = 6


def is_direct(names: Sequence[Hashable]) -> bool:
    """Tell whether columns are themselves a map's axes. The values of a category are not."""
    return len(names) < 2 or (len(names) == 2 and not any(isinstance(n, Level) for n in names))


class Plane(NamedTuple):
    """A map from the columns `names` to two axes: x·`basis` − `offset`, after any logarithms.

    Attributes
    ----------
    n_rows, shown
        How many rows it was chosen from, and the `shown_by` of their prototypes.
    """

    names: Sequence[Hashable]
    knees: Vector
    basis: Matrix
    offset: Vector
    titles: tuple[str, str]
    n_rows: int
    shown: float = 1.0

    @classmethod
    def through(cls, table: WindowTable, rows: Placed) -> "Plane":
        """Choose the features themselves if there are at most two, and else the main axes."""
        n, knees = len(rows.rows), table.knees
        if is_direct(table.names):
            fields = [name.field if isinstance(name, Level) else name for name in table.names]
            names = list(map(axis_title, map(feature_name, fields), knees))
            across = names[0] if len(names) == 2 else "row of the window, oldest first"
            basis = np.eye(2)[-len(names) :]
            return cls(table.names, knees, basis, np.zeros(2), (across, names[-1]), n)
        origin, basis, titles = main_axes(table, rows.rows[rows.ordinary], feature_name)
        plane = cls(table.names, knees, basis * table.factors[:, None], origin @ basis, titles, n)
        return plane._replace(shown=plane.shown_by(table, rows))

    def place(self, names: Sequence[Hashable], rows: Matrix) -> Matrix:
        """Project rows that have some `names`. A feature that came later counts for nothing."""
        rows = logged(rows, self._for(names, self.knees))
        basis = self._for(names, self.basis).T.copy()
        # Not a matrix product, after which BLAS's threads would spin on a daemon's other cores.
        return np.asarray(np.vecdot(rows[:, None], basis) - self.offset)

    def shown_by(self, table: WindowTable, rows: Placed) -> float:
        """Return the prototypes' spread on this plane, as a share of that on the best one."""
        sizes = np.bincount(rows.serving[rows.ordinary], minlength=len(table.prototypes))
        if is_direct(table.names) or np.count_nonzero(sizes) < 2:
            return 1.0
        centers = table.points(table.prototypes)
        centers = (centers - sizes @ centers / sizes.sum()) * np.sqrt(sizes)[:, None]
        centers /= np.abs(centers).max() or 1.0
        axes = np.linalg.qr(self._for(table.names, self.basis) / table.factors[:, None])[0]
        gram = centers @ centers.T if len(centers) < centers.shape[1] else centers.T @ centers
        best = np.linalg.eigvalsh(gram)[-2:].sum()
        return float(np.square(centers @ axes).sum() / best) if best > 0 else 1.0

    def serves(self, table: WindowTable, rows: Placed) -> bool:
        """Tell whether this plane is still a fair one for the model."""
        if not np.array_equal(self._for(table.names, self.knees), table.knees):
            return False
        if is_direct(table.names) or is_direct(self.names):
            return list(table.names) == list(self.names)
        early = self.n_rows < min(_EARLY_SHARE * len(rows.rows), _ENOUGH_ROWS)
        return not early and self.shown_by(table, rows) >= _LEAST_SHOWN * self.shown

    def axis_knees(self) -> list[float]:
        """Return the knee of each axis, which is 0 unless it is a logged amount's own."""
        return [0.0, *self.knees.tolist()][-2:] if is_direct(self.names) else [0.0, 0.0]

    def _for(self, names: Sequence[Hashable], own: np.ndarray) -> np.ndarray:
        """Lay out something that has an entry for each of our columns for other `names`."""
        if len(names) == len(self.names) and tuple(names) == tuple(self.names):
            return own
        places = {name: j for j, name in enumerate(self.names)}
        padded = np.concatenate([own, np.zeros_like(own[:1])])
        return padded[[places.get(name, -1) for name in names]]


class Frame(NamedTuple):
    """The low and high corners of a map, and of the `core` that is drawn to scale."""

    core: Matrix
    whole: Matrix

    @classmethod
    def around(cls, points: Matrix, rows: Placed, centers: Matrix) -> "Frame":
        """Return a frame for every center, and for all but the fringes of the clusters."""
        return cls(*frames(points[rows.ordinary], rows.nearest[rows.ordinary], centers))

    def following(self, needed: "Frame", centers: Matrix) -> "Frame":
        """Return this frame if it will still do, and else one that has room for the `needed`."""
        places, middle = self.place(centers), needed.core.mean(axis=0)
        clusters = middle + _CLUSTERS_PART * (needed.core - middle)
        holds = ((places >= _INSET) & (places <= 1 - _INSET)).all(axis=0)
        holds &= (self.core[0] <= clusters[0]) & (clusters[1] <= self.core[1])
        snug = np.ptp(self.core, axis=0) <= _MOST_SLACK * np.ptp(needed.core, axis=0)
        if (holds & snug).all():
            return self
        room = [[-_HEADROOM], [_HEADROOM]] * np.ptp(needed.core, axis=0) * ~holds
        kept = holds & snug
        return Frame(
            np.where(kept, self.core, needed.core + room),
            np.where(kept, self.whole, needed.whole + room),
        )

    def place(self, points: Matrix) -> Matrix:
        """Return where points (n, 2) lie, from 0 to 1 across the frame."""
        return np.column_stack([self._along(j, points[:, j]) for j in range(2)])

    def axis(self, j: int, title: str, knee: float) -> dict[str, Any]:
        """Describe an axis: its title, its ticks, and where it begins to be compressed."""
        low, high = self.core[:, j]
        unit = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
        step = next(unit * m for m in (1, 2, 5, 10) if (high - low) / (unit * m) <= _MOST_TICKS)
        ticks = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        digits = 1 + math.ceil(math.log10(max(abs(low), abs(high)) / step + 1))
        texts = [f"{tick + 0.0:.{max(digits, 6)}g}" for tick in ticks]
        if knee:
            ticks, texts = round_amounts(low, high, knee)
        breaks = self.core[:, j][self.core[:, j] != self.whole[:, j]]
        name, _, terms = title.partition("\n")
        return {
            "title": name,
            "terms": terms,
            "ticks": self._along(j, ticks).round(4).tolist(),
            "texts": texts,
            "breaks": self._along(j, breaks).round(4).tolist(),
        }

    def _along(self, j: int, values: Vector) -> Vector:
        forward, _ = compression(self.core[:, j], self.whole[:, j])
        low, high = forward(self.whole[:, j])
        return np.asarray((forward(values) - low) / (high - low))
