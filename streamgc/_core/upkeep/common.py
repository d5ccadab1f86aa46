"""The upkeep that any model needs: its radii, and how far back it looks."""

import math
from abc import ABC, abstractmethod
from enum import IntEnum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamgc._core import drift
from streamgc._core.radii import carry_over, measure
from streamgc._core.rows import Points
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.schedule import Schedule
from streamgc._core.window.window import Source
from streamgc.arrays import Indices, Vector

if TYPE_CHECKING:
    from streamgc._core.engine import Engine

# Rows sampled to measure the radii: a MAD is then good to about 5%. Other samples are multiples.
SAMPLE_ROWS = 512
# Rows sampled for a search, for each center, if that is more than twice the above.
_SEARCH_ROWS_EACH = 12

Assigned = tuple[Points, Indices, Vector]
"""Some points, each one's nearest center, and the distance to it."""


class Look(IntEnum):
    """How hard to look for drift. Fast drift shows only among the newest rows."""

    BRIEF = 0  # at the rows that count, as a whole
    ROUTINE = 1  # at ever newer ones too, unless the whole is at rest
    THOROUGH = 2  # at those even so
    CLOSE = 3  # at larger samples of more spans, since lagging rows are seldom a false alarm


class Step(NamedTuple):
    """What a step has seen. There may be a `reason` to search, or `unusual` new rows."""

    n_new: int
    shares: Vector  # (k + 1,) each cluster's weight, then the outliers'
    reason: bool
    unusual: bool
    budget: int  # old rows that it could reassign
    lagging: bool  # whether new rows lie so loosely that drift may have begun, or quickened

    @property
    def cheap(self) -> bool:
        """Whether a look at a sample costs little beside it, as where rows are narrow."""
        return self.budget >= SAMPLE_ROWS

    def look(self, alarmed: bool, usual: Look = Look.BRIEF) -> Look:
        """Return how hard to look for drift after it."""
        return Look.CLOSE if self.lagging else Look.THOROUGH if alarmed and self.cheap else usual


