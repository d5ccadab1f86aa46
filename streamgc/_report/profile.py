"""What sets each cluster apart from the rest of the window.

A feature separates a cluster if the range that holds the cluster's rows holds few of the others.
The range of a category or a flag is the few values that are commoner in the cluster than elsewhere.
"""

import math
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamgc._internal import WindowTable, window_table
from streamgc._report.fields import Field, fields_in, percent, shares
from streamgc._report.text import safe, shortened, without_residue
from streamgc.arrays import Indices, Mask, Matrix, Vector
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
# A value is named if its share differs from that elsewhere by this much, and by so many errors.
_LEAST_EXCESS, _SURE = 0.1, 3
_MOST_VALUES = 3
# Of many flags, as words are, these many are examined: those whose shares differ most.
_MOST_COUNTED = 32


class Range(NamedTuple):
    """A number that separates a cluster, and the median of the other rows on each side of it."""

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
        center = without_residue(self.center, size)
        return f"{center:.{digits}g} vs " + " and ".join(f"{v:.{digits}g}" for v in others)

    @property
    def line(self) -> str:
        return f"{self.level} {safe(self.feature)[:60]}: {self.comparison}"


class Share(NamedTuple):
    """The share of a cluster's rows, and of others, that have a flag set or one of some values."""

    feature: Hashable
    values: tuple[str, ...]
    inside: float
    outside: float

    @property
    def level(self) -> str:
        return "high" if self.inside > self.outside else "low"

    @property
    def spelled(self) -> str:
        return " or ".join(shortened(value, 40) for value in self.values)

    @property
    def line(self) -> str:
        own = f"{self.spelled} {percent(self.inside)}".lstrip()
        return f"{safe(self.feature)[:60]}: {own}, against {percent(self.outside)} elsewhere"


Trait = Range | Share


def traits(model: GradientClustering) -> dict[int, list[Trait]]:
    """Return, for each label, the few fields that best tell its rows from all others."""
    table, labels = window_table(model), model.cluster_labels_
    fields = fields_in(table)
    clusters = zip(labels.tolist(), table.centers, samples(table, labels), strict=False)
    return {
        label: traits_of(fields, center, table.rows[own], table.rows[others])
        for label, center, (own, others) in clusters
        if len(own) and len(others)
    }


