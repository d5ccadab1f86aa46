"""Decides what each column is, from the latest rows: its unit, and what its absence means.

Every way into a model comes through here. With `scale="auto"`, features are scaled only where
units or tails plainly call for it, so embeddings, pixels, words, shares and coordinates are not.
"""

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from streamgc._core.engine import Engine
from streamgc._core.rows import dense
from streamgc._core.window.window import ALL_ROWS, Source
from streamgc._model.features import Features, usual_columns
from streamgc._model.tables import NARROW
from streamgc.arrays import Mask, Matrix, Vector

_ROWS, _FIRST_LOOK_ROWS = 1024, 64
# Beside scaled numbers, two values of a category are this far apart. At that, an unrelated
# category has a quarter of a feature's variance at most.
CATEGORY_DISTANCE = math.sqrt(1 / 2)
# With ten times their spread, a feature counts a hundred times more in a squared distance. Among
# several, a few that make up most of every distance need only stand out by a few times.
_DWARFING, _STANDING_OUT, _SEVERAL = 10, 4, 5
# A normal distribution's 10th and 90th percentiles are this many standard deviations apart.
_DECILES = 2.563
# How much room values take is measured in this many slices, each with as many of them.
_SLICES = 24
# Slices of amounts grow wider with their values, by this rank correlation. A tail of outliers
# alone comes to less.
_RISING = 0.4
# More columns of one unit than this are pixels or words, and no amounts.
_MOST_AMOUNTS = 32
# Seconds since 1970 for the years 2000 to 2050, and the same in finer units.
EPOCHS = [(9.4e8 * unit, 2.6e9 * unit) for unit in (1, 1e3, 1e6, 1e9)]
_COORDINATES = {"lat", "latitude", "lon", "lng", "long", "longitude"}


def review(features: Features, engine: Engine, window: Source, n_new: int) -> Features:
    """Ready an engine for the `n_new` rows of the window that it has yet to step on."""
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
        return features if features.usual == () else replace(features, usual=())
    if not (settings.impute or settings.auto_scale or engine.scaling):
        return features
    rows = _latest(engine, window, n_rows, _FIRST_LOOK_ROWS)
    if not len(rows):
        return features
    if settings.impute and (usual := usual_columns(rows)) != features.usual:
        features = replace(features, usual=usual)
    levels = features.levels
    fixed = levels * CATEGORY_DISTANCE / math.sqrt(2)
    if not settings.auto_scale or (engine.scaling and not young):
        engine.hold_factors(np.where(levels, fixed, _widened(engine.fixed, len(fixed))))
    elif levels.any() or engine.scaling or _may_need_scaling(rows):
        _choose_units(features, engine, _latest(engine, window, n_rows, _ROWS), fixed)
    return features


def clocks(features: Features, engine: Engine) -> list[Hashable]:
    """Return the features in which every center reads as nearly the same time since 1970."""
    if features.span or len(features.names) > NARROW:
        return []
    centers = engine.geometry.restored(engine.centers)
    low, high = centers.min(axis=0), centers.max(axis=0)
    timed = np.any([(start < low) & (high < end) for start, end in EPOCHS], axis=0)
    return list(itertools.compress(features.names, timed & (high - low < high / _DWARFING)))


def _widened(values: Vector, d: int) -> Vector:
    return np.append(values, np.zeros(d - len(values)))


def _latest(engine: Engine, window: Source, n_rows: int, size: int) -> Matrix:
    """Draw from the latest rows only, or drift would pass for a large unit. `fit` shuffles them."""
    held = min(n_rows, engine.settings.window_size)
    back = min(_ROWS, engine.horizon.rows)
    part = ALL_ROWS if back >= held else (1 - back / held, 1.0)
    return dense(window.sample(size, engine.n_steps, part).rows)


