"""A robust unit for each feature: its root mean square deviation from the median, less outliers.

A quantile alone would not see small clusters, and would magnify the noise of large ones.
"""

import numpy as np

from streamgc._core.radii import LEAST_ROWS, MOST_ODD, OUTLYING
from streamgc.arrays import Indices, Mask, Matrix, Vector

# Differences below this share of the median are rounding error.
_RESOLUTION = 2.0**-48
# Values that differ from the median count as at least this share of the rows.
_RARE = 0.25
# A change of unit disturbs every distance in the window, so a smaller one is not worth making.
_TOLERANCE = 1.5


def awake(columns: Matrix) -> bool:
    """Whether any of some features that were constant now varies enough to be given a unit."""
    ordered = np.sort(columns, axis=0)
    present = (ordered == ordered).sum(axis=0)
    median = _pick(ordered.T, (present - 1) // 2)
    return bool(
        ((abs(ordered - median) > _RESOLUTION * abs(median)).sum(axis=0) >= LEAST_ROWS).any()
    )


def rescale(rows: Matrix, factors: Vector, constant: Mask, settled: bool) -> tuple[Vector, Mask]:
    """Return what to multiply each feature by, and which features have no spread to go by.

    `settled` units, which a full window has given, take a larger change to be replaced.
    """
    columns = np.array(rows.T, float, order="C")
    columns.sort()  # gaps go last
    present = (columns == columns).sum(axis=1)
    median = np.nan_to_num(_pick(columns, (present - 1) // 2))
    deviations = np.abs(columns - median[:, None])
    deviations.sort()
    equal = (deviations <= _RESOLUTION * np.abs(median)[:, None]).sum(axis=1)
    varying = present - equal

    # Where most rows share one value, as in a flag or a count, the others set the unit.
    rank = ((1 - MOST_ODD) * present).astype(np.int64)
    rough = _pick(deviations, np.where(rank < equal, equal + (varying - 1) // 2, rank))
    ordinary = deviations <= OUTLYING * rough[:, None]
    squares = np.where(ordinary, deviations, 0.0) ** 2
    # A rare value may be a glitch, so it is not magnified as a standard deviation would.
    counted = np.minimum(ordinary.sum(axis=1), (ordinary.sum(axis=1) - equal) / _RARE)
    unit = np.sqrt(squares.sum(axis=1) / np.maximum(counted, 1))
    # A feature that differs from its median in only a few rows is constant, with glitches.
    still = varying < np.clip((_RARE * present).astype(int), 1, LEAST_ROWS)
    unit = np.where(still, np.where(median == 0, 1.0, np.abs(median)), unit)
    wanted = 1 / np.maximum(unit, 1e-150)

    tolerance = _TOLERANCE if settled else _TOLERANCE ** (1 / 3)
    close = (wanted < factors * tolerance) & (factors < wanted * tolerance)
    # A feature that has merely fallen quiet keeps the unit that it had.
    return np.where((close | still) & ~constant, factors, wanted), still & constant


def _pick(columns: Matrix, positions: Indices) -> Vector:
    return np.take_along_axis(columns, np.maximum(positions, 0)[:, None], axis=1).ravel()
