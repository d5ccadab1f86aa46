"""The fast forms of `step.gradient_sums`: one for radial losses, and one for any loss.

A tracker remembers a window between steps. A step returns a new one, and leaves the old one good.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamgc._core.checked import checked, pairwise
from streamgc._core.geometry import Geometry, blocks
from streamgc._core.kernels.cells import aligned, all_within
from streamgc._core.kernels.compilation import kernel
from streamgc._core.kernels.nearest import assign
from streamgc._core.radii import Radii
from streamgc._core.rows import NO_INDICES, NO_VALUES, Points, widen
from streamgc._core.window import running
from streamgc._core.window.rationing import ration, regretted
from streamgc._core.window.ring import Ring, get, put
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A plugin's g may be the square root of a difference, and so good to only half the digits.
_PLUGIN_SLACK = 1e-6
_NO_UPDATES = np.empty((0, running.SLOT + 1))


@dataclass(slots=True)
class Request:
    """What a step needs the gradient for.

    Only `budget` old rows have to be reassigned, beside those that centers lose or win by having
    been `relocated` since the last step. Rows with numbers below `since` are left out. When centers
    come or go, the geometry has a new layout.
    """

    geometry: Geometry
    centers: Matrix
    radii: Radii
    budget: float
    relocated: Indices
    since: int


@dataclass(slots=True)
class Totals:
    """A window's gradient: k sums over rows within the outlier radius, then k over the rest."""

    gradient: Matrix  # (2k, d)
    weight: Vector  # (2k,)
    n_rows: int
    arrived: Vector  # (k + 2,) new rows: each center's, the outliers, and all beyond the core


@dataclass(slots=True)
class RadialSums:
    """Visits only new rows, doubtful ones, and those beyond the loss's quadratic zone."""

    sums: running.Sums
    facts: Matrix
    due: Vector
    updates: Matrix

    @classmethod
    def new(cls, capacity: int, centers: Matrix) -> "RadialSums":
        """Return sums that hold no row."""
        facts = np.zeros((capacity, running.DUE))
        return cls(running.new_sums(centers), facts, np.zeros(capacity + running.WORD), _NO_UPDATES)

    def advanced(
        self, request: Request, points: Points, mass: Vector, before: range, numbers: range,
        expiring: bool, n_pushed: int,
    ) -> tuple["RadialSums", Totals]:  # fmt: skip
        """Go on from the rows numbered `before` to those in `numbers`."""
        geometry, centers, radii = request.geometry, request.centers, request.radii
        loss: Any = geometry.loss
        k, d = centers.shape
        capacity = len(mass)
        rows = points.cells
        scales = points.scales
        old = self.sums
        slots = running.with_scratch(self.facts, self.due, numbers.stop - before.start, k)
        zone = geometry.zone
        start = numbers.start
        stop = before.stop
        n_new = numbers.stop - before.stop
        if geometry.whitened:
            centers = geometry.whiten(centers)
        if old[0].shape[1] < d:
            old = widen(old[0], d), widen(old[1], d), old[2]
        if before:
            sums = centers, aligned((k, d)), old[2].copy()
            n_old, n_outer, n_loose = running.begin(
                rows, scales, self.updates, old, sums, slots, zone, start % capacity, stop - start
            )
        else:
            sums = running.new_sums(centers, zone)
            n_old = 0
            n_outer = 0
            n_loose = 0
        ages = mass if expiring else None
        exact_from = zone if zone < radii.cap else radii.cap
        if n_old - n_loose <= request.budget:
            n_old = _assign(slots, centers, points, exact_from, n_old, numbers, stop, ages)
        else:
            unsure = slots[2][running.UNSURE]
            doubtful = unsure[:n_old].copy()
            n_old = ration(points, sums, slots, n_old, int(request.budget), request.relocated)
            n_old = _assign(slots, centers, points, exact_from, n_old, numbers, stop, ages)
            if not len(request.relocated) and regretted(slots, n_old, radii.typical):
                n_old = len(doubtful)
                unsure[:n_old] = doubtful
                n_old = _assign(slots, centers, points, exact_from, n_old, numbers, stop, ages)
        updates = np.empty((n_old + n_new, running.SLOT + 1))
        gradient = np.empty((2 * k, d))
        weight = np.empty(2 * k)
        arrived = np.empty(k + 2)
        counts = before.start % capacity, start - before.start, n_old, n_outer, n_pushed
        sound, left = running.finish(
            rows, scales, mass, sums, slots, counts, loss._linear_tail, radii.radius, radii.core,
            radii.caps, updates, gradient, weight, arrived,
        )  # fmt: skip
        if not sound and before:
            anew = self.new(capacity, centers)
            return anew.advanced(request, points, mass, numbers[:0], numbers, False, n_pushed)
        if left:
            slopes = checked(loss, "dphi", loss.dphi(slots[3][running.OUTER, :left]), (left,))
            running.add_outer(
                rows, scales, mass, centers, slots, slopes, radii.caps, gradient, weight
            )
        if geometry.whitened:
            gradient = gradient @ loss.factors.root.T
        totals = Totals(gradient, weight, len(numbers), arrived)
        return RadialSums(sums, self.facts, self.due, updates), totals

    def by_slot(self) -> tuple[Matrix, Vector]:
        """Return copies of the facts, and of when each row is due, brought up to date."""
        facts = self.facts.copy()
        at = self.updates[:, running.SLOT].astype(np.int64)
        due = self.due[: len(facts)].copy()
        facts[at] = self.updates[:, : running.DUE]
        due[at] = self.updates[:, running.DUE]
        return facts, due


