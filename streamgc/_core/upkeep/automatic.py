"""The upkeep of a model that chooses its number of clusters: it adds and removes centers."""

import numpy as np

from streamgc._core import drift
from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import births, regrouping
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.baseline import Baseline
from streamgc._core.search.fading import has_faded
from streamgc._core.search.holding import readings
from streamgc._core.search.matching import Regrouping
from streamgc._core.search.seeding import seed
from streamgc._core.search.valleys import NONE
from streamgc._core.upkeep.common import SAMPLE_ROWS, Look, Step, Upkeep
from streamgc.arrays import Mask, Vector

# A second look at mostly the same rows would show little, so a survey waits for this share of new.
_NEW_SHARE = 1 / 3
# Early surveys are most of a short pass. So in the first two windows, once clusters have this many
# rows each and the last survey changed few, it waits for this share. Later, it would delay changes.
_AMPLE_ROWS = 96
_AMPLE_NEW_SHARE = 0.6
# While clusters drift, a horizon has enough rows to place them, but too few to count them. They
# are counted over this many horizons,
_HORIZONS = 4
# or over fewer, if rows would then lie this many times as far from their centers,
_SMEAR = 1.3
# and once in this many rows. A cluster must be missing from as many to end.
_DRIFTING_WAIT = 256
# A small new cluster may raise no alarm, so a settled stream is checked once in this many windows.
_CHECK_WINDOWS = 2


