"""The centers, and every change to them. `upkeep` decides on changes, and they are made here."""

import math
from collections.abc import Callable

import numpy as np

from streamgc._core import history, metric
from streamgc._core.chance import Chance
from streamgc._core.clusters import NEVER, Anchors, Clusters
from streamgc._core.descent import descend
from streamgc._core.drafts import Draftable
from streamgc._core.drift import HORIZON_STEPS, Horizon
from streamgc._core.geometry import Geometry
from streamgc._core.history import History
from streamgc._core.kernels.cells import normalise
from streamgc._core.radii import WIDER, Radii
from streamgc._core.rows import NO_INDICES, NO_VALUES, Points, widen
from streamgc._core.schedule import Schedule
from streamgc._core.scoring.scorer import Scorer
from streamgc._core.search.baseline import Baseline
from streamgc._core.search.matching import NONE
from streamgc._core.search.relocation import Relocation
from streamgc._core.search.survey import Regrouping
from streamgc._core.settings import Settings
from streamgc._core.window.tracking import Request, Totals
from streamgc._core.window.window import ALL_ROWS, Sample, Source
from streamgc.arrays import Indices, Mask, Matrix, Vector

# A step may reassign this many old rows for each new one, or as many as take this many
# multiply-adds.
_OLD_ROWS_EACH = 0.4
_REASSIGNING_WORK = 2**19


