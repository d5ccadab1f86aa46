"""The centers, and every decision about them. Rows are reached only through a `Source`."""

import numpy as np

from streamgc._core.checked import checked
from streamgc._core.fit import Fit
from streamgc._core.identity import Identities
from streamgc._core.kernels.compilation import kernel
from streamgc._core.relocation import find_swap
from streamgc._core.scaling import awake, rescale
from streamgc._core.schedule import Schedule
from streamgc._core.seeding import seed
from streamgc._core.settings import Settings
from streamgc._core.shard import Source
from streamgc._core.space import Space
from streamgc._core.spread import Spread, carry_over, measure
from streamgc._core.step import GradientSums, apply_sums
from streamgc._core.tracker import Totals
from streamgc._core.window import widen
from streamgc.arrays import Mask, Matrix, Vector

# Rows sampled to measure the spread: a MAD is then good to about 5%. Units take more.
_REVIEW_ROWS, _SCALING_ROWS = 512, 1024
# While all is calm, units are checked only once in this many windows.
_CALM_SCALING_WINDOWS = 4
# Rows sampled for a search, and for each center if that is more: a 1% cluster must stand out.
_SEARCH_ROWS = 2048
_SEARCH_ROWS_EACH = 32
# Until there are this many rows for each center, seeding goes on even with `relocate=False`.
_SEEDING_ROWS_EACH = 8
# With no more rows than this for each center, centers sit on rows and every distance is near 0.
_SCORING_ROWS_EACH = 2
# A center ignores its outliers once they are this share of its weight. At that share they shift
# a Huber center by at most δ/4; from one half on they would carry it off altogether.
_BESIEGED = 0.2


