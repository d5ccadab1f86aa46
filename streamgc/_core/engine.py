"""The centers, and every decision about them. Rows are reached only through a `Source`."""

import math
from random import Random
from typing import Self

import numpy as np

from streamgc._core import metric
from streamgc._core.descent import descend
from streamgc._core.geometry import Geometry
from streamgc._core.radii import ENOUGH_ROWS, Radii, carry_over, measure
from streamgc._core.rows import NO_INDICES, NO_VALUES, Points, dense, widen
from streamgc._core.scaling import awake, rescale
from streamgc._core.search import arrivals
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.ends import FADED
from streamgc._core.search.labels import Identities
from streamgc._core.search.relocation import Relocation, relocate
from streamgc._core.search.schedule import Schedule
from streamgc._core.search.seeding import seed
from streamgc._core.settings import Settings
from streamgc._core.window.tracking import Question, Totals
from streamgc._core.window.window import Source
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Rows sampled to measure the radii: a MAD is then good to about 5%. Other samples are multiples.
_SAMPLE_ROWS = 512
# Rows sampled for a search, for each center, if that is more than four times the above.
_SEARCH_ROWS_EACH = 12
# A step may reassign one old row for each new one, or as many as take this many multiply-adds.
_REASSIGNING_WORK = 2**19
_OLD_SHARE = 0.25


