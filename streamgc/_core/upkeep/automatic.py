"""The upkeep of a model that chooses its number of clusters: it adds and removes centers."""

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS, LEAST_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import regrouping
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.regrouping import Regrouping
from streamgc._core.search.seeding import seed
from streamgc._core.search.valleys import NONE
from streamgc._core.upkeep.common import Step, Upkeep
from streamgc.arrays import Mask, Vector

# A second look at mostly the same rows would show little, so a survey waits for this share of new.
_NEW_SHARE = 1 / 3


def has_faded(share: float | Vector, n_rows: int) -> bool | Mask:
    """Whether a cluster has next to none of the rows that count."""
    return share * n_rows < LEAST_ROWS / 2


class AutomaticUpkeep(Upkeep):
    """Lets clusters be born, split, merge and end."""

    def _seed(self, points: Points, p: Vector) -> None:
        engine, granularity, rng = self._engine, self._settings.granularity, self._engine.random()
        engine.schedule = engine.schedule._replace(searched_rows=engine.n_rows)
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
            # A reason stands until the next survey, and is no news till then.
            self._review_if_due(step._replace(reason=False), then, n_rows)
            return
        count, restless = engine.history.n_events, self._is_restless()
        step = step._replace(shares=self._survey(step.shares))
        count, steps_each = engine.history.n_events - count, self._steps_each(step)
        # Where clusters overlap, nearly every survey changes one or two. That earns no discount.
        fruitful = 4 * count > len(engine.centers)
        engine.schedule = engine.schedule.after_round(engine.n_steps, steps_each, fruitful)
        self._note_search(step, changed=count > 0)
        if restless and count:
            engine.schedule = engine.schedule._replace(wait=then.longer_wait(engine.n_steps))
        if count and not engine.drifting:
            self.review()  # new centers have new radii, but no course yet
        else:
            self._review_if_due(step, then, n_rows, due=count > 0)

    def add_arrivals(self, n_new: int, shares: Vector) -> bool:
        """Add centers for clusters that have just begun; return whether there were any."""
        samples, rng = self._new_and_old(n_new), self._engine.random()
        grown = samples and regrouping.greet(*samples[:2], rng, self._settings.granularity)
        if grown is None or len(self._engine.centers) >= self._settings.n_clusters:
            return False
        self._engine.regroup(grown, shares)
        return True

    def _survey_due(self, step: Step) -> bool:
        engine, schedule = self._engine, self._engine.schedule
        window_size = self._settings.window_size
        if engine.n_rows - schedule.searched_rows < _NEW_SHARE * engine.n_counted:
            return False
        if schedule.search_due(engine.n_steps) or schedule.survey_due(engine.n_rows, window_size):
            return True
        reviewing = schedule.review_due(engine.n_rows, engine.n_steps, engine.n_counted, step.cheap)
        return not self._is_restless() and (step.reason or (reviewing and self._have_moved()))

    def _is_restless(self) -> bool:
        """Whether the last change was a survey's, past two windows, with no unusual rows since.

        It shifts centers and shares by itself. Where clusters overlap there are many ways to cut
        them, and each survey would give the reason for the next, for ever.
        """
        engine, at = self._engine, self._engine.schedule.searched_rows
        return (
            at > max(2 * self._settings.window_size, engine.schedule.greeted_rows)
            and not engine.drifting
            and engine.history.latest_at == at
        )

    def _is_settled(self) -> bool:
        """Whether four windows have gone by with no birth and no end, and nothing drifts."""
        engine = self._engine
        steady = engine.n_rows - engine.history.turnover_at
        return steady > 4 * self._settings.window_size and not engine.drifting

    def _survey(self, shares: Vector) -> Vector:
        """Regroup a sample of the window; return the `shares` of the clusters after that."""
        engine = self._engine
        points, p = engine.sample(self._source, 2 * self._search_size())
        if not len(p):
            return shares
        sample = Appraisal(engine.geometry, engine.centers, points, p)
        engine.set_radii(sample.radii)
        granularity, settled = self._settings.granularity, self._is_settled()
        found = regrouping.survey(sample, engine.random(), granularity, settled=settled)
        if found.differs:
            shares = engine.regroup(found, shares)
        if not engine.drifting:
            engine.anchor()
        return shares

    def _end_faded(self, shares: Vector) -> Vector:
        """End the clusters that have faded, unless that is all of them."""
        engine = self._engine
        faded = has_faded(shares[:-1], engine.n_counted)
        if not 0 < np.count_nonzero(faded) < len(engine.centers):
            return shares
        alive, none = np.flatnonzero(np.logical_not(faded)), np.full(len(engine.centers), NONE)
        return engine.regroup(
            Regrouping(engine.centers[alive], alive, none[alive], none, shares[alive]), shares
        )
