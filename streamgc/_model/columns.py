"""Decides what each column is, from the latest rows: its unit, and what its absence means.

Every way into a model comes through here. With `scale="auto"`, features are scaled only where
units or tails plainly call for it, so embeddings, pixels, words, shares and coordinates are not.
"""

import itertools
import math
import statistics
from collections.abc import Hashable, Sequence

import numpy as np

from streamgc._core import distributions
from streamgc._core.engine import Engine
from streamgc._core.kernels.cells import compact
from streamgc._core.radii import ENOUGH_ROWS
from streamgc._core.rows import dense
from streamgc._core.window.window import ALL_ROWS, Source
from streamgc._model.features import Features, usual_columns
from streamgc._model.tables import NARROW
from streamgc.arrays import Matrix, Vector

_ROWS, _FIRST_LOOK_ROWS = 1024, 64
# Beside scaled numbers, two values of a category are this far apart. At that, an unrelated
# category has a quarter of a feature's variance at most.
CATEGORY_DISTANCE = math.sqrt(1 / 2)
_LEVEL_FACTOR = CATEGORY_DISTANCE / math.sqrt(2)
# With ten times their spread, a feature counts a hundred times more in a squared distance. Among
# several, a few that make up most of every distance need only stand out by a few times.
_DWARFING, _STANDING_OUT, _SEVERAL = 10, 4, 5
# How much room values take is measured in this many slices, each with as many of them.
_SLICES = 24
_CUTS = np.linspace(0.05, 0.95, _SLICES + 1)
# Slices of amounts grow wider with their values, by this rank correlation. A tail of outliers
# alone comes to less.
_RISING = 0.4
# More columns of one unit than this are pixels or words, and no amounts.
_MOST_AMOUNTS = 32
# Seconds since 1970 for the years 2000 to 2050, and the same in finer units.
EPOCHS = [(9.4e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
_COORDINATES = {"lat", "latitude", "lon", "lng", "long", "longitude"}


def review(
    features: Features, engine: Engine, window: Source, n_new: int, preview: bool = False
) -> Features:
    """Ready an engine for the `n_new` rows of the window that it has yet to step on.

    A `preview` of a handful of rows keeps their units.
    """
    grown = features.width > engine.centers.shape[1]
    engine.grow(features.width)
    settings = engine.settings
    n_rows = engine.n_rows + n_new
    young = n_rows <= settings.window_size
    if young:  # as the rows grow fourfold
        due = (n_rows.bit_length() + 1) // 2 > (engine.n_rows.bit_length() + 1) // 2
    else:
        due = n_rows % (2 * settings.window_size) < n_new
    if not (due or grown or not engine.started):
        return features
    if window.sparse or (features.ragged and len(features.numeric) > NARROW):
        return features if features.usual == () else features.but(usual=())
    if not (settings.impute or settings.auto_scale or engine.scaling):
        return features
    rows = _latest(engine, window, n_rows, _FIRST_LOOK_ROWS)
    if not len(rows):
        return features
    if settings.impute and (usual := usual_columns(rows)) != features.usual:
        features = features.but(usual=usual)
    if not settings.auto_scale or (engine.scaling and not young):
        if engine.scaling:
            fixed = np.append(engine.fixed, np.zeros(features.width - len(engine.fixed)))
            engine.hold_factors(np.where(features.levels, _LEVEL_FACTOR, fixed))
    elif preview and n_rows <= ENOUGH_ROWS:
        return features
    elif features.fields or engine.scaling or _may_need_scaling(rows):
        if len(rows) < n_rows:
            rows = _latest(engine, window, n_rows, _ROWS)
        _choose_units(features, engine, rows)
    return features


def clocks(features: Features, engine: Engine) -> list[Hashable]:
    """Return the features in which every center reads as nearly the same time since 1970."""
    if features.span or len(features.names) > NARROW:
        return []
    centers = engine.geometry.restored(engine.centers)
    if max(centers[0].tolist()) <= EPOCHS[0][0]:
        return []
    low, high = centers.min(axis=0), centers.max(axis=0)
    timed = np.any([(start < low) & (high < end) for start, end in EPOCHS], axis=0)
    return list(itertools.compress(features.names, timed & (high - low < high / _DWARFING)))


def _latest(engine: Engine, window: Source, n_rows: int, size: int) -> Matrix:
    """Draw from the latest rows only, or drift would pass for a large unit. `fit` shuffles them."""
    held = min(n_rows, engine.settings.window_size)
    back = min(_ROWS, engine.horizon.rows)
    part = ALL_ROWS if back >= held else (1 - back / held, 1.0)
    return compact(dense(window.sample(size, engine.n_steps, part).rows))


def _may_need_scaling(rows: Matrix) -> bool:
    """Rule out most feeds at little cost: their ranges are alike, and none is of amounts."""
    d = rows.shape[1]
    unlike, bottom_heavy = distributions.compare_ranges(
        rows, float(_STANDING_OUT), np.empty((3, d))
    )
    return unlike or (bottom_heavy and d <= _MOST_AMOUNTS)


def _choose_units(features: Features, engine: Engine, rows: Matrix) -> None:
    numeric = (~features.levels).nonzero()[0]
    numbers = rows.take(numeric, axis=1)
    knees = np.zeros(features.width)
    fixed = np.where(features.levels, _LEVEL_FACTOR, 0.0)
    scaled = False
    if numbers.size and not _have_one_unit(numbers, features.numeric, features.ragged):
        columns = numbers.T.copy()
        columns.sort()  # gaps go last
        spreads, flags, lopsided = distributions.describe(columns, _SLICES)
        fixed[numeric[flags]] = CATEGORY_DISTANCE
        unlike = _are_unlike(sorted(filter(None, spreads.tolist()), reverse=True))
        if unlike or len(numeric) <= _MOST_AMOUNTS:
            for j in lopsided.nonzero()[0].tolist():
                knees[numeric[j]] = _knee(columns[j])
        scaled = bool(features.fields or ((unlike or knees.any()) and not _are_standard(numbers)))
    engine.choose_units(knees if scaled else None, fixed)


def _have_one_unit(numbers: Matrix, names: Sequence[Hashable], ragged: bool) -> bool:
    """Whether they are coordinates, words, directions or shares, however small some are."""
    if all(isinstance(name, str) and name.lower() in _COORDINATES for name in names):
        return True
    sparse = 2 * np.count_nonzero(numbers) < numbers.size
    if sparse and (len(names) > NARROW or (ragged and not usual_columns(numbers))):
        return True
    d = numbers.shape[1]
    n_whole, variation = distributions.compare_totals(numbers, np.empty((2, d + 2)))
    return n_whole > _SEVERAL and d > 1 and _DWARFING * variation < 1


def _are_standard(numbers: Matrix) -> bool:
    """Whether features have been standardised already. A rare one's sample may not show it."""
    whole = numbers[~np.isnan(numbers).any(axis=1)]
    if len(whole) <= _SEVERAL:
        return False
    deviations = whole.std(axis=0)
    standard = (abs(whole.mean(axis=0)) < 1 / 2) & (deviations > 1 / 2) & (deviations < 2)
    most = 4 * standard.sum() > 3 * np.count_nonzero(np.ptp(whole, axis=0))
    return bool(most and deviations.max() < _STANDING_OUT)


def _are_unlike(descending: list[float]) -> bool:
    """Whether some spreads dwarf a quarter of them all, or stand out and decide every distance."""
    n = len(descending)
    if n < 2:
        return False
    if _DWARFING * descending[3 * n // 4] < descending[0]:
        return True
    large = [spread for spread in descending if spread > _STANDING_OUT * descending[n // 2]]
    return n >= _SEVERAL and math.sqrt(2) * math.hypot(*large) > math.hypot(*descending)


def _knee(ordered: Vector) -> float:
    """Return the value from which a skewed amount goes by its logarithm, or 0 for any other.

    Amounts span an order of magnitude, and thin out all the way up. Clusters that happen to lie at
    unequal steps do not: their values are as dense in each.
    """
    amounts = ordered[ordered > 0]
    if len(amounts) < _SLICES:
        return 0.0
    cuts = amounts[(_CUTS * len(amounts)).astype(int)]
    if cuts[-1] <= _DWARFING * cuts[0]:
        return 0.0
    steps = np.diff(amounts)
    if np.count_nonzero(steps) < _SLICES // 2:
        return 0.0
    widths = np.maximum(np.diff(cuts), steps[steps > 0].min() / _STANDING_OUT)
    low, high = (statistics.median(widths.reshape(3, -1)[third].tolist()) for third in (0, 2))
    if high <= _STANDING_OUT * low:
        return 0.0
    rising = np.triu(np.sign(widths - widths[:, None])).sum() / math.comb(_SLICES, 2) > _RISING
    return float(cuts[0]) if rising else 0.0
