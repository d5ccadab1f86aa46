"""What is done to an engine between steps, when its schedule says so."""

import math
from typing import TYPE_CHECKING

import numpy as np

from streamgc._core import drift
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS, carry_over, measure
from streamgc._core.rows import Points
from streamgc._core.search import arrivals, regrouping, transfers
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.ends import FADED
from streamgc._core.search.regrouping import Regrouping
from streamgc._core.search.relocation import relocate
from streamgc._core.search.seeding import seed
from streamgc._core.search.valleys import NONE
from streamgc._core.window.window import Source
from streamgc.arrays import Vector

if TYPE_CHECKING:
    from streamgc._core.engine import Engine

# Rows sampled to measure the radii: a MAD is then good to about 5%. Other samples are multiples.
SAMPLE_ROWS = 512
# Rows sampled for a search, for each center, if that is more than twice the above.
_SEARCH_ROWS_EACH = 12


class Upkeep:
    """Measures, searches and looks for drift, on an engine's draft and its window."""

    def __init__(self, engine: "Engine", source: Source) -> None:
        self._engine, self._source, self._settings = engine, source, engine.settings
        self._rng = engine.random()

    def seed(self) -> bool:
        """Choose first centers unless they are given; return whether there were rows."""
        engine, settings = self._engine, self._settings
        points, p = engine.sample(self._source, self._search_size())
        if not len(p):
            return False
        if not engine.given:
            k = (
                max(min(len(p) // ENOUGH_ROWS, 32), 1)
                if settings.automatic
                else len(engine.centers)
            )
            centers = seed(engine.geometry, points, p, k, self._rng)
            if settings.automatic:
                sample = Appraisal(engine.geometry, centers, points, p)
                engine.begin_with(
                    regrouping.survey(sample, self._rng, settings.granularity, fresh=True)
                )
            else:
                engine.centers = centers
        elif settings.automatic:  # or the first step would draw given centers to other clusters
            sample = Appraisal(engine.geometry, engine.centers, points, p)
            found = regrouping.survey(sample, self._rng, settings.granularity)
            engine.regroup(found, np.zeros(len(engine.centers) + 1))
        return True

    def after_step(
        self, n_new: int, shares: Vector, reason: bool, unusual: bool, seeding: bool
    ) -> None:
        """Do what is due. There may be a `reason` to search, or `unusual` new rows."""
        engine, settings, schedule = self._engine, self._settings, self._engine.schedule
        k, n_rows = len(shares) - 1, engine.n_counted
        reviewing = schedule.review_due(engine.n_rows, engine.n_steps, n_rows)
        # Where rows are narrow, a look at a sample costs little beside the step itself.
        cheap = engine.budget(n_new) >= SAMPLE_ROWS
        due = reason or engine.n_steps - schedule.searched_steps >= schedule.wait
        if settings.automatic:
            due = due or schedule.survey_due(engine.n_rows, settings.window_size)
            due = due or (reviewing and self._have_moved())
            shares = self._end_faded(shares)
        elif settings.relocate:
            self._transfer(n_new)
        before = engine.centers
        if (
            settings.relocate
            and not settings.automatic
            and (unusual or (reason and shares[-1] * k > FADED))
        ):
            self._relocate_to_arrivals(n_new, shares)
        steps_each = min(self._search_size(), engine.n_counted) / (n_new + engine.budget(n_new))
        if due and schedule.affords(engine.n_steps, steps_each):
            changed = False
            if settings.automatic:
                changed, shares = self._survey(steps_each, shares)
            elif settings.relocate or seeding:
                changed = self._relocate(steps_each, reason or not schedule.calm, shares)
            engine.schedule = engine.schedule.after_search(
                engine.n_rows, engine.n_steps, shares, reason, changed
            )
        if reviewing or (
            reason
            and (not settings.relocate or (cheap and schedule.is_stale(engine.n_rows, n_rows)))
        ):
            # Clusters that come one after another look like one that moves, till they have centers.
            quiet = settings.automatic or engine.drifting or engine.centers is before
            self.review(cheap and (reason or not schedule.calm), shares if quiet else None)
        if not (settings.automatic or engine.drifting) and settings.relocate:
            engine.track_identities(schedule.calm, shares)

    def review(self, thorough: bool = False, shares: Vector | None = None) -> None:
        """Measure the radii. Given the clusters' `shares`, look for drift too."""
        engine = self._engine
        engine.schedule = engine.schedule.after_review(engine.n_rows, engine.n_steps)
        points, p = engine.sample(self._source, SAMPLE_ROWS)
        if not len(p):
            return
        labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        radii = measure(engine.geometry, engine.centers, points, labels, r)
        engine.set_radii(carry_over(radii, engine.radii, labels))
        if shares is None or not self._settings.tracks_drift:
            return
        if engine.drifting:
            self._adjust_horizon(shares)
            return
        if engine.schedule.calm and not (thorough or self._have_moved()):
            return
        span, k, best = engine.n_counted, len(engine.centers), math.inf
        while True:
            best = min(
                best,
                drift.look_back(
                    engine.geometry, engine.centers, points, labels, r, radii.caps, span
                ),
            )
            span //= 4
            if not thorough or span < 3 * drift.STRETCHES * k:
                break
            points, p = engine.sample(
                self._source, max(SAMPLE_ROWS // 2, 6 * drift.STRETCHES * k), span
            )
            if not len(p):
                break
            labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        if best < math.inf:
            engine.look_back(best)

    def _adjust_horizon(self, shares: Vector) -> None:
        engine, identities = self._engine, self._engine.identities
        rows, elapsed = engine.horizon.rows, engine.n_rows - identities.anchored_at
        if not identities.anchors.size:
            engine.look_back(rows)
        elif elapsed >= rows:
            moves = engine.geometry.between(engine.centers, identities.anchors)
            engine.look_back(drift.adjusted(rows, elapsed, moves, shares[:-1], engine.radii))

    def add_arrivals(self, n_new: int, shares: Vector) -> bool:
        """Add centers for clusters that have just begun; return whether there were any."""
        samples = self._new_and_old(n_new)
        grown = samples and regrouping.greet(*samples[:2], self._rng, self._settings.granularity)
        if grown is None or len(self._engine.centers) >= self._settings.n_clusters:
            return False
        self._engine.regroup(grown, shares)
        return True

    def _new_and_old(self, n_new: int) -> tuple[Appraisal, Points, Vector] | None:
        """Return the newest rows, and as many older ones with weights, unless it is too soon."""
        engine, source, n_rows = self._engine, self._source, self._engine.n_counted
        size = min(max(n_new, SAMPLE_ROWS // 2), n_rows // 2)
        if not size or engine.n_rows - engine.schedule.greeted_rows < size // 2:
            return None
        engine.schedule = engine.schedule._replace(greeted_rows=engine.n_rows)
        old = source.sample(size, engine.n_steps, engine.part(n_rows, size))
        new = source.sample(size, engine.n_steps, engine.part(size))
        if not (len(old.weights) and len(new.weights)):
            return None
        geometry, total = engine.geometry, old.weights.sum() + new.weights.sum()
        newest = Appraisal(
            geometry, engine.centers, geometry.embed(new.rows), new.weights / total, engine.radii
        )
        return newest, geometry.embed(old.rows), old.weights / total

    def _transfer(self, n_new: int) -> None:
        """While centers have fewer rows than features, free rows each time that those double."""
        engine, n = self._engine, self._engine.n_rows
        young = n <= min(4 * SAMPLE_ROWS, engine.n_counted, engine.centers.size)
        if not (young and engine.geometry.radial and n.bit_length() > (n - n_new).bit_length()):
            return
        points, p = engine.sample(self._source, n)
        if len(p) and not len(engine.geometry.gaps(points)):
            sample = Appraisal(engine.geometry, engine.centers, points, p, engine.radii)
            if (centers := transfers.transferred(sample)) is not None:
                engine.centers, engine.relocated = centers, np.arange(len(centers))

    def _relocate_to_arrivals(self, n_new: int, shares: Vector) -> None:
        if (samples := self._new_and_old(n_new)) is None:
            return
        newest = samples[0]
        found = arrivals.find(*samples, self._rng)
        served = arrivals.relocate(newest, found, shares[:-1])
        n_served = 0 if served is None else np.count_nonzero(served.moved)
        misfit = 2 * np.count_nonzero(newest.first > newest.radii.radius) > len(newest.p)
        waiting = self._settings.tracks_drift and (misfit or found.n_apart > n_served)
        if waiting and (weight := self._let_go_of_silent(shares[:-1])) is not None:
            served = arrivals.relocate(newest, found, weight)
        self._engine.relocate(served, shares)

    def _let_go_of_silent(self, weight: Vector) -> Vector | None:
        """If some clusters have had no rows for a while, forget earlier rows; return weights."""
        engine = self._engine
        # Until the window has filled, rows may merely be sorted.
        if engine.n_counted <= SAMPLE_ROWS or engine.n_rows <= self._settings.window_size:
            return None
        points, p = engine.sample(self._source, SAMPLE_ROWS, SAMPLE_ROWS)
        labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        own = r <= engine.radii.caps[labels] * (engine.radii.radius / engine.radii.cap)
        silent = np.bincount(labels[own], p[own], len(weight)) < FADED / 3 * weight
        silent &= weight * len(p) >= ENOUGH_ROWS
        # What has taken their place must have lasted as long, and had its chance of a spare center.
        earlier = ~own[: len(own) // 2]
        if not silent.any() or earlier.mean() < weight[silent].min() / 2:
            return None
        engine.horizon = engine.horizon._replace(since=engine.n_rows - SAMPLE_ROWS)
        return np.where(silent, 0.0, weight)

    def _relocate(self, steps_each: float, turbulent: bool, shares: Vector) -> bool:
        """Relocate centers for as long as that pays and is paid for; return whether any was."""
        engine = self._engine
        points, p = engine.sample(self._source, self._search_size())
        if not len(p):
            return False
        before = engine.centers
        # Beside a large step a round costs nothing, and two relocations may undo each other.
        for _ in range(2 * len(before).bit_length()):
            sample = Appraisal(engine.geometry, engine.centers, points, p)
            engine.schedule = engine.schedule.after_round(engine.n_steps, steps_each)
            standing = engine.identities.standing(
                engine.n_rows, self._settings.window_size, turbulent
            )
            found = relocate(sample, self._rng, standing)
            engine.relocate(found, shares)
            if found is None or not engine.schedule.affords(engine.n_steps, steps_each):
                break
        engine.set_radii(sample.radii)
        return engine.centers is not before

    def _survey(self, steps_each: float, shares: Vector) -> tuple[bool, Vector]:
        engine = self._engine
        points, p = engine.sample(self._source, 2 * self._search_size())
        if not len(p):
            return False, shares
        sample = Appraisal(engine.geometry, engine.centers, points, p)
        engine.schedule = engine.schedule.after_round(engine.n_steps, steps_each)
        engine.set_radii(sample.radii)
        found, count = (
            regrouping.survey(sample, self._rng, self._settings.granularity),
            engine.history.n_events,
        )
        if found.differs:
            shares = engine.regroup(found, shares)
            self.review()
        if not engine.drifting:
            engine.anchor()
        return engine.history.n_events > count, shares

    def _have_moved(self) -> bool:
        """Whether clusters have moved or swollen since their centers were anchored."""
        engine, then = self._engine, self._engine.identities
        if engine.drifting or not then.anchors.size:
            return engine.drifting
        moves = engine.geometry.between(engine.centers, then.anchors)
        swollen = 4 * engine.radii.caps > 5 * then.caps
        return bool((swollen | (2 * moves > engine.radii.typical)).any())

    def _end_faded(self, shares: Vector) -> Vector:
        """End the clusters that have next to no rows left, unless that is all of them."""
        engine = self._engine
        alive = np.flatnonzero(shares[:-1] * engine.n_counted >= LEAST_ROWS / 2)
        if not 0 < len(alive) < len(engine.centers):
            return shares
        none = np.full(len(engine.centers), NONE)
        return engine.regroup(
            Regrouping(engine.centers[alive], alive, none[alive], none, shares[alive]), shares
        )

    def _search_size(self) -> int:
        """Where rows are narrow, it is large enough for a 1% cluster to stand out."""
        engine = self._engine
        affordable = min(max(engine.budget(0), 2 * SAMPLE_ROWS), 4 * SAMPLE_ROWS)
        return max(affordable, _SEARCH_ROWS_EACH * len(engine.centers))