class Upkeep(ABC):
    """Measures, searches and looks for drift, on an engine's draft and its window."""

    def __init__(self, engine: "Engine", source: Source) -> None:
        self._engine, self._source, self._settings = engine, source, engine.settings

    def seed(self) -> bool:
        """Choose first centers unless they are given; return whether there were rows."""
        points, p = self._engine.sample(self._source, self._search_size())
        if len(p):
            self._seed(points, p)
        return len(p) > 0

    @abstractmethod
    def _seed(self, points: Points, p: Vector) -> None: ...

    @abstractmethod
    def after_step(self, step: Step) -> None:
        """Do what is due."""

    def review(self, shares: Vector | None = None, look: Look = Look.BRIEF) -> None:
        """Measure the radii. Given the clusters' `shares`, look for drift too."""
        engine, lagging = self._engine, look is Look.CLOSE
        sample, now = self._assigned(SAMPLE_ROWS), (engine.n_rows, engine.n_steps)
        if sample is None:
            engine.schedule = engine.schedule.after_review(*now, 1.0, lagging)
            return
        radii, (_, labels, r) = measure(engine.geometry, engine.centers, *sample), sample
        engine.set_radii(carry_over(radii, engine.radii, labels))
        loose = np.count_nonzero(r > radii.core) / len(r)
        engine.schedule = engine.schedule.after_review(*now, loose, lagging)
        if shares is None or not self._settings.tracks_drift:
            return
        if drifting := engine.drifting:
            self._adjust_horizon(shares)
        if lagging or (not drifting and (look > Look.BRIEF or self._have_moved())):
            self._look_for_drift(sample, radii.caps, shares, look)

    def _assigned(self, size: int, back: int | None = None) -> Assigned | None:
        """Draw a sample as `Engine.sample` does, and assign it, unless it is empty."""
        engine = self._engine
        points, p = engine.sample(self._source, size, back)
        if not len(p):
            return None
        labels, r, _ = engine.geometry.nearest(engine.centers, points, math.inf)
        return points, labels, r

    def _look_for_drift(
        self, sample: Assigned | None, caps: Vector, shares: Vector, look: Look
    ) -> None:
        """Start from a `sample` of the rows that count, and shorten the horizon if they drift."""
        engine, close = self._engine, look is Look.CLOSE
        span, k, best = engine.n_counted, len(engine.centers), math.inf
        held = shares[:-1] if self._may_be_sorted() else None
        size = 2 * SAMPLE_ROWS if close else SAMPLE_ROWS // 2
        while sample is not None:
            whole = span == engine.n_counted
            if trail := drift.trace(engine.geometry, engine.centers, *sample, caps, held):
                if look is Look.ROUTINE and whole and trail.rests:
                    return
                # Shorter spans are more chances of a false alarm, and theirs would do more harm.
                best = min(best, trail.look_back(engine.geometry, span, 3 if whole else 4, close))
            span //= 2 if close else 4
            if look is Look.BRIEF or span < 3 * drift.STRETCHES * k:
                break
            sample = self._assigned(max(size, 6 * drift.STRETCHES * k), span)
        if best < math.inf:
            engine.look_back(best)

    def _review_if_due(
        self, step: Step, then: Schedule, n_rows: int, quiet: bool = True, due: bool = False
    ) -> None:
        """Go by the schedule and the number of rows that counted `then`, before any search."""
        engine, cheap = self._engine, step.cheap
        prompt = not self._settings.relocate or (cheap and then.is_stale(engine.n_rows, n_rows))
        if (
            due
            or step.lagging
            or then.review_due(engine.n_rows, engine.n_steps, n_rows, cheap)
            or (step.reason and prompt)
        ):
            usual = Look.ROUTINE if cheap and not then.calm else Look.BRIEF
            self.review(step.shares if quiet else None, step.look(step.reason, usual))

    def _adjust_horizon(self, shares: Vector) -> None:
        engine, identities = self._engine, self._engine.identities
        rows, elapsed = engine.horizon.rows, engine.n_rows - identities.anchored_at
        if not identities.anchors.size:
            engine.look_back(rows)
        elif elapsed >= rows:
            moves = engine.geometry.between(engine.centers, identities.anchors)
            if wanted := drift.adjusted(rows, elapsed, moves, shares[:-1], engine.radii):
                engine.look_back(wanted)
            if engine.horizon.rows >= 2 * rows:  # a search will soon have more to go by
                engine.schedule = engine.schedule._replace(wait=1)

    def _may_be_sorted(self) -> bool:
        """Until the window has filled, a cluster that gets no more rows may still be wanted."""
        return self._engine.n_rows <= self._settings.window_size

    def _have_moved(self) -> bool:
        """Whether clusters have moved or swollen since their centers were anchored."""
        engine, then = self._engine, self._engine.identities
        if engine.drifting or not then.anchors.size:
            return engine.drifting
        moves = engine.geometry.between(engine.centers, then.anchors)
        swollen = 4 * engine.radii.caps > 5 * then.caps
        return bool((swollen | (2 * moves > engine.radii.typical)).any())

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

    def _steps_each(self, step: Step) -> float:
        """Return how many steps may assign as many rows as a round of search looks at."""
        engine = self._engine
        return min(self._search_size(), engine.n_counted) / (step.n_new + step.budget)

    def _note_search(self, step: Step, changed: bool) -> None:
        engine = self._engine
        engine.schedule = engine.schedule.after_search(
            engine.n_rows, engine.n_steps, step.shares, step.reason, changed
        )

    def _search_size(self) -> int:
        """Where rows are narrow, it is large enough for a 1% cluster to stand out.

        Among thousands of features a cluster saves little of its rows' cost, so more are needed.
        """
        k, d = self._engine.centers.shape
        affordable = min(max(self._engine.budget(0), 2 * SAMPLE_ROWS), 4 * SAMPLE_ROWS)
        return max(affordable, _SEARCH_ROWS_EACH * k, min(d, 8 * SAMPLE_ROWS))