class Engine:
    """Seeds, steps, rescales and relocates the centers of one model.

    Attributes are replaced, never changed in place, so a `draft` can be changed and given up.

    Attributes
    ----------
    given, started
        Whether the first centers were given, and whether a row with weight has been seen.
    relocated
        The centers that have moved other than by a step, since the last one.
    unscaled
        With `scale`, the features that have had no spread to go by.
    """

    def __init__(self, settings: Settings, init: Matrix | None = None) -> None:
        k, d = settings.n_clusters, 0 if init is None else init.shape[1]
        self.settings, self.given = settings, init is not None
        factors = np.ones(d) if settings.scale else NO_VALUES
        self.geometry = Geometry(settings.loss, settings.impute, factors)
        self.centers: Matrix = np.zeros((k, 0)) if init is None else self.geometry.project(init)
        if d and self.geometry.learns:
            self.geometry = metric.widened(self.geometry, d)
        self.started, self.relocated = False, NO_INDICES
        self.radii = Radii(1.0, 1.0, np.ones(k))
        self.unscaled: Mask = np.ones(len(factors), bool)
        self.identities = Identities.new(k, settings.window_size)
        self.schedule = Schedule(np.zeros(k + 1))
        self.n_rows = self.n_steps = self.scaled_at = 0

    def draft(self) -> Self:
        """Return an engine to make the next change in."""
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    @property
    def can_score(self) -> bool:
        """Whether there are over two rows a center. With fewer, every distance is near 0."""
        return self.started and self.n_rows > 2 * len(self.centers)

    def grow(self, d: int) -> None:
        """Give the centers `d` features; a new one is 0."""
        added, geometry = d - self.centers.shape[1], self.geometry
        if added <= 0:
            return
        self.centers, anchors = widen(self.centers, d), self.identities.anchors
        factors, layout = geometry.factors, geometry.layout
        if self.settings.scale:
            factors = np.append(factors, np.ones(added))
            self.unscaled = np.append(self.unscaled, np.ones(added, bool))
        if geometry.euclidean or (geometry.spherical and added < d):
            anchors = widen(anchors, d) if anchors.size else anchors  # no distance changes
        else:
            self.centers, anchors, layout = (
                geometry.project(self.centers),
                anchors[:, :0],
                layout + 1,
            )
        self.geometry = geometry.relaid(factors, layout)
        if geometry.learns:
            self.geometry, self.scaled_at = metric.widened(self.geometry, d), 0
        self.identities = self.identities._replace(anchors=anchors)

    def narrow(self, columns: Indices) -> None:
        """Keep only some features; the centers are 0 in the others."""
        self.centers, anchors = self.centers.take(columns, axis=1), self.identities.anchors
        if anchors.size:
            self.identities = self.identities._replace(anchors=anchors.take(columns, axis=1))

    def start(self, source: Source) -> None:
        """Take units, first centers and their radii from the window, if any row has weight."""
        if self.settings.scale:
            self._rescale(source)
        points, p = self._sample(source, self._search_size())
        if not len(p):
            return
        if not self.given:
            self.centers = seed(self.geometry, points, p, len(self.centers), self._rng())
        if self.geometry.learns:
            self._reshape(source)
        self._review(source)
        self.started = True

    def advance(self, source: Source, n_new: int) -> None:
        """Take the step that follows `n_new` new rows, and then do any upkeep that is due."""
        settings, (k, d) = self.settings, self.centers.shape
        # Until there are enough rows for each center, seeding goes on even with `relocate=False`.
        seeding = not self.given and self.n_rows < ENOUGH_ROWS * k
        self.n_rows += n_new
        self.n_steps += 1
        if not self.started:
            self.start(source)
            if not self.started:
                return
        elif (settings.scale or self.geometry.learns) and self._rescale_due(source):
            rescaled = settings.scale and self._rescale(source)
            if self.geometry.learns:
                self._reshape(source)
            if rescaled or self.geometry.learns:
                self._review(source)
        budget = max(_OLD_SHARE * n_new, _REASSIGNING_WORK // (k * d))
        limit = budget if settings.relocate else math.inf
        totals = source.totals(
            Question(self.geometry, self.centers, self.radii, limit, self.relocated)
        )
        guard = settings.relocate and settings.loss.robust
        self.centers = descend(self.geometry, self.centers, totals, settings.step_size, guard)
        self.relocated = NO_INDICES

        shares, schedule = np.empty(k + 1), self.schedule
        reason, unusual = schedule.surprise(totals, 4 * _SAMPLE_ROWS, shares)
        reviewed = schedule.review_due(self.n_rows, self.n_steps, totals.n_rows)
        if not (reason or reviewed or self.n_steps - schedule.searched_steps >= schedule.wait):
            return
        if (unusual or (reason and shares[k] * k > FADED)) and settings.relocate:
            self._greet(source, n_new, totals, shares[:k])
        if reviewed or (reason and not settings.relocate):
            self._review(source)
            reason = reason or schedule.radii_changed(self.radii.radius)
        steps_each = min(self._search_size(), totals.n_rows) / (n_new + budget)
        due = reason or self.n_steps - schedule.searched_steps >= schedule.wait
        if due and schedule.affords(self.n_steps, steps_each):
            changed = (settings.relocate or seeding) and self._search(
                source, steps_each, reason or not schedule.calm
            )
            self.schedule = self.schedule.after_search(
                self.n_steps, shares, self.radii.radius, reason, changed
            )
        if settings.relocate:
            self.identities = self.identities.tracked(
                self.geometry, self.centers, self.radii.caps, self.n_rows, settings.window_size,
                calm=schedule.calm,
            )  # fmt: skip

    def step(self, source: Source) -> float:
        """Take the paper's step and nothing else; return the longest move, in cluster radii."""
        if not self.started:
            return 0.0
        geometry, before = self.geometry, self.centers
        totals = source.totals(Question(geometry, before, self.radii))
        self.centers = descend(geometry, before, totals, self.settings.step_size, guard=False)
        self.relocated = NO_INDICES
        return float(geometry.between(self.centers, before).max()) / self.radii.radius

    def set_radii(self, radii: Radii) -> None:
        """Adopt radii, and with them the loss's automatic parameter."""
        self.radii = radii
        self.geometry = self.geometry.adapted(self.settings.loss.adapt(radii.radius))

    def _review(self, source: Source) -> None:
        points, p = self._sample(source, _SAMPLE_ROWS)
        if len(p):
            labels, r, _ = self.geometry.nearest(self.centers, points, math.inf)
            radii = measure(self.geometry, self.centers, points, labels, r)
            self.set_radii(carry_over(radii, self.radii, labels))
        self.schedule = self.schedule.after_review(self.n_rows, self.n_steps)

    def _greet(self, source: Source, n_new: int, totals: Totals, weight: Vector) -> None:
        """Relocate centers to clusters that have just begun."""
        n_rows = totals.n_rows
        size = min(max(n_new, _SAMPLE_ROWS // 2), n_rows // 2)
        if not size or self.n_rows - self.schedule.greeted_rows < size // 2:
            return
        self.schedule = self.schedule._replace(greeted_rows=self.n_rows)
        cut = 1 - size / n_rows
        old, new = (source.sample(size, self.n_steps, part) for part in ((0.0, cut), (cut, 1.0)))
        if len(old.weights) and len(new.weights):
            total = old.weights.sum() + new.weights.sum()
            newest = Appraisal(
                self.geometry,
                self.centers,
                self.geometry.embed(new.rows),
                new.weights / total,
                self.radii,
            )
            older = self.geometry.embed(old.rows), old.weights / total
            self._relocate(arrivals.relocate(newest, *older, weight, self._rng()))

    def _search(self, source: Source, steps_each: float, turbulent: bool) -> bool:
        """Relocate centers for as long as that pays and is paid for; return whether any was."""
        points, p = self._sample(source, self._search_size())
        if not len(p):
            return False
        rng, before = self._rng(), self.centers
        while True:
            sample = Appraisal(self.geometry, self.centers, points, p)
            self.schedule = self.schedule.after_round(self.n_steps, steps_each)
            found = relocate(
                sample,
                rng,
                self.identities.standing(self.n_rows, self.settings.window_size, turbulent),
            )
            self._relocate(found)
            if found is None or not self.schedule.affords(self.n_steps, steps_each):
                break
        self.set_radii(sample.radii)
        return self.centers is not before

    def _relocate(self, found: Relocation | None) -> None:
        if found is not None:
            self.centers = found.centers
            self.relocated = np.append(self.relocated, found.disturbed)
            if self.settings.relocate:
                self.identities = self.identities.renewed(
                    found.moved, self.n_rows, self.settings.window_size
                )

    def _rescale_due(self, source: Source) -> bool:
        """Units are checked as the window doubles or is renewed, and when a feature wakes up."""
        wait = self.settings.window_size * (4 if self.schedule.calm else 1)
        if self.n_rows - self.scaled_at >= min(self.scaled_at, wait):
            return True
        if not self.unscaled.any():
            return False
        rows = dense(source.sample(_SAMPLE_ROWS, self.n_steps).rows)
        return len(rows) > 0 and awake(np.asarray(rows[:, self.unscaled], float))

    def _rescale(self, source: Source) -> bool:
        """Bring the units up to date; return whether any changed."""
        rows, geometry = dense(source.sample(2 * _SAMPLE_ROWS, self.n_steps).rows), self.geometry
        settled, self.scaled_at = self.scaled_at >= self.settings.window_size, self.n_rows
        if not len(rows):
            return False
        factors, self.unscaled = rescale(rows, geometry.factors, self.unscaled, settled)
        if np.array_equal(factors, geometry.factors):
            return False
        self.geometry = geometry.relaid(factors, geometry.layout + 1)
        self.identities = self.identities._replace(anchors=self.centers[:, :0])
        self.centers = self.geometry.embed(self.centers / geometry.factors).matrix()
        return True

    def _reshape(self, source: Source) -> None:
        """Bring a learned matrix up to date. Until labels are established, centers may go too."""
        points, p = self._sample(source, metric.SAMPLE_ROWS)
        self.scaled_at, seeded = self.n_rows, not (self.started or self.given)
        if not len(p):
            return
        geometry, centers = metric.learn(self.geometry, self.centers, points, p)
        if seeded or (self.settings.relocate and self.n_rows <= self.settings.window_size):
            geometry, found = metric.restart(geometry, centers, points, p, self._rng())
            if seeded:
                self.centers = centers if found is None else found.centers
            else:
                self._relocate(found)
        self.geometry = geometry

    def _sample(self, source: Source, size: int) -> tuple[Points, Vector]:
        rows, weights = source.sample(size, self.n_steps)
        return self.geometry.embed(rows), weights / (weights.sum() or 1.0)

    def _search_size(self) -> int:
        return max(
            min(max(_REASSIGNING_WORK // self.centers.size, 2 * _SAMPLE_ROWS), 4 * _SAMPLE_ROWS),
            _SEARCH_ROWS_EACH * len(self.centers),
        )

    def _rng(self) -> Random:
        """Randomness is a function of the seed and the step, so there is no state to save."""
        return Random(self.n_steps << 64 | self.settings.seed)
