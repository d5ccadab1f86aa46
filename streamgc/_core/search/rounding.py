"""Spreads rounded readings over their steps, so that the gaps between them are no valleys.

Identical rows may be a cluster. They are taken for a rounded cloud only if some feature has values
at even steps whose counts rise to a peak and tail off.
"""

import math
from random import Random

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.radii import mostly_distinct
from streamgc._core.rows import Points, SparseRows, dense
from streamgc._core.search.appraisal import Appraisal
from streamgc.arrays import Matrix, Vector

# Values that are sorted to find the steps.
_SORTED_CELLS = 2**12
# Steps are even to within this share, since readings may be converted and rounded again.
_EVEN = 1 / 32
# Fewer values than this may as well be the states of a machine.
_LEAST_LEVELS = 4
# Unless rows repeat, a step under this share of the typical distance is too fine to show.
_COARSE = 1 / 4


def has_repeats(sample: Appraisal) -> bool:
    """Whether so many rows are identical that they may be rounded."""
    ascending = np.sort(sample.first)
    n_distinct = 1 + int(np.count_nonzero(ascending[1:] > ascending[:-1]))
    return not mostly_distinct(n_distinct, len(ascending))


def spread(sample: Appraisal, rng: Random, *others: Points) -> list[Points] | None:
    """Return the sample's points and any `others`, spread, or None if they are not rounded."""
    if sample.geometry.bounded or isinstance(sample.points.rows, SparseRows):
        return None
    parts = [dense(points.rows) for points in (sample.points, *others)]
    stride = len(parts) * parts[0].size // _SORTED_CELLS + 1
    some = np.concatenate([rows[::stride] for rows in parts]).T.astype(float, order="C")
    some.sort()
    steps = np.zeros(len(some))
    _find_steps(some, steps)
    widest = steps.max()
    if not widest or (widest < _COARSE * sample.radii.typical and not has_repeats(sample)):
        return None
    cells = np.concatenate(parts)
    # Each may go as far as the next value, since flat steps would be taken for two halves.
    shifts = np.random.default_rng(rng.getrandbits(64)).triangular(-1, 0, 1, cells.shape) * steps
    # A loss may take only values in some range.
    cells = np.clip(cells + shifts, np.fmin.reduce(cells), np.fmax.reduce(cells))
    return [Points(part) for part in np.split(cells, np.cumsum([len(p) for p in parts[:-1]]))]


@kernel
def _find_steps(ascending: Matrix, steps: Vector) -> None:
    """Write each feature's step, by the run of even steps with the highest peak that tails off."""
    for j in range(len(steps)):
        values, start, best = ascending[j], 0, 0
        level, step, n_levels, first, peak, last = math.nan, math.nan, 0, 0, 0, 0
        for i in range(1, len(values) + 1):
            if i < len(values) and values[i] == values[start]:
                continue
            value, count, start = values[start], i - start, i
            if count < 2:  # a glitch may lie between the steps
                continue
            if not abs(value - level - step) <= _EVEN * step:
                step, n_levels, first, peak = value - level, 1, last, last
            level, n_levels, last, peak = value, n_levels + 1, count, max(peak, count)
            tails = math.sqrt(peak) > 2 * math.sqrt(min(first, last)) + 1
            if tails and n_levels >= _LEAST_LEVELS and peak > max(max(first, last), best):
                steps[j], best = step, peak
