"""The centers, and every change to them. Rows are reached only through a `Source`."""

import math
from collections.abc import Callable
from random import Random

import numpy as np

from streamgc._core import metric, units
from streamgc._core.descent import descend
from streamgc._core.drafts import Draftable
from streamgc._core.drift import Horizon
from streamgc._core.geometry import Geometry
from streamgc._core.radii import Radii
from streamgc._core.rows import NO_INDICES, NO_VALUES, Points, widen
from streamgc._core.search import history
from streamgc._core.search.baseline import Baseline
from streamgc._core.search.fading import Sightings, has_faded
from streamgc._core.search.history import History
from streamgc._core.search.labels import Identities
from streamgc._core.search.matching import Regrouping
from streamgc._core.search.relocation import Relocation
from streamgc._core.search.schedule import Schedule
from streamgc._core.search.valleys import NONE
from streamgc._core.settings import Settings
from streamgc._core.upkeep.automatic import AutomaticUpkeep
from streamgc._core.upkeep.common import SAMPLE_ROWS, Step, Upkeep
from streamgc._core.upkeep.fixed import FixedUpkeep
from streamgc._core.window.tracking import Question, Totals
from streamgc._core.window.window import WHOLE, Part, Source
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A step may reassign this many old rows for each new one, or as many as take this many
# multiply-adds.
_OLD_ROWS_EACH = 0.4
_REASSIGNING_WORK = 2**19