def _may_need_scaling(rows: Matrix) -> bool:
    """Rule out most feeds at little cost: their ranges are alike, and none is of amounts."""
    low, high = np.fmin.reduce(rows), np.fmax.reduce(rows)
    ranges = np.sort((high - low)[high > low])
    if not len(ranges):
        return False
    unlike = ranges[-1] > (_STANDING_OUT - 1) * ranges[len(ranges) // 4]
    if unlike or len(low) > _MOST_AMOUNTS:
        return bool(unlike)
    bottom = 2 * np.count_nonzero(rows < low + (high - low) / _STANDING_OUT, axis=0) > len(rows)
    return bool((bottom & (low >= 0)).any())


def _choose_units(features: Features, engine: Engine, rows: Matrix, fixed: Vector) -> None:
    numeric = ~features.levels
    numbers = np.asarray(rows[:, numeric], float)
    knees = np.zeros(len(fixed))
    flags = np.zeros(len(fixed), bool)
    scaled = False
    if numbers.size and not _have_one_unit(numbers, features.numeric, features.ragged):
        ordered = np.sort(numbers, axis=0)  # gaps go last
        spreads = _spreads(ordered)
        flags[numeric] = _are_flags(ordered) & (spreads > 0)
        unlike = _are_unlike(spreads[spreads > 0])
        if unlike or numbers.shape[1] <= _MOST_AMOUNTS:
            knees[numeric] = _knees(ordered)
        scaled = not numeric.all() or bool((unlike or knees.any()) and not _are_standard(numbers))
    engine.choose_units(knees if scaled else None, np.where(flags, CATEGORY_DISTANCE, fixed))


def _have_one_unit(numbers: Matrix, names: Sequence[Hashable], ragged: bool) -> bool:
    """Whether they are coordinates, words, directions or shares, however small some are."""
    if all(isinstance(name, str) and name.lower() in _COORDINATES for name in names):
        return True
    sparse = 2 * np.count_nonzero(numbers) < numbers.size
    if sparse and (len(names) > NARROW or (ragged and not usual_columns(numbers))):
        return True
    whole = numbers[~np.isnan(numbers).any(axis=1)]
    if len(whole) <= _SEVERAL or whole.shape[1] < 2:
        return False
    widest = np.ptp(whole, axis=0).max()
    totals = whole.sum(axis=1), np.sqrt(np.vecdot(whole, whole))
    return any(_DWARFING * np.ptp(total) < widest for total in totals)


def _are_standard(numbers: Matrix) -> bool:
    """Whether features have been standardised already. A rare one's sample may not show it."""
    whole = numbers[~np.isnan(numbers).any(axis=1)]
    if len(whole) <= _SEVERAL:
        return False
    deviations = whole.std(axis=0)
    standard = (abs(whole.mean(axis=0)) < 1 / 2) & (deviations > 1 / 2) & (deviations < 2)
    most = 4 * standard.sum() > 3 * np.count_nonzero(np.ptp(whole, axis=0))
    return bool(most and deviations.max() < _STANDING_OUT)


def _are_flags(ordered: Matrix) -> Mask:
    return np.asarray(((ordered == 0) | (ordered == 1) | (ordered != ordered)).all(axis=0))


def _are_unlike(spreads: Vector) -> bool:
    """Whether some features dwarf a quarter of them all, or stand out and decide every distance."""
    if len(spreads) < 2:
        return False
    shares = np.sort(spreads)[::-1] / spreads.max()
    if _DWARFING * shares[3 * len(shares) // 4] < 1:
        return True
    large = shares > _STANDING_OUT * shares[len(shares) // 2]
    return len(shares) >= _SEVERAL and bool(2 * (shares[large] ** 2).sum() > shares @ shares)


def _spreads(ordered: Matrix) -> Vector:
    """Return a standard deviation that outliers, and the room between clusters, add little to.

    A feature is not in a larger unit because clusters lie far apart along it, nor in a smaller one
    because, like a pixel at the edge of an image, it seldom leaves its usual value.
    """
    count = (ordered == ordered).sum(axis=0)
    cuts = _pick(ordered, np.linspace(0.1, 0.9, _SLICES + 1)[:, None] * (count - 1))
    spreads = (cuts[-1] - cuts[0]) / _DECILES
    packed = np.sort(np.diff(cuts, axis=0), axis=0)[_SLICES // 2] * _SLICES / _DECILES
    spreads = np.where(packed > 0, np.minimum(spreads, packed), spreads)
    departures = np.abs(ordered - cuts[_SLICES // 2])
    departures[departures == 0] = np.nan
    departures.sort(axis=0)
    varying = (departures == departures).sum(axis=0)
    usual = _pick(departures, (varying - 1) / 2)
    return np.nan_to_num(np.where(2 * varying < count, usual, spreads))


def _knees(ordered: Matrix) -> Vector:
    """Return each column's `_knee`. Only one whose top is wider than its bottom can have one."""
    count = (ordered == ordered).sum(axis=0)
    zeros = (ordered <= 0).sum(axis=0)
    cuts = _pick(ordered, zeros + np.array([[0.05], [0.35], [0.65], [0.95]]) * (count - zeros - 1))
    lopsided = (ordered[0] >= 0) & (cuts[3] - cuts[2] > 2 * (cuts[1] - cuts[0]))
    knees = np.zeros(len(count))
    knees[lopsided] = [_knee(column) for column in ordered.T[lopsided]]
    return knees


def _knee(ordered: Vector) -> float:
    """Return the value from which a skewed amount goes by its logarithm, or 0 for any other.

    Amounts span an order of magnitude, and thin out all the way up. Clusters that happen to lie at
    unequal steps do not: their values are as dense in each.
    """
    amounts = ordered[ordered > 0]
    if len(amounts) < _SLICES or np.count_nonzero(np.diff(amounts)) < _SLICES // 2:
        return 0.0
    cuts = amounts[(np.linspace(0.05, 0.95, _SLICES + 1) * len(amounts)).astype(int)]
    steps = np.diff(amounts)
    widths = np.maximum(np.diff(cuts), steps[steps > 0].min() / _STANDING_OUT)
    low, _, high = np.median(widths.reshape(3, -1), axis=1)
    rising = np.triu(np.sign(widths - widths[:, None])).sum() / math.comb(_SLICES, 2) > _RISING
    skewed = rising and cuts[-1] > _DWARFING * cuts[0] and high > _STANDING_OUT * low
    return float(cuts[0]) if skewed else 0.0


def _pick(ordered: Matrix, positions: Matrix | Vector) -> Matrix:
    rows = np.clip(np.round(positions), 0, len(ordered) - 1).astype(np.int64)
    return np.asarray(ordered[rows, np.arange(ordered.shape[1])])
