"""The upkeep of a model whose number of clusters is given: it relocates centers."""

import math

import numpy as np

from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import Points
from streamgc._core.search import arrivals, transfers
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.births import MOVES
from streamgc._core.search.ends import FADED
from streamgc._core.search.relocation import relocate
from streamgc._core.search.seeding import seed
from streamgc._core.upkeep.common import SAMPLE_ROWS, Step, Upkeep
from streamgc.arrays import Vector


class FixedUpkeep(Upkeep):
    """Moves centers that do little to clusters that have none."""

    def _seed(self, points: Points, p: Vector) -> None:
        engine = self._engine
        if not engine.given:
            engine.centers = seed(engine.geometry, points, p, len(engine.centers), engine.random())

    def after_step(self, step: Step) -> None:
        engine, free = self._engine, self._settings.relocate
        n_new, shares, reason, unusual = step[:4]
        then, n_rows, k = engine.schedule, engine.n_counted, len(engine.centers)
        if free:
            self._transfer(n_new)
        before = engine.centers
        if free and (unusual or (reason and shares[-1] * k > FADED)):
            self._relocate_to_arrivals(n_new, shares)
        # Where a search is dear, it waits for a step in which no arrival has been served.
        due = (reason or then.search_due(engine.n_steps)) and (
            step.cheap or engine.centers is before
        )
        # Sorted rows bring clusters faster than steps pay for searches, but only for one window.
        sorting = unusual and step.cheap and self._may_be_sorted()
        steps_each = self._steps_each(step)
        if due and (sorting or then.affords(engine.n_steps, steps_each)):
            # Until there are enough rows for each center, seeding goes on even without `relocate`.
            if free or (not engine.given and engine.n_rows - n_new < ENOUGH_ROWS * k):
                self._relocate(steps_each, reason or not then.calm, shares, sorting)
            self._note_search(step, changed=engine.centers is not before)
        # Clusters that come one after another look like one that moves, till they have centers.
        self._review_if_due(step, then, n_rows, quiet=engine.drifting or engine.centers is before)
        if free and not engine.drifting and (engine.schedule is not then or reason):
            engine.track_identities(then.calm, shares)

    def _transfer(self, n_new: int) -> None:
        """While centers have few rows, and fewer than features, free them each time they double."""
        engine, n = self._engine, self._engine.n_rows
        k, d = engine.centers.shape
        young = n <= min(2 * SAMPLE_ROWS, engine.n_counted, k * min(d, 4 * ENOUGH_ROWS))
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
        found = arrivals.find(*samples, self._engine.random())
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
        if engine.n_counted <= SAMPLE_ROWS or self._may_be_sorted():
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

    def _relocate(self, steps_each: float, turbulent: bool, shares: Vector, sorting: bool) -> None:
        """Relocate centers for as long as that pays and is paid for."""
        engine = self._engine
        points, p = engine.sample(self._source, self._search_size())
        if not len(p):
            return
        rng = engine.random()
        # Beside a large step a round costs nothing, and two relocations may undo each other.
        for _ in range(2 * len(engine.centers).bit_length()):
            sample = Appraisal(engine.geometry, engine.centers, points, p)
            standing = engine.identities.standing(
                engine.n_rows, self._settings.window_size, turbulent
            )
            found = relocate(sample, rng, standing)
            engine.relocate(found, shares)
            engine.schedule = engine.schedule.after_round(engine.n_steps, steps_each, bool(found))
            if found is None or not engine.schedule.affords(engine.n_steps, steps_each):
                break
        # Sorted rows may end with the cluster that has just come, and no step would follow.
        for _ in range(MOVES if sorting and len(engine.relocated) else 0):
            engine.centers = Appraisal(engine.geometry, engine.centers, points, p).settled()
        engine.set_radii(sample.radii)