class Engine(Draftable):
    """Steps, rescales, relocates, adds and removes the centers of one model.

    Centers are in the order of their labels.

    Attributes
    ----------
    given, started
        Whether the first centers were given, and whether a row with weight has been seen.
    relocated
        The centers that have moved other than by a step, since the last one.
    baseline, sightings
        How a settled stream's rows lay, and when each cluster was last seen, if the model chooses
        its number of clusters.
    interval
        Rows between steps: `batch_size`, or fewer while clusters drift.
    unscaled
        With `scale`, the features that have had no spread to go by.
    """

    history: History

    def __init__(self, settings: Settings, init: Matrix | None = None) -> None:
        k, d = (1 if settings.automatic else settings.n_clusters, 0) if init is None else init.shape
        self.settings, self.given = settings, init is not None
        factors = np.ones(d) if settings.scale else NO_VALUES
        self.geometry = Geometry(settings.loss, settings.impute, factors)
        self.centers: Matrix = np.zeros((k, 0)) if init is None else self.geometry.project(init)
        if d and self.geometry.learns:
            self.geometry = metric.widened(self.geometry, d)
        self.radii = Radii(1.0, 1.0, np.ones(k))
        self.unscaled: Mask = np.ones(len(factors), bool)
        self.schedule = Schedule(np.zeros(k + 1))
        self.n_rows = self.n_steps = self.scaled_at = 0
        self.set_horizon(Horizon(settings.window_size))
        self.unseed()

    @property
    def can_score(self) -> bool:
        """Whether there are over two rows a center. With fewer, every distance is near 0."""
        return self.started and self.n_rows > 2 * len(self.centers)

    @property
    def n_counted(self) -> int:
        """How many of the window's rows steps go by."""
        return self.n_rows - self.horizon.first(self.n_rows)

    @property
    def drifting(self) -> bool:
        """Whether clusters move too fast for the whole window."""
        return self.horizon.rows < self.settings.window_size

    def unseed(self) -> None:
        """Have the next step choose first centers, unless they were given."""
        self.started, self.relocated = False, NO_INDICES
        self.restart_labels()
        if self.settings.automatic and not self.given:
            self.history = self.history._replace(next_label=0)

    def restart_labels(self) -> None:
        """Number the centers from 0, with no past."""
        (k, d), geometry = self.centers.shape, self.geometry
        self.geometry = geometry.adapted(geometry.loss, geometry.layout + 1)  # sums go by labels
        self.identities, self.history = (
            Identities.new(k, 0 if self.settings.automatic else self.settings.window_size),
            History.new(k, d),
        )
        self.baseline, self.sightings = Baseline.none(d), Sightings.new(k)

    def grow(self, d: int) -> None:
        """Give the centers `d` features; a new one is 0."""
        added, geometry = d - self.centers.shape[1], self.geometry
        if added <= 0:
            return
        factors, layout = geometry.factors, geometry.layout
        if self.settings.scale:
            factors = np.append(factors, np.ones(added))
            self.unscaled = np.append(self.unscaled, np.ones(added, bool))
        if geometry.euclidean or (geometry.spherical and added < d):
            self.map_centers(lambda centers: widen(centers, d))  # no distance changes
        else:
            self.map_centers(lambda centers: geometry.project(widen(centers, d)), anchored=False)
            layout += 1
        self.geometry = geometry.relaid(factors, layout)
        if geometry.learns:
            self.geometry, self.scaled_at = metric.widened(self.geometry, d), 0

    def narrow(self, columns: Indices) -> None:
        """Keep only some features; the centers are 0 in the others."""
        self.map_centers(lambda centers: centers.take(columns, axis=1))

    def upkeep(self, source: Source) -> Upkeep:
        """Return what looks after this engine."""
        return (AutomaticUpkeep if self.settings.automatic else FixedUpkeep)(self, source)

    def start(self, source: Source) -> None:
        """Take units, first centers and their radii from the window, if any row has weight."""
        self.seed(source)
        if self.started:
            self.upkeep(source).review()

    def seed(self, source: Source) -> None:
        """Do as `start` does, but leave the radii to a review."""
        if self.settings.scale:
            units.update_factors(self, source)
        if self.upkeep(source).seed():
            if self.geometry.learns:
                units.update_matrix(self, source)
            self.started = True

    def advance(self, source: Source, n_new: int) -> None:
        """Take the step that follows `n_new` new rows, and then do any upkeep that is due."""
        settings = self.settings
        self.n_rows += n_new
        self.n_steps += 1
        if not self.started:
            self.start(source)
            if not self.started:
                return
        elif (settings.scale or self.geometry.learns) and units.due(self, source):
            rescaled = settings.scale and units.update_factors(self, source)
            if self.geometry.learns:
                units.update_matrix(self, source)
            if rescaled or self.geometry.learns:
                self.upkeep(source).review()
        budget = self.budget(n_new)
        totals = self._totals(source, budget)
        shares, reason, unusual, loose = self.schedule.surprise(totals, 4 * SAMPLE_ROWS)
        # A new cluster gets its own center before its rows can draw another's away.
        if (
            settings.automatic
            and unusual
            and AutomaticUpkeep(self, source).add_arrivals(n_new, shares, totals.arrived)
        ):
            totals = self._totals(source, budget)
            shares = self.schedule.surprise(totals, 4 * SAMPLE_ROWS)[0]
        guard, schedule = settings.relocate and settings.loss.robust, self.schedule
        self.centers = descend(self.geometry, self.centers, totals, settings.step_size, guard)
        self.relocated = NO_INDICES
        # New clusters lie loosely too, and a close look might take them for drift.
        lagging = loose and not unusual and self._may_lag(budget)
        if (
            reason
            or lagging
            or (
                settings.automatic
                and (not schedule.calm or has_faded(min(shares[:-1].tolist()), self.n_counted))
            )
            or schedule.search_due(self.n_steps)
            or schedule.review_due(self.n_rows, self.n_steps, totals.n_rows, budget >= SAMPLE_ROWS)
        ):
            self.upkeep(source).after_step(Step(n_new, shares, reason, unusual, budget, lagging))

    def step(self, source: Source, guard: bool = False) -> float:
        """Take the paper's step and nothing else; return the longest move, in cluster radii."""
        if not self.started:
            return 0.0
        geometry, before = self.geometry, self.centers
        totals = source.totals(self.question())
        self.centers = descend(geometry, before, totals, self.settings.step_size, guard)
        self.relocated = NO_INDICES
        return float(geometry.between(self.centers, before).max()) / self.radii.radius

    def set_radii(self, radii: Radii) -> None:
        """Adopt radii, and with them the loss's automatic parameter."""
        self.radii = radii
        self.geometry = self.geometry.adapted(self.settings.loss.adapt(radii.radius))

    def set_horizon(self, horizon: Horizon) -> None:
        """Adopt a horizon. While clusters drift, steps come four times in it."""
        self.horizon, self.interval = horizon, self.settings.batch_size
        if self.drifting:
            self.interval = min(self.interval, max(horizon.rows // 4, 1))

    def look_back(self, rows: float) -> None:
        """Go by about this many rows from now on, and note where the centers are."""
        self.set_horizon(
            self.horizon.of(rows, self.n_rows, len(self.centers), self.settings.window_size)
        )
        self.anchor()

    def anchor(self) -> None:
        """Note where the centers are."""
        self.identities = self.identities._replace(
            anchors=self.centers, caps=self.radii.caps, anchored_at=self.n_rows
        )

    def relocate(self, found: Relocation | None, shares: Vector) -> None:
        """End some clusters, of these `shares`, and give their labels to new ones."""
        if found is not None:
            order = self.identities.rightful(
                self.geometry, found.centers, found.moved, self.radii.radius
            )
            self.centers = found.centers[order]
            self.relocated = np.concatenate([self.relocated, found.disturbed, order[found.moved]])
            if self.settings.relocate:
                self._renew(found.moved, shares)

    def track_identities(self, calm: bool, shares: Vector) -> None:
        """Count it as a relocation if steps alone have carried a center off to another cluster."""
        self.identities, strayed = self.identities.tracked(
            self.geometry,
            self.centers,
            self.radii.caps,
            self.n_rows,
            self.settings.window_size,
            calm,
        )
        if strayed is not None:
            self._renew(strayed, shares)

    def begin_with(self, found: Regrouping) -> None:
        """Take the first clusters of a model that chooses their number."""
        shares = self.regroup(found, np.zeros(len(self.centers) + 1), first=True)
        shares[-1] = max(1 - shares.sum(), 0.0)  # or the first outliers would be a surprise
        self.schedule = self.schedule._replace(shares=shares)

    def regroup(self, found: Regrouping, shares: Vector, first: bool = False) -> Vector:
        """Add and remove clusters; all that is sized by k follows, as do the `shares` returned."""
        old, past, n = self.identities.labels, self.history, self.n_counted
        found = found.at_most(self.settings.n_clusters)
        born = np.flatnonzero(found.origins == NONE)
        continued = np.bincount(found.origins + 1, minlength=len(old) + 1)[1:]
        gone = NO_INDICES if first else np.flatnonzero(continued == 0)
        labels = old[found.origins]
        past, labels[born] = past.labels_for(self.geometry, found.centers[born], self.radii.radius)
        # Plain numbers, since NumPy's are slow one at a time.
        was, now, heirs, parents = (a.tolist() for a in (old, labels, found.heirs, found.parents))
        events = [
            (history.END, was[c], -1, share)
            if heirs[c] == NONE
            else (history.MERGE, was[c], now[heirs[c]], share)
            for c, share in zip(gone.tolist(), shares[gone].tolist(), strict=True)
        ] + [
            (history.BIRTH, now[c], -1, share)
            if parents[c] == NONE
            else (history.SPLIT, now[c], was[parents[c]], share)
            for c, share in zip(born.tolist(), found.shares[born].tolist(), strict=True)
        ]
        past = past.noted((kind, a, b, self.n_rows, round(w * n)) for kind, a, b, w in events)
        if len(ended := gone[found.heirs[gone] == NONE]):
            past = past.remembering(old[ended], self.centers[ended], self.settings.n_clusters)
        self.history = past

        order = np.argsort(labels)
        origins, new = found.origins[order], found.origins[order] == NONE
        losing = (origins[:, None] == found.parents[born]).any(axis=1)
        centers, self.relocated = found.centers[order], np.flatnonzero(new | losing)
        self.identities = self.identities.regrouped(
            origins, labels[order], self.n_rows, self.centers, centers
        )
        self.centers, self.sightings = centers, self.sightings.regrouped(origins)
        self.radii = self.radii._replace(
            caps=np.where(new, self.radii.cap, self.radii.caps[origins])
        )
        before = self.schedule.shares
        self.schedule = self.schedule._replace(
            shares=np.append(np.where(new, found.shares[order], before[origins]), before[-1])
        )
        return np.append(np.where(new, found.shares[order], shares[origins]), shares[-1])

    def budget(self, n_new: int) -> int:
        """Return how many old rows a step may reassign."""
        return max(math.ceil(_OLD_ROWS_EACH * n_new), _REASSIGNING_WORK // self.centers.size)

    def part(self, back: int, until: int = 0) -> Part:
        """Return the part of the window that has the last `back` rows, but for the last `until`."""
        n = min(self.n_rows, self.settings.window_size)
        return WHOLE if back >= n and not until else (max(1 - back / n, 0.0), 1 - until / n)

    def sample(self, source: Source, size: int, back: int | None = None) -> tuple[Points, Vector]:
        """Draw about `size` points from the rows that count, or the last few; weights sum to 1."""
        rows, weights = source.sample(size, self.n_steps, self.part(back or self.n_counted))
        return self.geometry.embed(rows), weights / (weights.sum() or 1.0)

    def random(self) -> Random:
        """Randomness is a function of the seed and the step, so there is no state to save."""
        return Random(self.n_steps << 64 | self.settings.seed)

    def question(
        self, budget: float = math.inf, relocated: Indices = NO_INDICES, since: int = 0
    ) -> Question:
        """Return what to ask the window; by default, for the paper's step."""
        labels = self.identities.labels
        return Question(self.geometry, self.centers, self.radii, labels, budget, relocated, since)

    def _totals(self, source: Source, budget: float) -> Totals:
        budget = budget if self.settings.relocate else math.inf
        since = self.horizon.first(self.n_rows)
        since = since if since > self.n_rows - self.settings.window_size else 0
        return source.totals(self.question(budget, self.relocated, since))

    def _may_lag(self, budget: int) -> bool:
        """Whether loose rows are worth a look for drift, in a step with this `budget`."""
        settings = self.settings
        return (
            settings.tracks_drift
            and self.n_rows > settings.window_size  # or they may be sorted
            and self.interval == settings.batch_size  # or looks are frequent anyway
            and (budget >= SAMPLE_ROWS or self.schedule.calm)
        )

    def _renew(self, moved: Mask, shares: Vector) -> None:
        self.identities = self.identities.renewed(moved, self.n_rows, self.settings.window_size)
        self.history = self.history.noted(
            (
                history.RELOCATION,
                self.identities.labels[c],
                -1,
                self.n_rows,
                round(shares[c] * self.n_counted),
            )
            for c in np.flatnonzero(moved)
        )

    def map_centers(self, change: Callable[[Matrix], Matrix], anchored: bool = True) -> None:
        """Give all centers, past ones too, new coordinates; unless `anchored`, new distances."""
        anchors, ended = self.identities.anchors, self.history.ended_centers
        self.centers = change(self.centers)
        anchors = change(anchors) if anchored and anchors.size else anchors[:, :0]
        self.identities = self.identities._replace(anchors=anchors)
        ended = change(ended) if len(ended) else np.empty((0, self.centers.shape[1]))
        self.history = self.history._replace(ended_centers=ended)
        if anchored and self.baseline.exists:
            self.baseline = self.baseline._replace(centers=change(self.baseline.centers))
        else:
            self.baseline = Baseline.none(self.centers.shape[1])