def samples(table: WindowTable, labels: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Yield, for each label, a sample by weight of its ordinary rows, and one of the others."""
    order = np.flatnonzero((table.p > 0) & (table.distances <= 1))
    keys = np.log(np.random.default_rng(0).exponential(size=len(order))) - np.log(table.p[order])
    order = order[np.argsort(keys)]  # any first part of this order is a sample by weight
    found = table.labelled.cluster[order]
    for label in labels.tolist():
        own = found == label
        yield order[own][:_OWN_ROWS], order[~own][:_OTHER_ROWS]


def traits_of(fields: Sequence[Field], center: Vector, rows: Matrix, others: Matrix) -> list[Trait]:
    """Return the few fields that best tell some `rows`, around a `center`, from the `others`."""
    numbers = [field for field in fields if not field.is_counted]
    columns = np.array([field.columns[0] for field in numbers], np.int64)
    below, above, clearance = _beyond_ranges(rows[:, columns], others[:, columns])
    counted = list(_telling_shares([field for field in fields if field.is_counted], rows, others))
    outside = np.column_stack([below | above, *(ruled_out for _, ruled_out in counted)])
    # A range leaves out some of the cluster's own rows, and so as many others by chance.
    chance = np.full(outside.shape[1], min(0.5, 2 * _TAIL + 2 / (len(rows) + 1)))
    for j, (share, _) in enumerate(counted, len(numbers)):
        chance[j] = max(_TAIL, 1 - share.inside if share.level == "high" else share.inside)
    clearance = np.append(clearance, [abs(share.inside - share.outside) for share, _ in counted])

    def trait(j: int) -> Trait:
        if j >= len(numbers):
            return counted[j - len(numbers)][0]
        least = _BOTH_SIDES * outside[:, j].sum()
        under, over = (
            float(np.median(others[side, columns[j]])) if side.sum() >= least else None
            for side in (below[:, j], above[:, j])
        )
        return Range(numbers[j].name, float(center[columns[j]]), under, over)

    return list(map(trait, _choose(outside, clearance, chance))) if outside.size else []


def _beyond_ranges(rows: Matrix, others: Matrix) -> tuple[Mask, Mask, Vector]:
    """Return which of the others are below the rows' range, which above, and by what margin."""
    if not rows.size:
        return others < 0, others > 0, np.zeros(0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may be all gaps
        quantiles = np.nanquantile if np.isnan(rows).any() else np.quantile
        low, high = quantiles(rows, [_TAIL, 1 - _TAIL], axis=0)
    below, above = others < low, others > high
    outside = below | above
    # Of features that rule out as many, the one that does so by the widest margin comes first.
    margins = np.where(outside, np.maximum(low - others, others - high), 0)
    return below, above, (margins / np.where(outside, margins + (high - low), 1)).mean(axis=0)


def _telling_shares(
    fields: Sequence[Field], rows: Matrix, others: Matrix
) -> Iterator[tuple[Share, Mask]]:
    """Yield the shares that plainly differ, each with the other rows that it rules out."""
    if not fields:
        return
    inside, outside = shares(rows), shares(others)
    pooled = (len(rows) * inside + len(others) * outside) / (len(rows) + len(others))
    error = np.sqrt((pooled * (1 - pooled)).clip(0) * (1 / len(rows) + 1 / len(others)))
    excess = inside - outside
    excess[np.abs(excess) < np.clip(_SURE * error, _LEAST_EXCESS, 1)] = 0
    excess[np.isnan(rows).all(axis=0) | np.isnan(others).all(axis=0)] = 0
    sizes = np.abs(excess).tolist()
    ranked = sorted(fields, key=lambda field: -max(sizes[j] for j in field.columns))
    for field in ranked[:_MOST_COUNTED]:
        own = excess[field.columns]
        order = np.argsort(-own, kind="stable")
        more, fewer = order[own[order] > 0][:_MOST_VALUES], order[own[order] < 0][-_MOST_VALUES:]
        # What a cluster has says more than what it lacks, unless it has a little of everything.
        has = len(more) > 0 and own[more].sum() > -own[fewer].sum() / 2
        if len(chosen := more if has else fewer[::-1]):
            columns = np.array(field.columns)[chosen]
            values = tuple(field.values[i] for i in chosen) if field.values else ()
            share = Share(field.name, values, inside[columns].sum(), outside[columns].sum())
            yield share, others[:, columns].sum(axis=1) == (0 if has else 1)


def _choose(outside: Mask, clearance: Vector, chance: Vector) -> list[int]:
    """Take the feature that rules out the most rows, then the one that does best on the rest."""
    chosen: list[int] = []
    left = outside
    while len(chosen) < _MOST_TRAITS and len(left) > _FEW_LEFT * len(outside):
        ruled_out = left.mean(axis=0)
        best = int((ruled_out - chance + _TAIL * clearance).argmax())
        # With few rows left, some feature would rule them out by luck.
        luck = math.sqrt(2 * math.log(1 + len(chance)) * chance[best] / len(left))
        doubtful = ruled_out[best] < chance[best] + max(_LEAST_GAIN, luck)
        if doubtful and (chosen or ruled_out[best] < 1):
            break
        chosen.append(best)
        left = left[~left[:, best]]
    alone = (outside.mean(axis=0) >= _TELLING) & (chance <= 1 / 2)
    telling = [j for j in np.argsort(-clearance, kind="stable").tolist() if alone[j]]
    return list(dict.fromkeys(chosen + telling))[:_MOST_TRAITS]