class AutomaticUpkeep(Upkeep):
    """Lets clusters be born, split, merge and end."""

    def _seed(self, points: Points, p: Vector) -> None:
        engine, granularity, rng = self._engine, self._settings.granularity, self._engine.random()
        engine.schedule = engine.schedule._replace(searched_rows=engine.n_rows)
        points, p = readings(points, p)
        if engine.given:  # or the first step would draw given centers to other clusters
            sample = Appraisal(engine.geometry, engine.centers, points, p)
            found = regrouping.survey(sample, rng, granularity)
            engine.regroup(found, np.zeros(len(engine.centers) + 1))
            return
        centers = seed(engine.geometry, points, p, max(min(len(p) // ENOUGH_ROWS, 32), 1), rng)
        sample = Appraisal(engine.geometry, centers, points, p)
        engine.begin_with(regrouping.survey(sample, rng, granularity, fresh=True))

    def after_step(self, step: Step) -> None:
        engine, then, n_rows = self._engine, self._engine.schedule, self._engine.n_counted
        step = step._replace(shares=self._end_faded(step.shares))
        if not (self._survey_due(step) and then.affords(engine.n_steps, self._steps_each(step))):
            # A reason stands until the next survey. Till then only unusual rows are news.
            self._review_if_due(step._replace(reason=step.unusual and step.cheap), then, n_rows)
            return
        count, restless = engine.history.n_events, self._is_restless()
        step = step._replace(shares=self._survey(step))
        count, steps_each = engine.history.n_events - count, self._steps_each(step)
        self._note_search(step, changed=count > 0)
        fruitful = self._was_fruitful()
        engine.schedule = engine.schedule.after_round(engine.n_steps, steps_each, fruitful)
        if count and (restless or (engine.history.recut and self._is_restless())):
            engine.schedule = engine.schedule._replace(wait=then.longer_wait(engine.n_steps))
        if not count or engine.drifting:
            self._review_if_due(step, then, n_rows, due=count > 0)
        elif fruitful or engine.radii.has_wide or engine.history.born_at == engine.n_rows:
            self.review()  # new centers may have new radii, but no course yet

    def add_arrivals(self, n_new: int, shares: Vector, arrived: Vector) -> bool:
        """Add centers for clusters that have just begun, unless they prove to be old ones adrift.

        Returns whether there were either.
        """
        engine, granularity = self._engine, self._settings.granularity
        # Where rows are wide, new clusters seldom crowd anything, and any alarm is worth a look.
        cheap = engine.budget(n_new) >= SAMPLE_ROWS
        if cheap and not engine.schedule.are_many(arrived, self._rates(shares, n_new)):
            return False
        samples, rng = self._new_and_old(n_new), engine.random()
        grown = samples and regrouping.greet(*samples[:2], rng, granularity, self._is_settled())
        if grown is None or len(engine.centers) >= self._settings.n_clusters:
            return False
        suspect = cheap and not self._may_be_sorted()
        if not (suspect and self._finds_drift(shares, Look.THOROUGH)):
            engine.regroup(grown, shares)
        return True

    def _rates(self, shares: Vector, n_new: int) -> Vector:
        """Return each cluster's share of the rows since its birth, or of all that count."""
        engine = self._engine
        ages = np.clip(engine.n_rows + n_new - engine.identities.probation, 1, engine.n_counted)
        return np.asarray(shares[:-1] * engine.n_counted / ages)

    def _survey_due(self, step: Step) -> bool:
        engine, schedule = self._engine, self._engine.schedule
        window_size, n_new = self._settings.window_size, engine.n_rows - schedule.searched_rows
        if n_new < self._rows_to_wait():
            return False
        if schedule.search_due(engine.n_steps) or schedule.survey_due(engine.n_rows, window_size):
            return True
        if not engine.baseline.exists and self._is_settled():
            return True  # a last look, before it is left alone
        if engine.baseline.exists and n_new >= _CHECK_WINDOWS * window_size:
            return True
        reviewing = schedule.review_due(engine.n_rows, engine.n_steps, engine.n_counted, step.cheap)
        return not self._is_restless() and (step.reason or (reviewing and self._have_moved()))

    def _rows_to_wait(self) -> float:
        engine, k = self._engine, len(self._engine.centers)
        if engine.drifting:
            return max(_NEW_SHARE * engine.n_counted, _DRIFTING_WAIT)
        early = engine.n_rows <= 2 * self._settings.window_size
        ample = early and engine.n_counted >= _AMPLE_ROWS * k and not self._was_fruitful()
        return (_AMPLE_NEW_SHARE if ample else _NEW_SHARE) * engine.n_counted

    def _was_fruitful(self) -> bool:
        """Where clusters overlap, nearly every survey changes one or two. That does not count."""
        engine = self._engine
        return 4 * engine.history.count_at(engine.schedule.searched_rows) > len(engine.centers)

    def _is_restless(self) -> bool:
        """Whether the last change was a survey's, with no unusual rows since.

        It shifts centers and shares by itself. Where clusters overlap there are many ways to cut
        them, and each survey would give the reason for the next, for ever. Early changes may yet
        be progress: any in the first window, and in the second all but a new cut of the same rows.
        """
        engine, size = self._engine, self._settings.window_size
        at = engine.schedule.searched_rows
        return (
            at > max(size, engine.schedule.greeted_rows)
            and not engine.drifting
            and engine.history.latest_at == at
            and (at > 2 * size or engine.history.recut)
        )

    def _is_quiet(self) -> bool:
        """Whether four windows have gone by with no birth."""
        return self._engine.n_rows - self._engine.history.born_at > 4 * self._settings.window_size

    def _is_settled(self) -> bool:
        """Whether the stream has been quiet, and no birth since has come with a change in it."""
        return (self._engine.baseline.exists or self._is_quiet()) and not self._engine.drifting

    def _survey(self, step: Step) -> Vector:
        """Regroup a sample of the window; return the shares of the clusters after that."""
        engine, shares = self._engine, step.shares
        sample = self._appraise(engine.n_counted)
        if sample is None:
            return shares
        engine.set_radii(sample.radii)
        if engine.drifting:
            engine.baseline = Baseline.none(engine.centers.shape[1])
            found = self._group_drifting(sample)
            return engine.regroup(found, shares) if found and found.differs else shares
        steady = engine.baseline.fits(sample)
        if not (steady or self._is_quiet()):
            engine.baseline = Baseline.none(engine.centers.shape[1])
        settled = self._is_settled()
        found = self._group_steady(sample) if steady else self._group(sample, cautious=settled)
        if found is None:
            if not (self._have_moved() and self._finds_drift(shares, step.look(step.unusual))):
                engine.anchor()
            return shares
        suspect = (found.differs and step.cheap) or self._have_moved()
        # Sorted rows look adrift too, until each new cluster has a center.
        suspect &= found.merges or not self._may_be_sorted()
        if suspect and self._finds_drift(shares, step.look(step.unusual)):
            return shares
        # A change that has yet to split or merge anything may go on, so it must not be forgotten.
        if settled and (found.differs or not engine.baseline.exists):
            engine.baseline = Baseline.of(sample)
        if found.differs:
            shares = engine.regroup(found, shares)
        engine.anchor()
        return shares

    def _finds_drift(self, shares: Vector, look: Look) -> bool:
        """Look for drift that has yet to be noticed. To regroup or anchor would hide it."""
        engine = self._engine
        if engine.drifting or not self._settings.tracks_drift:
            return False
        self._look_for_drift(self._assigned(SAMPLE_ROWS), engine.radii.caps, shares, look)
        return engine.drifting

    def _appraise(self, back: int) -> Appraisal | None:
        engine = self._engine
        points, p = readings(*engine.sample(self._source, 2 * self._search_size(), back))
        return Appraisal(engine.geometry, engine.centers, points, p) if len(p) else None

    def _group(self, sample: Appraisal, cautious: bool) -> Regrouping:
        rng, granularity = self._engine.random(), self._settings.granularity
        return regrouping.survey(sample, rng, granularity, cautious=cautious)

    def _group_steady(self, sample: Appraisal) -> Regrouping | None:
        """Group rows that fit the baseline only if outliers have hidden a new cluster from it."""
        if not births.outliers_gather(sample, self._engine.random()):
            return None
        found = self._group(sample, cautious=True)
        return found if found.has_births else None

    def _group_drifting(self, latest: Appraisal) -> Regrouping | None:
        """Group more rows than the `latest`, unless the two disagree on whether clusters merge."""
        engine, back = self._engine, self._counting_rows()
        # Drift brings survey after survey, each a chance of a false cut. Only if it is fast do they
        # have too few rows to ask more of.
        slow = 2 * engine.horizon.rows > 3 * drift.shortest(len(engine.centers))
        while back > engine.n_counted:
            longer = self._appraise(back)
            if longer and longer.radii.typical <= _SMEAR * latest.radii.typical:
                found = self._group(longer, slow)
                # One cluster's old rows may fill the valley before the next.
                return None if found.merges and not self._group(latest, slow).merges else found
            back //= 2
        return self._group(latest, slow)

    def _counting_rows(self) -> int:
        """Return how many rows drifting clusters are counted by. Long horizons have enough."""
        engine = self._engine
        return min(_HORIZONS * engine.horizon.rows, engine.n_rows, 2 * SAMPLE_ROWS)

    def _long_absent(self) -> bool | Mask:
        """Return the clusters that have next to no rows before the horizon either.

        A short horizon often lacks a small cluster by chance.
        """
        engine, back = self._engine, max(self._counting_rows(), _DRIFTING_WAIT)
        if back <= engine.n_counted or not (sample := self._assigned(back, back)):
            return True
        _, labels, r = sample
        inliers = labels[r <= engine.radii.caps[labels]]
        return np.bincount(inliers, minlength=len(engine.centers)) < LEAST_ROWS

    def _end_faded(self, shares: Vector) -> Vector:
        """End the clusters that have faded, unless that is all of them."""
        engine, size = self._engine, self._settings.window_size
        if engine.sightings.stand(shares[:-1], engine.n_counted):
            return shares
        faded = has_faded(shares[:-1], engine.n_counted)
        engine.sightings = engine.sightings.after(shares[:-1], faded, engine.n_rows, size)
        if not np.count_nonzero(faded):
            return shares
        if engine.drifting:
            faded &= self._long_absent()
        elif len(engine.centers) < self._settings.n_clusters:  # or it is in a birth's way
            faded &= engine.sightings.overdue(engine.n_rows, size)
        if not 0 < np.count_nonzero(faded) < len(engine.centers):
            return shares
        alive, none = np.flatnonzero(np.logical_not(faded)), np.full(len(engine.centers), NONE)
        return engine.regroup(
            Regrouping(engine.centers[alive], alive, none[alive], none, shares[alive]), shares
        )
