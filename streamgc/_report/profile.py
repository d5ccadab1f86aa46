"""What sets each cluster apart from the rest of the window.

A feature separates a cluster if the range that holds the cluster's rows holds few of the others.
"""

import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from streamgc.arrays import Indices, Mask, Matrix, Vector

if TYPE_CHECKING:
    from streamgc._internal import WindowTable
    from streamgc.estimator import GradientClustering

# More than three features a cluster no longer read at a glance.
_MOST_TRAITS = 3
# A cluster's range leaves out this share of its own rows at each end.
_TAIL = 0.05
# A feature must rule out this much more of the rows that are left than chance would.
_LEAST_GAIN = 0.25
# With fewer of the other rows left than this share, the cluster is told apart.
_FEW_LEFT = 0.01
# A feature that rules out this share by itself is worth naming even if it is not needed.
_TELLING = 0.9
# With this share of the rows that it rules out on each side, a cluster is in the middle.
_BOTH_SIDES = 0.15
# These many rows give a share to within a few percent.
_OWN_ROWS, _OTHER_ROWS = 512, 1024


class Trait(NamedTuple):
    """A feature that separates a cluster, and the median of the other rows on each side of it."""

    feature: Hashable
    center: float
    below: float | None
    above: float | None

    @property
    def level(self) -> str:
        return "low" if self.below is None else "high" if self.above is None else "mid"

    @property
    def comparison(self) -> str:
        """The values, with enough digits to differ even at a large offset."""
        others = [value for value in (self.below, self.above) if value is not None]
        size = max(map(abs, [self.center, *others])) or 1.0
        gap = min(abs(self.center - value) for value in others) or size
        digits = 3 + max(0, math.floor(math.log10(size / gap)))
        if size < 1e9:  # spelled in full, where that is as short as an exponent
            digits = max(digits, len(str(int(size))))
        return f"{self.center:.{digits}g} vs " + " and ".join(f"{v:.{digits}g}" for v in others)


def traits(model: "GradientClustering") -> dict[int, list[Trait]]:
    """Return, for each label, the few features that best tell its rows from all others."""
    from streamgc._internal import window_table

    table, labels = window_table(model), model.cluster_labels_
    clusters = zip(labels.tolist(), table.centers, samples(table, labels), strict=False)
    return {
        label: traits_of(table.names, center, table.rows[own], table.rows[others])
        for label, center, (own, others) in clusters
        if len(own) and len(others)
    }


def samples(table: "WindowTable", labels: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield, for each label, a sample by weight of its ordinary rows, and one of the others."""
    order = np.flatnonzero((table.p > 0) & (table.distances <= 1))
    keys = np.log(np.random.default_rng(0).exponential(size=len(order))) - np.log(table.p[order])
    order = order[np.argsort(keys)]  # any first part of this order is a sample by weight
    found = table.labelled.cluster[order]
    for label in labels.tolist():
        own = found == label
        yield order[own][:_OWN_ROWS], order[~own][:_OTHER_ROWS]


def traits_of(
    names: Sequence[Hashable], center: Vector, rows: Matrix, others: Matrix
) -> list[Trait]:
    """Return the few features that best tell some `rows`, around a `center`, from the `others`."""
    found = _separating(rows, others)
    return [Trait(names[j], float(center[j]), *sides) for j, sides in found.items()]


def _separating(rows: Matrix, others: Matrix) -> dict[int, tuple[float | None, float | None]]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may be all gaps
        quantiles = np.nanquantile if np.isnan(rows).any() else np.quantile
        low, high = quantiles(rows, [_TAIL, 1 - _TAIL], axis=0)
    below, above = others < low, others > high
    outside = below | above
    # Of features that rule out as many, the one that does so by the widest margin comes first.
    margins = np.where(outside, np.maximum(low - others, others - high), 0)
    clearance = (margins / np.where(outside, margins + (high - low), 1)).mean(axis=0)
    chance = min(0.5, 2 * _TAIL + 2 / (len(rows) + 1))
    sides = {}
    for j in _choose(outside, clearance, chance):
        least = _BOTH_SIDES * outside[:, j].sum()
        under, over = (
            float(np.median(others[side, j])) if side.sum() >= least else None
            for side in (below[:, j], above[:, j])
        )
        sides[j] = under, over
    return sides


def _choose(outside: Mask, clearance: Matrix, chance: float) -> list[int]:
    """Take the feature that rules out the most rows, then the one that does best on the rest."""
    chosen: list[int] = []
    left = outside
    while len(chosen) < _MOST_TRAITS and len(left) > _FEW_LEFT * len(outside):
        shares = left.mean(axis=0)
        best = int((shares + _TAIL * clearance).argmax())
        # With few rows left, some feature would rule them out by luck.
        luck = math.sqrt(2 * math.log(1 + len(shares)) * chance / len(left))
        if shares[best] < chance + max(_LEAST_GAIN, luck) and (chosen or shares[best] < 1):
            break
        chosen.append(best)
        left = left[~left[:, best]]
    alone = outside.mean(axis=0)
    telling = [j for j in np.argsort(-clearance, kind="stable").tolist() if alone[j] >= _TELLING]
    return list(dict.fromkeys(chosen + telling))[:_MOST_TRAITS]
