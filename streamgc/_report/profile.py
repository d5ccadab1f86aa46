"""What sets each cluster apart from the rest of the window."""

import math
import warnings
from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamgc.arrays import Matrix, Vector

if TYPE_CHECKING:
    from streamgc.estimator import GradientClustering

# More than three features a cluster no longer read at a glance.
_MOST_TRAITS = 3
# A center within half a spread of the median lies among the ordinary rows.
_LEAST_DEPARTURE = 0.5
# A normal distribution's 10th and 90th percentiles are this many standard deviations apart.
_DECILES = 2.563


class Trait(NamedTuple):
    """A feature in which a center departs from the window's median."""

    feature: Hashable
    center: float
    median: float

    @property
    def high(self) -> bool:
        return self.center > self.median

    @property
    def comparison(self) -> str:
        """Both values, with enough digits to differ even at a large offset."""
        size = max(abs(self.center), abs(self.median))
        digits = 3 + max(0, math.floor(math.log10(size / abs(self.center - self.median))))
        if size < 1e9:  # spelled in full, where that is as short as an exponent
            digits = max(digits, len(str(int(size))))
        return f"{self.center:.{digits}g} vs {self.median:.{digits}g}"


def middle_and_spread(rows: Matrix) -> tuple[Vector, Vector]:
    """Return each column's median, and a standard deviation that outliers and gaps do not upset."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may be all gaps
        percentiles = np.nanpercentile if np.isnan(rows).any() else np.percentile
        low, middle, high = percentiles(rows, [10, 50, 90], axis=0)
        spread = (high - low) / _DECILES
        flat = ~(spread > 0)  # most rows are identical, so the others set the scale
        spread[flat] = np.nanstd(rows[:, flat], axis=0)
    return np.nan_to_num(middle), np.nan_to_num(spread)


def traits(model: "GradientClustering") -> dict[int, list[Trait]]:
    """Return, for each label, the features in which its center departs most."""
    from streamgc._internal import window_table

    names, rows, _, _, centers, _ = window_table(model)
    if not rows.size:
        return {}
    middle, spread = middle_and_spread(rows)
    found = {}
    for label, center in enumerate(centers):
        departure = np.abs(center - middle) / np.where(spread > 0, spread, np.inf)
        found[label] = [
            Trait(names[j], float(center[j]), float(middle[j]))
            for j in np.argsort(-departure, kind="stable")[:_MOST_TRAITS]
            if departure[j] >= _LEAST_DEPARTURE
        ]
    return found