def _assign(
    slots: running.Slots, centers: Matrix, points: Points, exact_from: float, count: int,
    numbers: range, first_new: int, expiring: Vector | None,
) -> int:  # fmt: skip
    """Assign `count` of the unsure rows, and the new; return how many of them all are old.

    Given the masses of rows that may be `expiring`, those that have done so are added.
    """
    facts, _, lists, values = slots
    if expiring is not None:
        count = _add_expired(slots, count, range(numbers.start, first_new), expiring)
    unsure = lists[running.UNSURE, : count + numbers.stop - first_new]
    _list_slots(unsure, count, first_new % len(facts), len(facts))
    labels = lists[running.UNSURE_CENTERS]
    second = values[running.SECOND]
    assign(centers, points, exact_from, unsure, labels, values[running.UNSURE], second)
    return count


@kernel
def _list_slots(out: Indices, start: int, slot: int, capacity: int) -> None:
    """Fill `out` from `start` on with successive slots of a ring."""
    for n in range(len(out) - start):
        out[np.uint64(start + n)] = slot + n - capacity * (slot + n >= capacity)


def _add_expired(slots: running.Slots, count: int, staying: range, mass: Vector) -> int:
    """List as unsure the held rows that have grown too old; return the list's new length."""
    unsure = slots[2][running.UNSURE]
    expired = np.flatnonzero(get(slots[0][:, running.HELD], staying) > get(mass, staying))
    if not len(expired):
        return count
    listed = np.union1d(unsure[:count], (expired + staying.start) % len(mass))
    unsure[: len(listed)] = listed
    return len(listed)


class GeneralBounds(NamedTuple):
    """Spares any loss most of its distances; its gradient is still taken for every row.

    These are Hamerly's bounds for each row, oldest first, as of `centers`.
    """

    centers: Matrix
    labels: Indices = NO_INDICES
    upper: Vector = NO_VALUES  # at least the distance to its own center
    lower: Vector = NO_VALUES  # at most the distance to any other

    def advanced(
        self, request: Request, points: Points, mass: Vector, before: range, numbers: range,
        expiring: bool, n_pushed: int,
    ) -> tuple["GeneralBounds", Totals]:  # fmt: skip
        """Go on from the rows numbered `before` to those in `numbers`."""
        geometry, centers, radii = request.geometry, request.centers, request.radii
        k, d = centers.shape
        loss = geometry.loss
        gone = numbers.start - before.start
        cells = get(points.matrix(), numbers)
        mass = get(mass, numbers)
        n_new = numbers.stop - before.stop
        moves = pairwise(loss, "g", centers, self.centers) * (1 + _PLUGIN_SLACK)
        labels = self.labels[gone:]
        others = np.where(labels == moves.argmax(), np.sort(moves)[max(k - 2, 0)], moves.max())
        upper = np.append(self.upper[gone:] + moves[labels], np.full(n_new, math.inf))
        lower = np.append(self.lower[gone:] - others, np.zeros(n_new))
        labels = np.append(labels, np.zeros(n_new, np.int64))

        limit = lower * (1 - _PLUGIN_SLACK)
        counted = mass > 0
        stale = np.flatnonzero(
            (upper >= np.minimum(limit, radii.cap)) & (upper < math.inf) & counted
        )
        for block in blocks(len(stale), d):
            part = stale[block]
            upper[part] = pairwise(loss, "g", centers[labels[part]], cells[part])
        unsure = np.flatnonzero((upper >= limit) & counted)
        labels[unsure], upper[unsure], lower[unsure] = geometry.nearest(
            centers, Points(cells[unsure])
        )

        far = (upper > radii.caps[labels]) & counted
        which = slice(None) if counted.all() else counted
        sums = _plain_sums(request, cells[which], mass[which], labels[which], far[which])
        new = np.flatnonzero(counted & (np.arange(len(far), 0, -1) <= n_pushed))
        totals = Totals(*sums, len(numbers), _arrivals(radii, labels[new], upper[new]))
        return GeneralBounds(centers, labels, upper, lower), totals


def _arrivals(radii: Radii, labels: Indices, r: Vector) -> Vector:
    k = len(radii.caps)
    counts = np.bincount(np.where(r > radii.caps[labels], k, labels), minlength=k + 1)
    return np.append(counts, float(np.count_nonzero(r > radii.core)))


def _plain_sums(
    request: Request, cells: Matrix, mass: Vector, labels: Indices, far: Mask
) -> tuple[Matrix, Vector]:
    centers = request.centers
    k, d = request.centers.shape
    places = labels + k * far
    gradient = np.zeros((2 * k, d))
    weight = np.zeros(2 * k)
    for block in blocks(len(cells), d):
        gradients = pairwise(
            request.geometry.loss, "grad_f", centers.take(labels[block], 0), cells[block]
        )
        _accumulate(gradients, mass[block], places[block], gradient, weight)
    return gradient, weight