class Engine:
    """Seeds, steps, rescales and relocates the centers of one model.

    Attributes are replaced, never changed in place, so a shallow copy is a full backup.
    """

    def __init__(self, settings: Settings, init: Matrix | None = None) -> None:
        k = settings.n_clusters
        self.settings = settings
        self.given = init is not None
        d = 0 if init is None else init.shape[1]
        self.space = Space(settings.loss, np.ones(d), settings.impute)
        self.centers: Matrix = np.zeros((k, 0)) if init is None else self.space.project(init)
        self.started = False  # whether a row with weight has been seen
        self.spread = Spread(1.0, 1.0, np.ones(k))
        self.unscaled: Mask = np.ones(d, bool)  # features that have had no spread to go by
        self.identities = Identities.new(k, settings.window_size)
        self.schedule = Schedule(np.zeros(k + 1))
        self.n_rows = self.n_batches = self.scaled_at = 0

    @property
    def can_score(self) -> bool:
        """Whether there have been enough rows for their spread to mean something."""
        return self.started and self.n_rows > _SCORING_ROWS_EACH * len(self.centers)

    def grow(self, d: int) -> None:
        """Give the centers `d` features; a new one is 0."""
        added = d - self.centers.shape[1]
        if added > 0:
            space, factors = self.space, np.append(self.space.factors, np.ones(added))
            if space.euclidean:  # no distance changes, so all that is known of the window holds
                self.space = Space(space.loss, factors, space.impute, space.layout)
                self.identities = self.identities.widened(d)
            else:
                self._set_factors(factors)
            self.centers = self.space.project(widen(self.centers, d))
            self.unscaled = np.append(self.unscaled, np.ones(added, bool))

    def start(self, source: Source) -> None:
        """Take units, first centers and their spread from the window, if any row has weight."""
        if not len(source.sample(_REVIEW_ROWS, 0).rows):
            return
        if self.settings.scale:
            self._rescale(source)
        if not self.given:
            points, p = self._sample(source, self._search_size())
            order = self.space.column_order(points)
            centers = seed(
                self.space, points.take(order, axis=1), p, len(self.centers), self._rng()
            )
            self.centers = centers.take(np.argsort(order), axis=1)
        self._review(source)
        self.started = True

    def advance(self, source: Source, n_new: int) -> None:
        """Take the step that follows `n_new` new rows, and then do any upkeep that is due."""
        seeding = not self.given and self.n_rows < _SEEDING_ROWS_EACH * len(self.centers)
        self.n_rows += n_new
        self.n_batches += 1
        if not self.started:
            self.start(source)
            if not self.started:
                return
        elif self.settings.scale and self._rescale_due(source) and self._rescale(source):
            self._review(source)
        totals = source.totals(self.space, self.centers, self.spread)
        self._apply(totals, shield=self.settings.relocate and self.space.loss.robust)

        shares = np.empty(len(self.centers) + 1)
        schedule = self.schedule = self.schedule.after_step(n_new)
        reason = schedule.surprised(totals, n_new, shares)
        reviewed = reason or schedule.review_due(totals.n_rows)
        if reviewed:
            self._review(source)
            reason = reason or schedule.spread_changed(self.spread.radius)
        if reason or schedule.steps_since_search >= schedule.wait:
            turbulent = reason or not schedule.calm
            swapped = (self.settings.relocate or seeding) and self._relocate(source, turbulent)
            self.schedule = schedule.after_search(shares, self.spread.radius, reason, swapped)
        if reviewed and self.settings.relocate:
            self.identities = self.identities.tracked(
                self.space, self.centers, self.spread.caps, self.n_rows,
                self.settings.window_size, calm=schedule.calm,
            )  # fmt: skip

    def step(self, source: Source) -> float:
        """Take the paper's step and nothing else; return the longest move, in cluster radii."""
        if not self.started:
            return 0.0
        before = self.centers
        self._apply(source.totals(self.space, before, self.spread), shield=False)
        return float(self.space.between(self.centers, before).max()) / self.spread.radius

    def _apply(self, totals: Totals, shield: bool) -> None:
        space, step_size, (k, d) = self.space, self.settings.step_size, self.centers.shape
        besieged, out = _BESIEGED if shield else 1.0, np.empty((k, d))
        plain = space.plain and step_size is None
        if plain and _descend(totals.gradient, totals.weight, besieged, self.centers, space.L, out):
            self.centers = out
            return
        near, far = totals.weight[:k], totals.weight[k:]
        counted = far <= besieged * (near + far)
        gradient = totals.gradient[:k] + counted[:, None] * totals.gradient[k:]
        sums = GradientSums(gradient, near + counted * far)
        centers = apply_sums(space.loss, self.centers, sums, step_size)
        self.centers = checked(space.loss, "the step", centers, (k, d))

    def _review(self, source: Source) -> None:
        points, _ = self._sample(source, _REVIEW_ROWS)
        if len(points):
            labels, r, _ = self.space.nearest(self.centers, points)
            spread = measure(self.space, self.centers, points, labels, r)
            self.set_spread(carry_over(spread, self.spread, labels))
        self.schedule = self.schedule.after_review()

    def _relocate(self, source: Source, turbulent: bool) -> bool:
        """Swap centers for as long as it clearly pays; return whether any was."""
        points, p = self._sample(source, self._search_size())
        if not len(points):
            return False
        order, size = self.space.column_order(points), self.settings.window_size
        points, centers = points.take(order, axis=1), self.centers.take(order, axis=1)
        rng, swapped = self._rng(), False
        for _ in range(len(centers) + 1):
            fit = Fit(self.space, centers, points, p)
            swap = find_swap(fit, rng, self.identities.standing(self.n_rows, size, turbulent))
            if swap is None:
                break
            centers, swapped = swap.centers, True
            if self.settings.relocate and not swap.followed:
                moved = np.arange(len(centers)) == swap.label
                self.identities = self.identities.renewed(moved, self.n_rows, size)
        self.centers = centers.take(np.argsort(order), axis=1)
        self.set_spread(fit.spread)
        return swapped

    def _rescale_due(self, source: Source) -> bool:
        """Units are checked as the window doubles or is renewed, and when a feature wakes up."""
        wait = self.settings.window_size * (_CALM_SCALING_WINDOWS if self.schedule.calm else 1)
        if self.n_rows - self.scaled_at >= min(self.scaled_at, wait):
            return True
        if not self.unscaled.any():
            return False
        columns = source.sample(_REVIEW_ROWS, self.n_batches).rows[:, self.unscaled]
        return len(columns) > 0 and awake(columns)

    def _rescale(self, source: Source) -> bool:
        """Bring the units up to date; return whether any changed."""
        rows, before = source.sample(_SCALING_ROWS, self.n_batches).rows, self.space.factors
        settled, self.scaled_at = self.scaled_at >= self.settings.window_size, self.n_rows
        if not len(rows):
            return False
        factors, self.unscaled = rescale(rows, before, self.unscaled, settled)
        if np.array_equal(factors, before):
            return False
        self._set_factors(factors)
        self.centers = self.space.embed(self.centers / before)
        return True

    def _set_factors(self, factors: Vector) -> None:
        self.space = Space(self.space.loss, factors, self.space.impute, self.space.layout + 1)
        self.identities = self.identities.unanchored()

    def set_spread(self, spread: Spread) -> None:
        """Adopt a spread, and with it the loss's automatic parameter."""
        self.spread = spread
        self.space = self.space.adapted(self.settings.loss.adapt(spread.radius))

    def _sample(self, source: Source, size: int) -> tuple[Matrix, Vector]:
        rows, weights = source.sample(size, self.n_batches)
        return self.space.embed(rows), weights / (weights.sum() or 1.0)

    def _search_size(self) -> int:
        return max(_SEARCH_ROWS, _SEARCH_ROWS_EACH * len(self.centers))

    def _rng(self) -> np.random.Generator:
        """Randomness is a function of the seed and the step, so there is no state to save."""
        return np.random.default_rng([self.settings.seed, self.n_batches])


@kernel
def _descend(
    gradient: Matrix, weight: Vector, besieged: float, centers: Matrix, L: float, out: Matrix
) -> bool:
    """`Engine._apply` for the default step of a plain loss; return whether `out` is finite."""
    (k, d), finite = centers.shape, 0
    for c in range(k):
        counted = 1.0 if weight[k + c] <= besieged * (weight[c] + weight[k + c]) else 0.0
        mass = weight[c] + counted * weight[k + c]
        rate = 1 / (L * mass) if mass > 0 else 0.0
        for j in range(d):
            out[c, j] = centers[c, j] - rate * (gradient[c, j] + counted * gradient[k + c, j])
            finite += abs(out[c, j]) < np.inf
    return bool(finite == k * d)
