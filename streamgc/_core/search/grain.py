"""Tells whether a survey's cells are too large for the clusters.

Cells that each hold several clusters show no valleys that could be trusted, so they would all be
joined. But their middles fall on peaks and in gaps alike. In a single cloud, no place is sparser
than both of two that it lies between, so many such dips together give the clusters away.
"""

import math
from typing import Any

import numpy as np

from streamgc._core.kernels.compilation import kernel
from streamgc._core.search.appraisal import Appraisal
from streamgc._core.search.rounding import has_repeats
from streamgc._core.search.valleys import NONE
from streamgc.arrays import Indices, Matrix

# The mean square of the dips, in standard errors. Chance gives about 0.2, and seldom 0.5.
_CLUMPY = 0.6


def is_too_coarse(sample: Appraisal, squares: Any, apart: Matrix, homes: Indices) -> bool:
    """Judge cells by the `squares`, `apart` and `homes` that `join_cells` would get.

    Identical rows are clumps too, but finer cells would make a cluster of every value.
    """
    return _mean_dip(squares, apart, homes, sample.radii.radius) > _CLUMPY and not has_repeats(
        sample
    )


@kernel
def _mean_dip(squares: Any, apart: Matrix, homes: Indices, unit: float) -> float:
    """Count in small balls about each cell, the nearest of the same cluster, and half way."""
    total, n_pairs = 0.0, 0
    for a in range(len(homes)):
        b, least = NONE, math.inf
        for c in range(len(homes)):
            if (homes[c] == homes[a]) & (c != a) & (apart[a, c] < least):
                b, least = c, apart[a, c]
        if b == NONE or homes[a] == NONE:
            continue
        line, to_a, to_b = (least / unit) ** 2, squares[a], squares[b]
        ball, half_way = np.float32(line / 16), np.float32(line / 8 + line / 2)
        at_a, at_b, between = np.int32(0), np.int32(0), np.int32(0)
        for i in range(len(to_a)):
            at_a, at_b = np.int32(at_a + (to_a[i] <= ball)), np.int32(at_b + (to_b[i] <= ball))
            between = np.int32(between + (to_a[i] + to_b[i] <= half_way))
        # The root of a count varies by ½, and more steadily with a little added.
        dip = max(math.sqrt(min(at_a, at_b) + 3 / 8) - math.sqrt(between + 3 / 8), 0.0)
        total, n_pairs = total + min(2 * dip * dip, 9.0), n_pairs + 1
    return total / max(n_pairs, 1)