@kernel
def _accumulate(
    gradients: Matrix, mass: Vector, places: Indices, gradient: Matrix, weight: Vector
) -> None:
    for i in range(len(mass)):
        for j in range(gradients.shape[1]):
            gradient[places[i], j] += mass[i] * gradients[i, j]
        weight[places[i]] += mass[i]


@dataclass(slots=True)
class Tracker:
    """What is known of the rows with these `numbers`, under a geometry with this `layout`.

    Attributes
    ----------
    points
        By slot: whitened points, unless the rows serve as they are. A row with gaps is 0 here.
    marks
        By slot: each point's scale where points have them, or 1 for a row with gaps.
    """

    numbers: range
    layout: int
    sums: RadialSums | GeneralBounds
    points: Matrix | None
    marks: Vector

    @classmethod
    def new(cls, request: Request, capacity: int, first: int) -> "Tracker":
        """Return a tracker that has yet to see the rows from number `first` on."""
        geometry, centers = request.geometry, request.centers
        sums: RadialSums | GeneralBounds = GeneralBounds(centers)
        if geometry.radial:
            sums = RadialSums.new(capacity, geometry.whiten(centers))
        points = None if geometry.verbatim else np.zeros((capacity, centers.shape[1]))
        marks = np.zeros(capacity) if geometry.spherical or geometry.impute else NO_VALUES
        return cls(range(first, first), geometry.layout, sums, points, marks)

    def serves(self, request: Request, numbers: range) -> bool:
        """Whether it can go on to the rows with these `numbers`."""
        seen = self.numbers
        return (
            self.layout == request.geometry.layout
            and (self.points is None) == request.geometry.verbatim
            and (self.points is None or self.points.shape[1] == request.centers.shape[1])
            and seen.start <= numbers.start <= seen.stop
        )

    def advanced(
        self,
        request: Request,
        ring: Ring,
        mass: Vector,
        numbers: range,
        expiring: bool,
        n_pushed: int,
    ) -> tuple["Tracker", Totals]:
        """Sum the gradient of the rows with these `numbers`, of which some may be `expiring`.

        The last `n_pushed` of them have just arrived.
        """
        geometry = request.geometry
        before = self.numbers
        gaps = NO_INDICES
        if geometry.spherical or not geometry.verbatim:
            self._embed(geometry, ring, range(before.stop, numbers.stop))
        stored = ring.slots if self.points is None else self.points
        points = Points(stored, self.marks if geometry.spherical else NO_VALUES)
        counted = mass
        if geometry.impute and not all_within(self.marks, 0.0):
            gaps = np.flatnonzero(get(self.marks, numbers) * get(mass, numbers)) + numbers.start
            counted = mass * (1 - self.marks)
        sums, totals = self.sums.advanced(
            request, points, counted, before, numbers, expiring, n_pushed
        )
        if len(gaps):
            totals = _with_gaps(request, totals, ring, mass, gaps, numbers.stop - n_pushed)
        return Tracker(numbers, self.layout, sums, self.points, self.marks), totals

    def narrowed(self, columns: Indices) -> "Tracker":
        """Keep only some columns of sparse rows; the others are 0 in every row and center."""
        assert isinstance(self.sums, RadialSums)
        *wide, tally = self.sums.sums
        centers, sums = (widen(a, max(a.shape[1], columns[-1] + 1)).take(columns, 1) for a in wide)
        return replace(self, sums=replace(self.sums, sums=(centers, sums, tally)))

    def _embed(self, geometry: Geometry, ring: Ring, new: range) -> None:
        points = geometry.embed(ring.view(new))
        if self.points is None:
            put(self.marks, new.start, points.scales)
            return
        cells = points.matrix()
        gaps = geometry.gaps(points)
        if geometry.impute:
            marks = np.zeros(len(new))
            if len(gaps):
                marks[gaps] = 1.0
                cells = np.where(marks[:, None] > 0, 0.0, cells)
            put(self.marks, new.start, marks)
        put(self.points, new.start, geometry.whiten(cells))


def _with_gaps(
    request: Request, totals: Totals, ring: Ring, mass: Vector, gaps: Indices, first_new: int
) -> Totals:
    """Add the rows numbered `gaps`, filled from their nearest center, so gaps pull nowhere."""
    geometry, centers, radii = request.geometry, request.centers, request.radii
    slots = gaps % len(mass)
    partial = geometry.embed(ring.take(slots))
    labels, r, _ = geometry.nearest(centers, partial)
    far = r > radii.caps[labels]
    cells = geometry.complete(partial, centers, labels)
    gradient, weight = _plain_sums(request, cells, mass[slots], labels, far)
    new = gaps >= first_new
    arrived = totals.arrived + _arrivals(radii, labels[new], r[new])
    return Totals(totals.gradient + gradient, totals.weight + weight, totals.n_rows, arrived)