class Engine(Draftable):
    """All that a model knows, but for its rows. Those are reached only through a `Source`.

    Attributes
    ----------
    centers, clusters
        Every prototype, and the clusters that they make up.
    shares
        Each prototype's share of the weight at the last step, and then the outliers'.
    given, started
        Whether the first centers were given, and whether a row with weight has been seen.
    relocated
        The centers that have moved other than by a step, since the last one.
    anchors, baseline
        Where centers lately were, and how rows lay at the last survey; None if there is no telling.
    scorer
        What rows are scored against, once there is a first step.
    interval
        Rows between steps: `batch_size`, or fewer while clusters drift.
    scaling, unscaled, fixed
        Whether features are scaled. If so, those that have had no spread to go by, and the factor
        of each whose unit is not to be measured, or 0.
    """

    history: History
    anchors: Anchors | None
    baseline: Baseline | None
    scorer: Scorer | None

    def __init__(self, settings: Settings, init: Matrix | None = None) -> None:
        k, d = (1 if settings.automatic else settings.n_clusters, 0) if init is None else init.shape
        self.settings = settings
        self.given = init is not None
        factors = np.ones(d) if settings.scale else NO_VALUES
        self.geometry = Geometry(settings.loss, False, factors)
        self.centers: Matrix = np.zeros((k, 0)) if init is None else self.geometry.project(init)
        if d and self.geometry.learns:
            self.geometry = metric.widened(self.geometry, d)
        self.clusters = Clusters.numbered(np.arange(k))
        self.radii = Radii(1.0, 1.0, np.ones(k))
        self.scaling = settings.scale
        self.fixed: Vector = np.zeros(len(factors))
        self.unscaled: Mask = np.ones(len(factors), bool)
        self.shares: Vector = np.zeros(k + 1)
        self.schedule = Schedule(self.shares)
        self.n_rows = self.n_steps = self.scaled_at = 0
        self.set_horizon(Horizon(settings.window_size))
        self.unseed()

    @property
    def can_score(self) -> bool:
        """Whether there are over two rows a center. With fewer, every distance is near 0."""
        return self.scorer is not None and self.n_rows > 2 * len(self.centers)

    @property
    def n_counted(self) -> int:
        """How many of the window's rows steps go by."""
        return self.n_rows - self.horizon.first(self.n_rows)

    @property
    def drifting(self) -> bool:
        """Whether clusters move too fast for the whole window."""
        return self.horizon.rows < self.settings.window_size

    @property
    def filling(self) -> bool:
        """Until the window is full, rows may be sorted, and a silent cluster is still wanted."""
        return self.n_rows <= self.settings.window_size

    def cluster_centers(self) -> Matrix:
        """Return each cluster's prototype, or the weighted middle of several."""
        owners = self.clusters.owners
        if self.clusters.are_round:
            return self.centers
        firsts = self.centers[np.diff(owners, prepend=-1) > 0]
        shared = np.flatnonzero(np.bincount(owners)[owners] > 1)
        weights = np.maximum(self.shares[:-1], 1 / NEVER)
        middles = self.geometry.recenter(
            firsts, Points(self.centers), weights, owners[shared], shared
        )
        return np.where((np.bincount(owners) > 1)[:, None], middles, firsts)

    def unseed(self) -> None:
        """Have the next step choose first centers, unless they were given."""
        self.started = False
        self.scorer = None
        self.relocated = NO_INDICES
        self.restart_labels()
        if self.settings.automatic and not self.given:
            self.history = self.history._replace(next_label=0)

    def restart_labels(self) -> None:
        """Number the clusters from 0, with no past."""
        self.clusters = Clusters.numbered(self.clusters.owners)
        self.history = History.new(len(self.clusters.labels), self.centers.shape[1])
        self.anchors = self.baseline = None

    def grow(self, d: int) -> None:
        """Give the centers `d` features; a new one is 0."""
        geometry = self.geometry
        added = d - self.centers.shape[1]
        if added <= 0:
            return
        if added == d and geometry.euclidean and not self.scaling:  # there is nothing to keep
            self.centers = np.zeros((len(self.centers), d))
            self.history = self.history._replace(ended_centers=self.centers[:0])
            return
        factors = geometry.factors
        knees = geometry.knees
        layout = geometry.layout
        if self.scaling:
            factors = np.append(factors, np.ones(added))
            knees = np.append(knees, np.zeros(added))
            self.fixed = np.append(self.fixed, np.zeros(added))
            self.unscaled = np.append(self.unscaled, np.ones(added, bool))
        if geometry.euclidean or (geometry.spherical and added < d):
            self.map_centers(lambda centers: widen(centers, d))  # no distance changes
        else:
            self.map_centers(lambda centers: geometry.project(widen(centers, d)), isometric=False)
            layout += 1
        self.geometry = geometry.relaid(factors, knees, layout)
        if geometry.learns:
            self.geometry = metric.widened(self.geometry, d)
            self.scaled_at = 0

    def narrow(self, columns: Indices) -> None:
        """Keep only some features; the centers are 0 in the others."""
        self.map_centers(lambda centers: centers.take(columns, axis=1))

    def leave_out(self, columns: Indices) -> None:
        """Keep only some features, whatever the centers have in the others."""
        old = self.geometry
        self.map_centers(lambda centers: old.project(centers.take(columns, 1)), isometric=False)
        own = columns if self.scaling else NO_INDICES
        self.unscaled = self.unscaled[own]
        self.fixed = self.fixed[own]
        self.geometry = old.relaid(old.factors[own], old.knees[own], old.layout + 1)
        if old.learns:
            self.geometry = metric.under(
                self.geometry, metric.learned(old)[np.ix_(columns, columns)]
            )
        self.scaled_at = 0

    def accept_gaps(self) -> None:
        """Be ready for rows with gaps. That has a cost, so it waits for the first."""
        if not self.geometry.impute:
            self.geometry = self.geometry.imputing()

    def choose_units(self, knees: Vector | None, fixed: Vector) -> None:
        """Scale from the next step on, with logarithms where `knees` are above 0; or do not."""
        old = self.geometry
        if knees is not None and self.scaling and np.array_equal(knees > 0, old.knees > 0):
            self.hold_factors(fixed)
        elif knees is not None or self.scaling:
            self.scaling = knees is not None
            d = len(fixed) * self.scaling
            self.fixed = fixed[:d]
            self.unscaled = np.ones(d, bool)
            self.set_units(np.ones(d), NO_VALUES if knees is None else knees)
            self.scaled_at = 0

    def hold_factors(self, fixed: Vector) -> None:
        """With scaling, give some features these factors from the next step on."""
        if self.scaling and not np.array_equal(fixed, self.fixed):
            self.fixed = fixed
            self.scaled_at = 0

    def set_units(self, factors: Vector, knees: Vector) -> None:
        """Adopt units. Centers stay where they are in the input's."""
        old = self.geometry
        new = self.geometry = old.relaid(factors, knees, old.layout + 1)
        self.map_centers(lambda centers: new.embed(old.restored(centers)).matrix(), isometric=False)

    def map_centers(self, change: Callable[[Matrix], Matrix], isometric: bool = True) -> None:
        """Give all centers, past ones too, new coordinates."""
        self.centers = change(self.centers)
        ended = self.history.ended_centers
        ended = change(ended) if len(ended) else np.empty((0, self.centers.shape[1]))
        self.history = self.history._replace(ended_centers=ended)
        if self.scorer is not None:
            self.scorer = self.scorer._replace(normal=self.scorer.normal.mapped(change))
        if not isometric:
            self.anchors = self.baseline = None
        if self.anchors is not None:
            self.anchors = self.anchors._replace(centers=change(self.anchors.centers))
        if self.baseline is not None:
            self.baseline = self.baseline._replace(centers=change(self.baseline.centers))

    def request(self, budget: float = math.inf, since: int = 0) -> Request:
        """Return what to ask the window; by default, for the paper's step."""
        return Request(self.geometry, self.centers, self.radii, budget, self.relocated, since)

    def totals(self, source: Source, n_new: int) -> Totals:
        """Sum the gradient of the rows that count, after `n_new` have come."""
        budget = max(math.ceil(_OLD_ROWS_EACH * n_new), _REASSIGNING_WORK // self.centers.size)
        since = self.horizon.first(self.n_rows)
        since = since if since > self.n_rows - self.settings.window_size else 0
        return source.totals(self.request(budget if self.settings.relocate else math.inf, since))

    def descend(self, totals: Totals, guard: bool) -> None:
        """Take a step. With `guard`, a center with many outliers leaves them out."""
        self.centers = descend(self.geometry, self.centers, totals, self.settings.step_size, guard)
        self.relocated = NO_INDICES

    def step(self, source: Source, guard: bool = False) -> float:
        """Take the paper's step and nothing else; return the longest move, in cluster radii."""
        if not self.started:
            return 0.0
        before = self.centers
        self.descend(source.totals(self.request()), guard)
        return float(self.geometry.between(self.centers, before).max()) / self.radii.radius

    def set_radii(self, radii: Radii) -> None:
        """Adopt radii, and with them the loss's automatic parameter."""
        # To differ in a category or two does not make a row an outlier, however tight its numbers.
        if self.scaling and (step := self.fixed.max(initial=0.0)) and radii.radius < step:
            cap = max(radii.cap, WIDER * step)
            radii = Radii(step, cap, np.maximum(radii.caps, cap))
        self.radii = radii
        self.geometry = self.geometry.adapted(self.settings.loss.adapt(radii.radius))

    def set_horizon(self, horizon: Horizon) -> None:
        """Adopt a horizon. While clusters drift, steps come several times in it."""
        self.horizon = horizon
        self.interval = self.settings.batch_size
        if self.drifting:
            self.interval = min(self.interval, max(horizon.rows // HORIZON_STEPS, 1))

    def look_back(self, rows: float) -> None:
        """Go by about this many rows from now on, and note where the centers are."""
        k = len(self.clusters.labels)
        self.set_horizon(self.horizon.of(rows, self.n_rows, k, self.settings.window_size))
        self.anchor()

    def anchor(self) -> None:
        """Note where the centers are."""
        self.anchors = Anchors(self.centers, self.radii.caps, self.n_rows)

    def relocate(self, found: Relocation | None) -> None:
        """With k given, move some centers."""
        if found is not None:
            self.centers = found.centers
            self.relocated = np.append(self.relocated, found.disturbed)
            self.renew(found.moved & self.settings.relocate)

    def renew(self, moved: Mask) -> None:
        """Start a new generation for the centers that have `moved` to another cluster."""
        self.clusters = self.clusters._replace(generations=self.clusters.generations + moved)
        self.history = self.history.noted(
            (history.RELOCATION, c, NONE, self.n_rows, round(self.shares[c] * self.n_counted))
            for c in np.flatnonzero(moved).tolist()
        )
        if self.anchors is not None:
            places = np.where(moved[:, None], self.centers, self.anchors.centers)
            self.anchors = self.anchors._replace(centers=places)

    def unchanged(self) -> Regrouping:
        """Return the present clusters, to make a change from."""
        return Regrouping.unchanged(
            self.centers, self.clusters.owners, self.shares[:-1], self.radii.caps
        )

    def regroup(self, found: Regrouping) -> None:
        """With no k given, adopt other prototypes, and note what became of each cluster."""
        found = found.at_most(self.settings.n_clusters)
        old = self.clusters
        born = found.origins == NONE
        labels = old.labels[found.origins]
        patience = old.patience[found.origins]
        newcomers = born[found.owners]
        past, labels[born], absences = self.history.labels_for(
            self.geometry,
            found.centers[newcomers],
            found.owners[newcomers],
            self.radii.radius,
            self.n_rows,
        )
        # A cluster that has come back once may do so again.
        patience[born] = 2 * absences
        self.history = self._events(past, found, labels)

        order = np.argsort(labels)
        owners = np.argsort(order)[found.owners]
        places = np.argsort(owners, kind="stable")
        generations = np.where(born, 0, old.generations[found.origins])
        missing_since = np.full(len(old.labels) + 1, NEVER)
        missing_since[:-1] = np.maximum.reduceat(
            old.missing_since, old.owners.searchsorted(range(len(old.labels)))
        )
        self.clusters = Clusters(
            labels[order], generations[order], patience[order], owners[places],
            missing_since[found.origins[found.owners[places]]],
        )  # fmt: skip
        self.centers = found.centers[places]
        self.radii = self.radii._replace(caps=found.caps[places])
        self.shares = np.append(found.shares[places], max(1 - found.shares.sum(), 0.0))
        self.schedule = self.schedule._replace(shares=self.shares)
        self.geometry = self.geometry.adapted(self.geometry.loss, self.geometry.layout + 1)
        self.relocated = NO_INDICES
        self.anchor()

    def _events(self, past: History, found: Regrouping, labels: Indices) -> History:
        """Note ends and merges, and then births and splits. `labels` are the new clusters'."""
        old = self.clusters
        continued = np.bincount(found.origins + 1, minlength=len(old.labels) + 1)[1:]
        gone = np.flatnonzero((continued == 0) & (self.started or self.given))
        born = np.flatnonzero(found.origins == NONE)
        old_rows = np.rint(np.bincount(old.owners, self.shares[:-1]) * self.n_counted)
        new_rows = np.rint(np.bincount(found.owners, found.shares) * self.n_counted)
        heirs = np.append(labels, NONE)[found.heirs]
        parents = np.append(old.labels, NONE)[found.parents]
        past = past.noted(
            [
                (
                    history.END if heirs[c] == NONE else history.MERGE,
                    old.labels[c],
                    heirs[c],
                    self.n_rows,
                    old_rows[c],
                )
                for c in gone
            ]
            + [
                (
                    history.BIRTH if parents[c] == NONE else history.SPLIT,
                    labels[c],
                    parents[c],
                    self.n_rows,
                    new_rows[c],
                )
                for c in born
            ]
        )
        ended = gone[heirs[gone] == NONE]
        centers = self.centers[old.owners.searchsorted(ended)]
        return past.remembering(old.labels[ended], centers, self.n_rows, self.settings.n_clusters)

    def rows(self, source: Source, size: int, back: int | None = None, until: int = 0) -> Sample:
        """Draw about `size` of the rows that count, or of the last `back` but the last `until`."""
        back = back or self.n_counted
        n = min(self.n_rows, self.settings.window_size)
        part = ALL_ROWS if back >= n and not until else (max(1 - back / n, 0.0), 1 - until / n)
        return source.sample(size, self.n_steps, part)

    def points(self, sample: Sample) -> tuple[Points, Vector]:
        """Return a sample as points, with weights that sum to 1."""
        p = np.empty(len(sample.weights))
        normalise(sample.weights, p)
        return self.geometry.embed(sample.rows), p

    def chance(self) -> Chance:
        """Return this step's random numbers. They go by the seed, so there is no state to save."""
        return Chance(self.settings.seed, self.n_steps)
